"""Keeps real time out of Linux's detection of losses (RACK), so that a busy machine changes no row.

RACK reads the real clock in four cases:

- It ignores the ACK of a retransmission that comes sooner than min_rtt, the connection's least round trip. So such an
  ACK is held until min_rtt has passed. A server's min_rtt is made about 0.1 ms, so that this costs little.
- As a recovery ends, it sets a timer for a segment that left under min_rtt / 4 before the last retransmission. So
  each ACK that may cause a retransmission is held for that long.
- It sets a timer if one ACK covers segments that were sent at different times. So lost ACKs come with the next one.
- It sets a timer for every loss once it has seen reordering. So the link engine and `tcp_timers` never reorder.
"""

import math
import os
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from edgebed.common.linux import Namespace
from edgebed.emulation.links.frames import (
    Direction,
    destination_of,
    handshake_ack,
    has_sack,
    is_bare,
    opens_connection,
    source_of,
)
from edgebed.topologies.network import Host

_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _INET_DIAG_INFO = 4, 20, 2
_QUESTION = struct.Struct("=IHHII BBBxI 2s2s4s12x4s12xIq")  # nlmsghdr, and inet_diag_req_v2
_ANSWER = struct.Struct("=4xH10x 2xBx48xI16x")  # nlmsghdr's type, and inet_diag_msg's timer with its ms to go
_ATTRIBUTE = struct.Struct("=HH")  # its length and its kind
_TCP_INFO = struct.Struct("=xB6xI88xI44xI68xI")  # ca_state, rto, total_retrans, min_rtt and reord_seen
_RETRANSMISSION_TIMER = 1
_UNKNOWN = 2**32 - 1
_SHORT_TIMER = 0.1  # as a share of the timeout. The kernel tells RACK's timer from a timeout only by its length


class _Recovery(NamedTuple):
    """The state of a sender that has noticed a loss, and has not yet repaired it. Its times are real."""

    resent: int = 0  # how many segments it has retransmitted
    retransmitted_at: float = -math.inf
    min_rtt_s: float = 0.0


class RackGuard:
    """Hands ACKs to the hosts in such a way that RACK decides alike on any machine.

    Each `Direction` is that of the ACKs. A `serial` is the place of a frame in the order of sending.
    """

    def __init__(self, hosts: Mapping[Host, Namespace], taps: Mapping[Host, int]) -> None:
        self.real_timers = 0  # how often RACK set its timer or saw reordering, despite this guard
        self._hosts = hosts
        self._taps = taps
        self._netlinks: dict[Host, socket.socket] = {}
        self._recoveries: dict[Direction, _Recovery] = {}
        self._lost_acks: defaultdict[Direction, dict[int, bytes]] = defaultdict(dict)  # by serial

    def time_handshake(self, server: Host, syn: bytes, syn_ack: bytes) -> None:
        """Acknowledges a server's SYN-ACK at once, which gives it a tiny min_rtt.

        This ACK lets the server send nothing more, and the client's own still crosses the links. A round trip that was
        timed over the links would include every wait for other connections, so the waits would grow without end.
        """
        os.write(self._taps[server], handshake_ack(syn, syn_ack))

    def note_lost(self, direction: Direction, serial: int, frame: bytes) -> None:
        if is_bare(frame) and not opens_connection(frame):
            self._lost_acks[direction][serial] = frame

    def take_lost_acks(self, direction: Direction, serial: int, frame: bytes) -> list[bytes]:
        """Returns the lost ACKs to deliver just before this frame.

        The frame acknowledges the same bytes, but RACK would set a timer if it learned of them all in one ACK.
        """
        lost = self._lost_acks.pop(direction, None)
        if not lost:
            return []
        later = {sent_as: ack for sent_as, ack in lost.items() if sent_as > serial}
        if later:
            self._lost_acks[direction] = later
        if not self._looks_for_losses(direction, frame):
            return []
        return [ack for sent_as, ack in sorted(lost.items()) if sent_as < serial]

    def deliver(self, host: Host, direction: Direction, frame: bytes) -> None:
        if recovery := self._recoveries.get(direction):
            until = max(recovery.retransmitted_at + recovery.min_rtt_s, time.monotonic() + recovery.min_rtt_s / 4)
            while time.monotonic() < until:
                pass  # a sleep would take many times as long
        os.write(self._taps[host], frame)
        if self._looks_for_losses(direction, frame):
            self._follow_recovery(host, direction, frame)

    def _looks_for_losses(self, direction: Direction, frame: bytes) -> bool:
        """Returns whether the host will look for losses. Only a SACK can make it begin, as no timeout ever fires."""
        return direction in self._recoveries or has_sack(frame)

    def _follow_recovery(self, host: Host, direction: Direction, ack: bytes) -> None:
        former = self._recoveries.pop(direction, _Recovery())
        answer = self._ask_about_socket(host, ack)
        tcp_info = _tcp_info_in(answer)
        if not tcp_info:  # the connection has gone
            return
        is_recovering, timeout_us, resent, min_rtt_us, has_seen_reordering = _TCP_INFO.unpack_from(tcp_info)
        _, timer, left_ms = _ANSWER.unpack_from(answer)
        if has_seen_reordering or (timer == _RETRANSMISSION_TIMER and 1000 * left_ms < _SHORT_TIMER * timeout_us):
            self.real_timers += 1
        if is_recovering:
            retransmitted_at = former.retransmitted_at if resent == former.resent else time.monotonic()
            min_rtt_s = 0.0 if min_rtt_us == _UNKNOWN else min_rtt_us / 1e6
            self._recoveries[direction] = _Recovery(resent, retransmitted_at, min_rtt_s)

    def _ask_about_socket(self, host: Host, frame: bytes) -> bytes:
        """Returns the kernel's account of the socket that a frame has reached."""
        if host not in self._netlinks:
            with self._hosts[host].visited():
                self._netlinks[host] = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG)
        header = _QUESTION.size, _SOCK_DIAG_BY_FAMILY, 1, 0, 0
        wanted = socket.AF_INET, socket.IPPROTO_TCP, 1 << (_INET_DIAG_INFO - 1), _UNKNOWN
        local, remote = destination_of(frame), source_of(frame)
        ends = local[1], remote[1], local[0], remote[0]
        self._netlinks[host].send(_QUESTION.pack(*header, *wanted, *ends, 0, -1))
        return self._netlinks[host].recv(4096)


def _tcp_info_in(answer: bytes) -> bytes:
    """Returns the answer's tcp_info, or nothing if it has none."""
    if _ANSWER.unpack_from(answer)[0] != _SOCK_DIAG_BY_FAMILY:
        return b""
    attributes = answer[_ANSWER.size :]
    while attributes:
        length, kind = _ATTRIBUTE.unpack_from(attributes)
        if kind == _INET_DIAG_INFO:
            return attributes[_ATTRIBUTE.size : length]
        attributes = attributes[(length + 3) & ~3 :]
    return b""
