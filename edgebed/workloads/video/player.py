"""A video player's decisions, with no I/O and no clock. Times are the scenario's seconds."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from statistics import harmonic_mean
from typing import Literal, NamedTuple, Protocol

RuleName = Literal["throughput", "buffer"]

_REMEMBERED_SEGMENTS = 5
_SAFETY = 0.9
_RESERVOIR, _CUSHION_END = 0.25, 0.9  # shares of the fullest buffer at which a player asks
_GIVES_UP_AFTER = 3  # this many lost segments in a row end a viewing. On a dead link each takes a whole timeout
_ROUNDING_S = 1e-9


@dataclass(frozen=True)
class Playback:
    """The settings that all the players of a run have in common."""

    bitrates: Sequence[float]  # by rendition, lowest first
    segment_s: float
    segments: int  # the number of segments in each video
    buffer_s: float
    startup_segments: int  # this many must be buffered before playing starts or resumes
    rule: RuleName
    watch_s: float | None = None  # the mean of a viewer's patience, if viewers leave early
    sizes: Sequence[Sequence[int]] | None = None  # a manifest's bytes, by segment and rendition

    def bits(self, segment: int, rendition: int) -> float:
        return 8 * self.sizes[segment][rendition] if self.sizes else self.bitrates[rendition] * self.segment_s

    @property
    def segments_ahead(self) -> int:
        """Returns how many segments a player on an ample link has fetched in vain when its viewer leaves."""
        return ceil(round(self.buffer_s / self.segment_s, 9)) - 1

    @property
    def asks_below_s(self) -> float:
        """Returns the fullest buffer that has room for another segment."""
        return self.buffer_s - self.segment_s


class Step(NamedTuple):
    """One segment as its player saw it."""

    asked_s: float
    rendition: int
    buffer_s: float  # the buffer's level when the segment was asked for
    ended_s: float
    is_lost: bool
    is_last: bool = False  # the viewer leaves before the player would ask again


def is_over(playback: Playback, steps: Sequence[Step]) -> bool:
    """Returns whether a player that has taken these steps asks for no more."""
    has_given_up = sum(step.is_lost for step in steps[-_GIVES_UP_AFTER:]) == _GIVES_UP_AFTER
    return len(steps) == playback.segments or has_given_up or bool(steps and steps[-1].is_last)


class RateRule(Protocol):
    """An adaptive bit rate (ABR) rule, which chooses the next segment's rendition."""

    def choose(self, buffer_s: float) -> int: ...
    def note(self, step: Step) -> None: ...


class ThroughputRule:
    """Chooses the highest bit rate that the last few downloads would have carried, with a margin."""

    def __init__(self, playback: Playback) -> None:
        self._playback = playback
        self._throughputs: deque[float] = deque(maxlen=_REMEMBERED_SEGMENTS)
        self._segment = 0  # the one under way

    def choose(self, buffer_s: float) -> int:
        if not self._throughputs:
            return 0
        # The harmonic mean, so that one quick hit among slow misses counts for little.
        return max(0, bisect_right(self._playback.bitrates, _SAFETY * harmonic_mean(self._throughputs)) - 1)

    def note(self, step: Step) -> None:
        if step.is_lost:
            self._throughputs.clear()
        else:
            bits = self._playback.bits(self._segment, step.rendition)
            self._throughputs.append(bits / max(step.ended_s - step.asked_s, _ROUNDING_S))
        self._segment += 1


class BufferRule:
    """Chooses the bit rate by the buffer's level: the lowest within a reservoir, and then rising linearly to the
    highest.
    """

    def __init__(self, playback: Playback) -> None:
        self._bitrates = playback.bitrates
        self._reservoir_s = max(playback.segment_s, _RESERVOIR * playback.asks_below_s)
        self._top_s = _CUSHION_END * playback.asks_below_s
        self._last = 0

    def choose(self, buffer_s: float) -> int:
        rates = self._bitrates
        if buffer_s <= self._reservoir_s:
            return 0
        if buffer_s >= self._top_s:
            return len(rates) - 1
        line = rates[0] + (rates[-1] - rates[0]) * (buffer_s - self._reservoir_s) / (self._top_s - self._reservoir_s)
        # It stays until the line reaches a neighbouring bit rate, or it would switch at every segment.
        return min(max(self._last, bisect_right(rates, line) - 1), bisect_left(rates, line))

    def note(self, step: Step) -> None:
        self._last = step.rendition


class Buffer:
    """A player's buffer, which knows when each segment plays.

    A lost one keeps its place, so failures do not hurry a viewing to its end.
    """

    def __init__(self, playback: Playback) -> None:
        self.plays_at: list[float] = []
        self._playback = playback
        self._held_back = 0  # segments that wait for playing to start or resume
        self._dry_at = float("-inf")

    def add(self, now: float) -> None:
        playback = self._playback
        self._held_back += 1
        is_last = len(self.plays_at) + self._held_back == playback.segments
        if now <= self._dry_at or self._held_back >= playback.startup_segments or is_last:
            self._dry_at = max(self._dry_at, now)
            for _ in range(self._held_back):
                self.plays_at.append(self._dry_at)
                self._dry_at += playback.segment_s
            self._held_back = 0

    def level_s(self, now: float) -> float:
        return max(0.0, self._dry_at - now) + self._held_back * self._playback.segment_s

    def has_played(self, segments: int, now: float) -> bool:
        if len(self.plays_at) < segments:
            return False
        return now >= self.plays_at[segments - 1] + self._playback.segment_s - 1000 * _ROUNDING_S

    def has_room_at(self, now: float) -> float:
        return max(now, self._dry_at - self._playback.asks_below_s)


class Player:
    """Asks for one segment at a time: `rendition` at `asks_at`. It fetches ahead until its viewer has left."""

    def __init__(self, playback: Playback, start_s: float, watched: int | None = None) -> None:
        self._watched = watched or playback.segments
        self.steps: list[Step] = []
        self._buffer = Buffer(playback)
        self._rule: RateRule = ThroughputRule(playback) if playback.rule == "throughput" else BufferRule(playback)
        self._plan(start_s)

    def ended(self, now: float, is_lost: bool = False) -> Step:
        """Notes that the segment has come whole or has failed, and turns to the next."""
        self._buffer.add(now)
        is_last = self._buffer.has_played(self._watched, self._buffer.has_room_at(now))
        step = Step(self.asks_at, self.rendition, self._level_s, now, is_lost, is_last)
        self.steps.append(step)
        self._rule.note(step)
        self._plan(now)
        return step

    def _plan(self, now: float) -> None:
        self.asks_at = self._buffer.has_room_at(now)
        self._level_s = self._buffer.level_s(self.asks_at)
        self.rendition = self._rule.choose(self._level_s)


class Quality(NamedTuple):
    """The quality that one viewer got. With every segment lost, there is no start and no bit rate."""

    startup_s: float | None
    stall_s: float
    stalls: int
    mean_bitrate_bit_s: float | None
    switches: int
    lost_segments: int


def quality(playback: Playback, steps: Sequence[Step], watched: int | None = None) -> Quality:
    """Returns the quality of a viewing that is over.

    The picture stands still for a lost segment, and for the rest of one given up.
    """
    steps = [*steps, *[steps[-1]] * (playback.segments - len(steps))]
    buffer = Buffer(playback)
    for step in steps:
        buffer.add(step.ended_s)
    steps, plays_at = steps[:watched], buffer.plays_at[:watched]
    start_s, end_s = steps[0].asked_s, plays_at[-1] + playback.segment_s
    shown = [(at, step.rendition) for at, step in zip(plays_at, steps, strict=True) if not step.is_lost]
    if not shown:
        return Quality(None, end_s - start_s, 1, None, 0, len(steps))
    times, renditions = zip(*shown, strict=True)
    gaps = [later - earlier - playback.segment_s for earlier, later in pairwise((*times, end_s))]
    stalls = [gap for gap in gaps if gap > 1000 * _ROUNDING_S]
    return Quality(
        startup_s=times[0] - start_s,
        stall_s=sum(stalls, 0.0),
        stalls=len(stalls),
        mean_bitrate_bit_s=sum(playback.bitrates[rendition] for rendition in renditions) / len(shown),
        switches=sum(a != b for a, b in pairwise(renditions)),
        lost_segments=len(steps) - len(shown),
    )
