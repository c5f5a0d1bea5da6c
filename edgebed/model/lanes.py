"""The directions of links that have a rate, for the model's TCP."""

from bisect import bisect_left
from collections.abc import Callable
from math import ceil

from edgebed.experiment.bearer import Bearer
from edgebed.experiment.link_use import WindowedBytes
from edgebed.experiment.wire import FRAME_BYTES, SEGMENT_BYTES
from edgebed.topologies.linktrace.chances import LinkTrace

_IP_PACKET_BYTES = 1500  # a trace does not count Ethernet's header
_BITS_PER_BODY_BYTE = 8 * FRAME_BYTES / SEGMENT_BYTES


class Lane:
    """One direction of a link. It sends bursts in turn."""

    __slots__ = ("_room_at", "busy_until", "counter", "ms_per_byte", "room", "trace")

    def __init__(
        self,
        rate: float,
        room_at: Callable[[float], float],
        counter: WindowedBytes,
        trace: "TraceReader | BearerReader | None" = None,
    ) -> None:
        self._room_at = room_at
        self.counter = counter
        self.trace = trace  # where the rate varies
        self.busy_until = 0.0
        self.set_rate(rate)

    def set_rate(self, rate: float) -> None:
        self.ms_per_byte = 8000 / rate * FRAME_BYTES / SEGMENT_BYTES
        self.room = self._room_at(rate)  # the bytes of its queue


class BearerReader:
    """Uses up a moving user's bearer, as `TraceReader` does a trace."""

    def __init__(self, bearer: Bearer, busy_until_ms: float) -> None:
        self._bearer = bearer
        self._busy_until_s = busy_until_ms / 1000

    def sent_at_ms(self, start_ms: float, size: float) -> float:
        self._busy_until_s = self._bearer.sent_at(start_ms / 1000, size * _BITS_PER_BODY_BYTE)
        return max(start_ms, 1000 * self._busy_until_s)

    def bytes_ahead(self, first_ms: float, last_ms: float) -> float:
        free_from_s = max(self._busy_until_s, first_ms / 1000)
        return (self._bearer.bits_by(free_from_s) - self._bearer.bits_by(last_ms / 1000)) / _BITS_PER_BODY_BYTE


class TraceReader:
    """Uses up a link trace's delivery opportunities in order, and repeats the trace at its end."""

    def __init__(self, trace: LinkTrace) -> None:
        self._trace = trace
        self._body_bytes_each = trace.bytes_each * SEGMENT_BYTES / _IP_PACKET_BYTES
        self._used = 0.0  # the opportunities so far, including those that had nothing to send

    def sent_at_ms(self, start_ms: float, size: float) -> float:
        """Returns when these bytes of a body have left, if the link is free for them from `start_ms`."""
        if self._time_of(int(self._used)) < start_ms:
            self._used = self._chances_before(start_ms)
        self._used += size / self._body_bytes_each
        return max(start_ms, self._time_of(ceil(self._used) - 1))

    def bytes_ahead(self, first_ms: float, last_ms: float) -> float:
        """Returns what is queued when a burst begins to arrive, less what the link can send until all of it has."""
        return (max(self._used, self._chances_before(first_ms)) - self._chances_before(last_ms)) * self._body_bytes_each

    def _chances_before(self, time_ms: float) -> int:
        laps, into_lap_ms = divmod(time_ms, self._trace.period_ms)
        return int(laps) * len(self._trace.times_ms) + bisect_left(self._trace.times_ms, into_lap_ms)

    def _time_of(self, chance: int) -> float:
        laps, place = divmod(chance, len(self._trace.times_ms))
        return laps * self._trace.period_ms + self._trace.times_ms[place]
