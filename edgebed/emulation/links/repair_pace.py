"""Keeps real time out of the kernel's detection of losses, on the virtual clock.

Linux distrusts the acknowledgement of a resent segment if it comes sooner, in real time, than any before it. That would
depend on how busy the machine was. So the clock stands still until that acknowledgement is old enough.
"""

import socket
import struct
import time
from collections.abc import Mapping
from typing import NamedTuple

from edgebed.common.linux import Namespace
from edgebed.emulation.links.frames import TCP, connection_of
from edgebed.topologies.network import Host

_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _INET_DIAG_INFO = 4, 20, 2
_QUESTION = struct.Struct("=IHHII BBBxI 4s4s12x4s12xIq")  # nlmsghdr, and inet_diag_req_v2
_ATTRIBUTES, _TCPI_MIN_RTT, _UNKNOWN = 88, 148, 2**32 - 1
_FAR_SOONER = 5  # then it is sooner in the scenario's time too, and rightly distrusted
_LONGEST_WAIT_S = 5.0  # each wait lengthens other connections' round trips, and so their waits


class _Mark(NamedTuple):
    """It passes from the resent segment to its acknowledgement, and from link to link."""

    sender: Host
    sent_at: float
    least_rtt_s: float
    began_late: bool  # its first round trip may include the timeout of a lost SYN-ACK


class RepairPace:
    def __init__(self, hosts: Mapping[Host, Namespace], ips: Mapping[Host, str]) -> None:
        self._hosts, self._ips = hosts, ips
        self._netlinks: dict[Host, socket.socket] = {}
        self._in_flight: dict[int, _Mark] = {}  # by the id of a frame
        self._arrived: dict[bytes, _Mark] = {}  # by connection, at the last step

    def resent(self, frame: bytes, sender: Host, began_late: bool) -> None:
        least_rtt_s = min(_LONGEST_WAIT_S, self._least_rtt_s(frame, sender))
        self._in_flight[id(frame)] = _Mark(sender, time.monotonic(), least_rtt_s, began_late)

    def admitted(self, connection: bytes, frame: bytes) -> None:
        if mark := self._arrived.get(connection):
            self._in_flight.setdefault(id(frame), mark)

    def next_step(self) -> None:
        self._arrived.clear()

    def before_delivery(self, frame: bytes, host: Host) -> None:
        if not (mark := self._in_flight.pop(id(frame), None)):
            return
        if host == mark.sender:
            age_s = time.monotonic() - mark.sent_at
            if not (mark.began_late and mark.least_rtt_s > _FAR_SOONER * age_s):
                time.sleep(max(0, mark.least_rtt_s - age_s))
        elif key := connection_of(frame):
            self._arrived[key[0]] = mark

    def _least_rtt_s(self, frame: bytes, sender: Host) -> float:
        """As the sender's kernel has it."""
        if sender not in self._netlinks:
            with self._hosts[sender].visited():
                self._netlinks[sender] = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG)
        header = _QUESTION.size, _SOCK_DIAG_BY_FAMILY, 1, 0, 0
        wanted = socket.AF_INET, socket.IPPROTO_TCP, 1 << (_INET_DIAG_INFO - 1), _UNKNOWN
        ends = frame[TCP : TCP + 4], socket.inet_aton(self._ips[sender]), frame[TCP - 4 : TCP]
        self._netlinks[sender].send(_QUESTION.pack(*header, *wanted, *ends, 0, -1))
        attributes = self._netlinks[sender].recv(4096)[_ATTRIBUTES:]
        while attributes:
            length, kind = struct.unpack_from("=HH", attributes)
            if kind == _INET_DIAG_INFO:
                (least_us,) = struct.unpack_from("=I", attributes, 4 + _TCPI_MIN_RTT)
                return 0.0 if least_us == _UNKNOWN else int(least_us) / 1e6
            attributes = attributes[(length + 3) & ~3 :]
        return 0.0  # the connection has gone
