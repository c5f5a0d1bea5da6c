"""Puts each TCP connection's bytes back in order, and times them as the receiver could first have read them."""

from collections import OrderedDict
from collections.abc import Callable
from heapq import heappop, heappush, nsmallest
from typing import Protocol

from edgebed.analysis.segments import ACK, FIN, RST, SYN, Segment

_SEQUENCE = 2**32
_MOST_WAITING = 50_000  # segments behind a hole
_MOST_WAITING_BYTES = 64 * 2**20
_MOST_EARLY = 1000
_MOST_CONNECTIONS = 50_000
_MOST_CLOSED = 5000

_Ends = tuple[bytes, int, bytes, int]
_Key = tuple[_Ends, tuple[int, ...]]  # as the caller's segments have them: the ends and the network


class Reader(Protocol):
    """Takes the bytes of one direction of a connection."""

    is_understood: bool  # it has found a message

    def opened(self, time: float) -> None:
        """Is called when the sender's first SYN crosses the link."""

    def received(self, segment: Segment, skip: int, time: float) -> None:
        """Takes the next bytes, which are those of this segment from `skip` on."""

    def missed(self, size: int) -> None:
        """Is called when the next bytes crossed the link, but the capture lacks them."""

    def ended(self, is_closed: bool) -> None:
        """Is called when the sender closes its side, the connection is reset or the capture ends."""


def _ahead(seq: int, of: int) -> int:
    """Returns how far `seq` is ahead of `of`, given that sequence numbers wrap."""
    return (seq - of + _SEQUENCE // 2) % _SEQUENCE - _SEQUENCE // 2


class _OrderedBytes:
    """Puts one direction's segments in order. Its places count on where sequence numbers wrap."""

    __slots__ = ("_acked", "_time", "_waiting", "_waiting_bytes", "has_ended", "place", "reader", "syn")

    def __init__(self, reader: Reader) -> None:
        self.syn: int | None = None
        self.place: int | None = None  # the position of the next byte
        self.has_ended = False
        self.reader = reader
        self._acked: int | None = None
        self._time = float("-inf")
        self._waiting: list[tuple[int, float, Segment]] = []
        self._waiting_bytes = 0

    def add(self, segment: Segment, time: float) -> None:
        seq = segment.seq
        if segment.flags & SYN:
            if self.syn is None:
                self.reader.opened(time)
            self.syn, seq = seq, seq + 1
        if self.place is None:
            self.place = seq
        start = self.place + _ahead(seq, self.place)
        if start <= self.place:
            self._pass_on(start, time, segment)
        else:
            heappush(self._waiting, (start, time, segment))
            self._waiting_bytes += len(segment.data)
        if self._waiting:
            self._catch_up()

    def acknowledged(self, ack: int) -> None:
        if self._acked is None or _ahead(ack, self._acked) > 0:
            self._acked = ack
            if self._waiting:
                self._catch_up()

    def end(self) -> None:
        self._catch_up(skips_holes=self._acked is None)  # in a capture of one direction, no ACK tells
        if not self.has_ended:
            self.has_ended = True
            self.reader.ended(is_closed=False)

    def _catch_up(self, skips_holes: bool = False) -> None:
        """Passes on the waiting segments that are now in order.

        A hole that the receiver acknowledged is the capture's own, and nothing will fill it.
        """
        while self._waiting and not self.has_ended:
            assert self.place is not None
            start, time, segment = self._waiting[0]
            if start > self.place:
                is_full = len(self._waiting) > _MOST_WAITING or self._waiting_bytes > _MOST_WAITING_BYTES
                if not (skips_holes or is_full or (self._acked is not None and _ahead(self._acked, start) >= 0)):
                    return
                self.reader.missed(start - self.place)
                self.place = start
            heappop(self._waiting)
            self._waiting_bytes -= len(segment.data)
            self._pass_on(start, time, segment)

    def _pass_on(self, start: int, time: float, segment: Segment) -> None:
        assert self.place is not None
        end = start + segment.size
        if self.has_ended or end < self.place:
            return
        if end > self.place:
            self._time = max(self._time, time)
            self.reader.received(segment, self.place - start, self._time)
            self.place = end
        if segment.flags & FIN:
            self.has_ended = True
            self.reader.ended(is_closed=True)


class _CapturedConnection:
    """One TCP connection in a capture. The caller is whoever sent the first segment of the capture."""

    __slots__ = ("_early", "answered_on", "answers", "calls", "heard_at", "packets")

    def __init__(self, readers: tuple[Reader, Reader]) -> None:
        self.calls, self.answers = map(_OrderedBytes, readers)
        self.heard_at = 0.0
        self.packets = 0
        self.answered_on: tuple[int, ...] | None = None
        # With Fast Open an answer can overtake a lost SYN-ACK, and the caller then drops it. So it counts only if the
        # caller acknowledges it before it comes again.
        self._early: list[tuple[Segment, float]] = []

    def add(self, segment: Segment, time: float, is_call: bool) -> None:
        self.heard_at = time
        self.packets += 1
        if not is_call:
            self.answered_on = segment.network
        stream, other = (self.calls, self.answers) if is_call else (self.answers, self.calls)
        if is_call:
            if self._early and segment.flags & ACK:
                self._count_early(segment.ack)
        elif stream.place is None and other.syn is not None and not segment.flags & (SYN | RST):
            if len(self._early) < _MOST_EARLY and (segment.size or segment.flags & FIN):
                self._early.append((segment, time))
            return
        if segment.flags & ACK:
            other.acknowledged(segment.ack)
        if not segment.flags & RST and (segment.size or segment.flags & (SYN | FIN)):
            stream.add(segment, time)

    def end(self) -> None:
        self.calls.end()
        self.answers.end()

    def _count_early(self, ack: int) -> None:
        self._early.sort(key=lambda early: _ahead(early[0].seq, ack))
        while self._early and _ahead(ack, self._early[0][0].seq) > 0:
            self.answers.add(*self._early.pop(0))


class Reassembler:
    """The connections of one interface. It forgets those that have ended, and of too many the longest silent."""

    def __init__(self, new_readers: Callable[[], tuple[Reader, Reader]]) -> None:
        self._new_readers = new_readers
        self.unread = 0  # segments of connections in which no reader found a message
        self._connections: dict[_Key, _CapturedConnection] = {}
        self._latest: dict[_Ends, _Key] = {}  # the latest connection with these ends, on any network
        # What these send again is nothing new. Each has whether it was understood.
        self._closed: OrderedDict[_Key, bool] = OrderedDict()

    def add(self, segment: Segment, time: float) -> None:
        connections, flags = self._connections, segment.flags
        key = senders_key = segment[:4], segment.network
        if key not in connections:
            key = self._answered_by(segment)
        connection = connections.get(key)
        if connection and flags & (SYN | ACK) == SYN and self._is_another(connection, segment, key is senders_key):
            self._forget(key)
            connection = None
        if not connection:
            was_understood = self._closed.get(senders_key, self._closed.get(key))
            if not flags & SYN and (not segment.size or was_understood is not None):
                self.unread += not was_understood
                return
            if len(connections) >= _MOST_CONNECTIONS:
                for silent in nsmallest(len(connections) // 2, connections, key=lambda k: connections[k].heard_at):
                    self._forget(silent)
            key = self._latest[senders_key[0]] = senders_key
            connection = connections[key] = _CapturedConnection(self._new_readers())
        connection.add(segment, time, key is senders_key)
        if flags & RST or (connection.calls.has_ended and connection.answers.has_ended):
            self._closed[key] = self._forget(key)
            if len(self._closed) > _MOST_CLOSED:
                self._closed.popitem(last=False)

    def end(self) -> None:
        for key in list(self._connections):
            self._forget(key)

    def _answered_by(self, segment: Segment) -> _Key:
        """Returns the key of the connection that this segment answers.

        A mirror port may tag one direction and not the other, so the first answer may come on any network.
        """
        ends = segment.destination, segment.destination_port, segment.source, segment.source_port
        key = ends, segment.network
        if key not in self._connections and (other := self._latest.get(ends)) and segment.flags & ACK:
            return other if self._connections[other].answered_on in (None, segment.network) else key
        return key

    def _forget(self, key: _Key) -> bool:
        """Forgets a connection, and returns whether its reader found a message in it."""
        connection = self._connections.pop(key)
        if self._latest.get(key[0]) == key:
            del self._latest[key[0]]
        connection.end()
        is_understood = connection.calls.reader.is_understood or connection.answers.reader.is_understood
        self.unread += 0 if is_understood else connection.packets
        return is_understood

    @staticmethod
    def _is_another(connection: _CapturedConnection, syn: Segment, is_call: bool) -> bool:
        """Returns whether a SYN opens a new connection between the same ports."""
        stream = connection.calls if is_call else connection.answers
        return stream.place is not None and stream.syn != syn.seq
