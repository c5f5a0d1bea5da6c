"""TCP's retransmission timers on the virtual clock, with no I/O.

The kernel resends a loss that later packets reveal. Its timers run in real time, so they are set too long to fire, and
these take their place: when a sender's timer would have expired, its latest segment leaves that sender again. The ACK
of that segment shows the kernel all other losses. An earlier segment would look reordered, which `rack_guard` forbids.

A frame's `serial` is its place in the order of sending, and a copy keeps it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from edgebed.emulation.links.frames import RST, SYN, Direction, cut, flags, sequence_space
from edgebed.emulation.links.queue import LinkQueue

_INITIAL_RTO_S, _LEAST_RTO_S, _MOST_RTO_S = 1.0, 0.2, 120.0
_PROBE_MARGIN_S = 0.002
_MOST_EXPIRIES = 15


class Sent(NamedTuple):
    """A frame, with its place in the order of sending."""

    serial: int
    frame: bytes


@dataclass
class _TcpSender:
    """One end of a connection, with the segments that it has lost and its retransmission timer."""

    rtt_s: float
    quiet_from: float = 0.0
    lost: dict[int, int] = field(default_factory=dict)  # the lengths of segments, by sequence number
    latest: Sent | None = None  # the last data that it has sent, while any is lost
    lost_ack: tuple[object, Sent] | None = None  # the latest, with its queue
    lost_syn: tuple[float, Sent] | None = None  # with the time
    may_probe: bool = True  # false once a retransmission has been lost too
    ever_lost: set[int] = field(default_factory=set)
    expiries: int = 0  # how often the timer has expired since the receiver last answered
    set_for: float = inf

    def deadline(self) -> float:
        if self.lost_syn:
            return self.lost_syn[0] + min(_MOST_RTO_S, _INITIAL_RTO_S * 2.0**self.expiries)
        if not (self.lost or self.lost_ack):
            return inf
        if len(self.lost) > 1 and self.may_probe and not self.expiries:  # a tail loss probe, as in RFC 8985
            return self.quiet_from + 2 * self.rtt_s + _PROBE_MARGIN_S
        return self.quiet_from + min(_MOST_RTO_S, (self.rtt_s + _LEAST_RTO_S) * 2.0**self.expiries)


class TcpTimers:
    """Fires TCP's retransmission timers on the virtual clock, which the kernel's own do not follow."""

    def __init__(self, rtt_s_of: Callable[[bytes], float]) -> None:
        self.has_seen_losses = False  # until then, only a lost frame needs to be noted
        self._rtt_s_of = rtt_s_of
        self._senders: dict[Direction, _TcpSender] = {}
        self._deadlines: list[tuple[float, Direction]] = []

    def note(
        self, connection: bytes, from_server: bool, sent: Sent, queue: LinkQueue, now: float, due: float | None
    ) -> None:
        """Notes a frame that came to the link `now`, and arrives at `due` unless it is lost."""
        key, other_key = (connection, from_server), (connection, not from_server)
        if due is None and key not in self._senders:
            self.has_seen_losses = True
            self._senders[key] = _TcpSender(self._rtt_s_of(sent.frame), quiet_from=queue.busy_until)
        if sender := self._senders.get(key):
            sender.quiet_from = max(sender.quiet_from, now if due is None else due)  # what passes will be answered
            _lose(sender, sent, queue, now) if due is None else _pass(sender, sent, queue)
            _note_if_latest(sender, sent)
            self._set(key, sender)
        if due is not None and (receiver := self._senders.get(other_key)) and not receiver.lost_syn:
            _note_answer(receiver, sent.frame, due)
            self._set(other_key, receiver)

    def is_retransmitting(self, connection: bytes) -> bool:
        """Returns whether either end of the connection has a segment to send again."""
        senders = (self._senders.get((connection, from_server)) for from_server in (False, True))
        return any(sender and sender.deadline() < inf for sender in senders)

    def next_deadline(self) -> float:
        while self._deadlines:
            set_for, key = self._deadlines[0]
            sender = self._senders.get(key)
            if sender and sender.set_for == set_for == sender.deadline():
                return set_for
            heappop(self._deadlines)
            if sender and sender.set_for == set_for:
                sender.set_for = inf
                self._set(key, sender)
        return inf

    def expire(self) -> Sent:
        """Fires the timer that `next_deadline` gave. Returns the segment to retransmit."""
        now, key = heappop(self._deadlines)
        sender = self._senders[key]
        if sender.lost_syn:
            sent = sender.lost_syn[1]
            sender.lost_syn = now, sent
        elif sender.lost:
            assert sender.latest
            sent = Sent(sender.latest.serial, cut(sender.latest.frame, 1)[-1])
        else:
            assert sender.lost_ack
            sent, sender.lost_ack = sender.lost_ack[1], None
        sender.expiries, sender.quiet_from, sender.set_for = sender.expiries + 1, now, inf
        if sender.expiries > _MOST_EXPIRIES:
            del self._senders[key]
        else:
            self._set(key, sender)
        return sent

    def _set(self, key: Direction, sender: _TcpSender) -> None:
        """Sets a sender's timer. A deadline that has moved later is noticed when its former one comes up."""
        deadline = sender.deadline()
        if deadline < sender.set_for:
            sender.set_for = deadline
            heappush(self._deadlines, (deadline, key))


def _lose(sender: _TcpSender, sent: Sent, queue: object, now: float) -> None:
    if flags(sent.frame) & SYN:
        sender.lost_syn = now, sent
    elif sequence_space(sent.frame)[1]:
        _note_lost_segments(sender, sent.frame)
    elif not sender.lost_ack or sent.serial >= sender.lost_ack[1].serial:
        sender.lost_ack = queue, sent


def _note_lost_segments(sender: _TcpSender, frame: bytes) -> None:
    for segment in cut(frame, 1):
        sequence, length, _ = sequence_space(segment)
        sender.may_probe &= sequence not in sender.ever_lost
        sender.ever_lost.add(sequence)
        sender.lost[sequence] = length


def _pass(sender: _TcpSender, sent: Sent, queue: object) -> None:
    first, length, _ = sequence_space(sent.frame)
    # A copy that a timer sent again has the acknowledgement of its time, which may be older than the lost one.
    if sender.lost_ack and sender.lost_ack[0] is queue and sent.serial >= sender.lost_ack[1].serial:
        sender.lost_ack = None
    if flags(sent.frame) & SYN:
        sender.lost_syn = None
    elif sender.lost_syn and length:  # a Fast Open answer, which a client discards until it has the SYN-ACK
        _note_lost_segments(sender, sent.frame)
    elif length:
        _forget(sender, first, length)


def _note_if_latest(sender: _TcpSender, sent: Sent) -> None:
    """Keeps the data that was sent last. A frame comes to each link of its path, so earlier ones come by again."""
    if not sender.lost:
        sender.latest = None
    elif sequence_space(sent.frame)[1] and not flags(sent.frame) & SYN:
        sender.latest = max(sender.latest or sent, sent)


def _note_answer(sender: _TcpSender, answer: bytes, due: float) -> None:
    sender.quiet_from, sender.expiries = max(sender.quiet_from, due), 0
    if flags(answer) & (RST | SYN) == RST:
        sender.lost.clear()
        sender.lost_ack = None
    elif sender.lost and not flags(answer) & SYN:
        _forget(sender, sequence_space(answer)[2] - 2**30, 2**30)
    if not sender.lost:
        sender.may_probe = True


def _forget(sender: _TcpSender, first: int, length: int) -> None:
    for sequence in [sequence for sequence in sender.lost if (sequence - first) % 2**32 < length]:
        if (sequence - first) % 2**32 + sender.lost[sequence] <= length:
            del sender.lost[sequence]
