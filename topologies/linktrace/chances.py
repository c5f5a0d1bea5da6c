"""A link trace in any format, as a list of delivery opportunities ("chances") at which some bytes may cross."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Protocol

from edgebed.common.units import BITS_PER_SECOND, MILLISECONDS

LONGEST_GAP_MS = 600_000

_BYTES_EACH = 100  # so small that packets flow at the rate, with no steps


class Times(Protocol):
    """A sequence of the times, in ms, of the delivery opportunities."""

    def __len__(self) -> int: ...
    def __getitem__(self, chance: int, /) -> float: ...


class Paced:
    """Computes delivery opportunities on demand from (duration, rate) periods. A 5G trace has too many to store."""

    def __init__(self, periods: Sequence[tuple[float, float]]) -> None:
        self._starts_ms = list(accumulate((ms for ms, _ in periods), initial=0.0))
        self._sent = list(accumulate((ms * rate / 8000 for ms, rate in periods), initial=0.0))
        self.period_ms, self.size = self._starts_ms[-1], self._sent[-1]
        self._count = max(1, round(self.size / _BYTES_EACH))
        self.bytes_each = self.size / self._count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, chance: int) -> float:
        sent, starts = self._sent, self._starts_ms
        size = min(sent[-1], (range(self._count)[chance] + 1) * self.bytes_each)
        end = bisect_left(sent, size * (1 - 1e-14))  # rounding must not carry it past a pause
        share = min(1.0, (size - sent[end - 1]) / (sent[end] - sent[end - 1]))
        return starts[end - 1] + share * (starts[end] - starts[end - 1])


@dataclass(frozen=True, eq=False)
class LinkTrace:
    """Says when bytes may cross a link, in one direction."""

    path: Path
    times_ms: Times
    bytes_each: float
    period_ms: float  # the trace's length, after which it repeats
    longest_gap_ms: float
    readings: Sequence[str] = ()  # how the file was read, and what was left out

    @property
    def mean_rate(self) -> float:
        return 8000 * self.bytes_each * len(self.times_ms) / self.period_ms

    @property
    def note(self) -> str:
        pauses = (
            f"pauses for up to {MILLISECONDS.brief(self.longest_gap_ms)}" if self.longest_gap_ms else "never pauses"
        )
        about = (
            f"The link trace {self.path.name} carries {BITS_PER_SECOND.brief(self.mean_rate)} on average, "
            f"{pauses}, and repeats after {MILLISECONDS.brief(self.period_ms)}."
        )
        return " ".join([about, *self.readings])
