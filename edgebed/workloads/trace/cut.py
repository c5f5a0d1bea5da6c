"""Chooses the part of a trace that runs: a window of time, a sample of the objects and a count of requests."""

import hashlib
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

# Seconds since 1970 are exact to about a quarter of a microsecond. This keeps a request on a boundary after it.
_ROUNDING_S = 4e-7


@dataclass(frozen=True)
class Cut:
    """The part of a trace that runs.

    Cutting a part of a trace that holds all of the cut gives the same as cutting the whole trace.
    """

    start_s: float = 0.0  # from the file's first request
    start_date: float | None = None  # a start in seconds since 1970, in place of `start_s`
    duration_s: float = math.inf
    share: float = 1.0
    salt: int = 0
    warmup_s: float = 0.0
    count: int | None = None  # the number of requests after `warmup_s`

    @property
    def keeps_its_whole_sample(self) -> bool:
        return self == Cut(share=self.share, salt=self.salt, warmup_s=self.warmup_s)

    def time_at(self, first_time: float, seconds: float) -> float:
        """Returns the time on the file's clock that is this many seconds into the window."""
        start = first_time + self.start_s if self.start_date is None else self.start_date
        return start + seconds - _ROUNDING_S

    def before(self, times: Times, first_time: float, seconds: float) -> int:
        """Returns how many of these times come before this many seconds into the window."""
        return int(np.searchsorted(times, self.time_at(first_time, seconds)))

    def samples(self, names: Sequence[str]) -> NDArray[np.bool_]:
        """Returns whether each object is in the sample. With one salt, a small sample lies within a larger one."""
        return np.ones(len(names), bool) if self.share == 1 else self.samples_crcs(name_crcs(names))

    def samples_crcs(self, crcs: NDArray[np.uint64]) -> NDArray[np.bool_]:
        if self.share == 1:
            return np.ones(len(crcs), bool)
        key = np.frombuffer(hashlib.sha256(str(self.salt).encode()).digest(), "<u8")[0]
        hashes = crcs ^ key
        # A CRC is linear, so alone it would keep similar names together. This is SplitMix64's mixing.
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            hashes = (hashes ^ hashes >> np.uint64(shift)) * np.uint64(factor)
        return np.asarray(hashes < self.share * 2.0**64)


def name_crcs(names: Sequence[str]) -> NDArray[np.uint64]:
    return np.fromiter(map(zlib.crc32, map(str.encode, names)), np.uint64, len(names))


class Cutter:
    """Applies a cut to a trace that comes piece by piece, in order."""

    def __init__(self, cut: Cut) -> None:
        self.cut = cut
        self.is_done = False
        self._counted = 0
        self._horizon = math.inf

    def latest_time(self, first_time: float) -> float:
        """Returns the time after which no request will be kept."""
        return min(self.cut.time_at(first_time, self.cut.duration_s), self._horizon)

    def keeps(self, sampled: NDArray[np.bool_], times: Times | None, first_time: float) -> NDArray[np.bool_]:
        """Returns which of the next requests are kept, given which are for sampled objects."""
        cut, kept, warm = self.cut, sampled.copy(), 0
        if times is not None:
            start, warm, end = (cut.before(times, first_time, s) for s in (0, cut.warmup_s, cut.duration_s))
            kept[:start] = kept[end:] = False
            self.is_done |= end < len(times)
        if cut.count is not None:
            counted = warm + np.flatnonzero(kept[warm:])
            kept[counted[cut.count - self._counted :]] = False
            self._counted = min(cut.count, self._counted + len(counted))
            self.is_done |= self._counted == cut.count
        return kept


class UnsortedCutter(Cutter):
    """Keeps all that may lie in the cut once the trace is sorted. Any line may be the earliest, so it is never done."""

    def __init__(self, cut: Cut) -> None:
        super().__init__(cut)
        # The earliest time so far, when a request first fell before the window. An earlier one moves the window.
        self.relied_on = -math.inf
        self._earliest: list[Times] = []  # the earliest times among the requests that `cut.count` counts

    def keeps(self, sampled: NDArray[np.bool_], times: Times | None, first_time: float) -> NDArray[np.bool_]:
        assert times is not None
        cut = self.cut
        start, warm = (cut.time_at(first_time, seconds) for seconds in (0, cut.warmup_s))
        if cut.start_date is None and times.min() < start:
            self.relied_on = max(self.relied_on, first_time)
        kept = sampled & (start <= times) & (times < self.latest_time(first_time))
        if cut.count is not None and kept.any():
            self._earliest.append(times[kept & (warm <= times)])
            self._counted += len(self._earliest[-1])
            if self._counted >= (cut.count if self._horizon == math.inf else 2 * cut.count):
                earliest = np.partition(np.concatenate(self._earliest), cut.count - 1)[: cut.count]
                self._earliest, self._counted, self._horizon = [earliest], cut.count, float(earliest[-1])
        return kept
