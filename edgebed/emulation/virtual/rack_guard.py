"""Keeps real time out of Linux's detection of losses (RACK), which would else depend on how busy the machine was.

RACK ignores the ACK of a retransmission that arrives sooner than min_rtt, so that ACK is held until min_rtt has passed.
It may also set a short timer before it calls a segment lost. The clock stands still for both.
"""

import socket
import struct
import time
from collections.abc import Mapping
from typing import NamedTuple

from edgebed.common.linux import Namespace
from edgebed.emulation.links.frames import Direction, Endpoint, destination_of, source_of
from edgebed.topologies.network import Host

_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _INET_DIAG_INFO = 4, 20, 2
_QUESTION = struct.Struct("=IHHII BBBxI 2s2s4s12x4s12xIq")  # nlmsghdr, and inet_diag_req_v2
_ANSWER = struct.Struct("=4xH10x 2xBx48xI")  # nlmsghdr's type, and inet_diag_msg's timer with its ms to go
_RETRANSMISSION_TIMER = 1
_ATTRIBUTES, _TCPI_RTO, _TCPI_MIN_RTT, _UNKNOWN = 88, 8, 148, 2**32 - 1
_LONG_TIMEOUT_S = 60.0  # a connection has its route's timeout, which is longer, once it has timed a round trip
_FAR_SOONER = 5  # then it is sooner in the scenario's time too, and rightly ignored
_LONGEST_WAIT_S = 5.0  # each wait lengthens other connections' round trips, and so their waits


class Retransmission(NamedTuple):
    """This note travels with a resent segment, and then with its ACK. Its times are real."""

    sender: Host
    sent_at: float
    min_rtt_s: float
    began_late: bool  # the connection's first round trip may include the timeout of a lost SYN-ACK


class RackGuard:
    """Holds back ACKs in real time where RACK reads the real clock, so that it decides alike on any machine."""

    def __init__(self, hosts: Mapping[Host, Namespace]) -> None:
        self._hosts = hosts
        self._netlinks: dict[Host, socket.socket] = {}
        self._just_arrived: dict[bytes, Retransmission] = {}  # by connection

    def resent(self, frame: bytes, sender: Host, began_late: bool) -> Retransmission:
        state = self._socket_state(sender, source_of(frame), destination_of(frame))
        min_rtt_s = min(_LONGEST_WAIT_S, _time_in(state, _TCPI_MIN_RTT))
        return Retransmission(sender, time.monotonic(), min_rtt_s, began_late)

    def acknowledged_by(self, direction: Direction | None) -> Retransmission | None:
        """Returns the retransmission that a frame which a host sends now is the answer to."""
        return self._just_arrived.get(direction[0]) if direction else None

    def next_step(self) -> None:
        self._just_arrived.clear()

    def before_delivery(self, retransmission: Retransmission, connection: bytes, host: Host) -> None:
        if host != retransmission.sender:
            self._just_arrived[connection] = retransmission
            return
        age_s = time.monotonic() - retransmission.sent_at
        if not (retransmission.began_late and retransmission.min_rtt_s > _FAR_SOONER * age_s):
            time.sleep(max(0, retransmission.min_rtt_s - age_s))

    def after_delivery(self, ack: bytes, host: Host) -> None:
        """Waits for any short timer that this ACK has set. The kernel tells it from a timeout only by its length."""
        while True:
            state = self._socket_state(host, destination_of(ack), source_of(ack))
            if _time_in(state, _TCPI_RTO) < _LONG_TIMEOUT_S:
                return
            _, timer, left_ms = _ANSWER.unpack_from(state)
            if timer != _RETRANSMISSION_TIMER or left_ms > 1000 * _LONGEST_WAIT_S:
                return
            time.sleep(max(1, left_ms) / 1000)

    def _socket_state(self, host: Host, local: Endpoint, remote: Endpoint) -> bytes:
        """Returns the kernel's account of a connection, or nothing if that has gone."""
        if host not in self._netlinks:
            with self._hosts[host].visited():
                self._netlinks[host] = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG)
        header = _QUESTION.size, _SOCK_DIAG_BY_FAMILY, 1, 0, 0
        wanted = socket.AF_INET, socket.IPPROTO_TCP, 1 << (_INET_DIAG_INFO - 1), _UNKNOWN
        ends = local[1], remote[1], local[0], remote[0]
        self._netlinks[host].send(_QUESTION.pack(*header, *wanted, *ends, 0, -1))
        answer = self._netlinks[host].recv(4096)
        return answer if _ANSWER.unpack_from(answer)[0] == _SOCK_DIAG_BY_FAMILY else b""


def _time_in(socket_state: bytes, field_at: int) -> float:
    """Returns a field of tcp_info in seconds, or 0 if it is unknown."""
    attributes = socket_state[_ATTRIBUTES:]
    while attributes:
        length, kind = struct.unpack_from("=HH", attributes)
        if kind == _INET_DIAG_INFO:
            (microseconds,) = struct.unpack_from("=I", attributes, 4 + field_at)
            return 0.0 if microseconds == _UNKNOWN else int(microseconds) / 1e6
        attributes = attributes[(length + 3) & ~3 :]
    return 0.0
