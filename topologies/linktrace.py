"""Reads a Mahimahi link trace. Each line is a time in ms at which 1,500 bytes of IP packets may cross."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.common.textfile import read_lines
from edgebed.common.units import BITS_PER_SECOND, MILLISECONDS

PACKET_BYTES = 1500

_MOST_LINES = 10_000_000
_MOST_DIGITS = 15
_LONGEST_GAP_MS = 600_000
_FORMAT = "A Mahimahi trace has one whole number on each line: the millisecond at which a packet may cross."


@dataclass(frozen=True, eq=False)
class LinkTrace:
    """It repeats from its last time on."""

    path: Path
    times_ms: Sequence[int]
    longest_gap_ms: int

    @property
    def mean_rate(self) -> float:
        return 8000 * PACKET_BYTES * len(self.times_ms) / self.times_ms[-1]

    @property
    def note(self) -> str:
        return (
            f"The link trace {self.path.name} carries {BITS_PER_SECOND.brief(self.mean_rate)} on average, "
            f"pauses for up to {MILLISECONDS.brief(self.longest_gap_ms)}, "
            f"and repeats after {MILLISECONDS.brief(self.times_ms[-1])}."
        )


def read_link_trace(path: Path) -> LinkTrace:
    times = array("q", [0])
    for number, line in enumerate(read_lines(path), 1):
        if not (text := line.strip()):
            continue
        where = f"{path}, line {number}"
        if not (text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS):
            raise BadInput(f"{where}: cannot read {text[:40]!r}. {_FORMAT}")
        if (ms := int(text)) < times[-1]:
            raise BadInput(f"{where}: the time steps back from {times[-1]} to {ms}. {_FORMAT} Sort them.")
        if ms - times[-1] > _LONGEST_GAP_MS:
            raise BadInput(
                f"{where}: nothing crosses for {MILLISECONDS.brief(ms - times[-1])}, which no connection outlives. "
                "Give the times in milliseconds from the start of the trace."
            )
        if len(times) > _MOST_LINES:
            raise BadInput(f"{where}: the trace has over {_MOST_LINES:,} lines. Cut it: it repeats at its end.")
        times.append(ms)
    if not times[-1]:
        raise BadInput(f"{path}: has no time above 0. {_FORMAT}")
    return LinkTrace(path, times[1:], max(later - earlier for earlier, later in pairwise(times)))
