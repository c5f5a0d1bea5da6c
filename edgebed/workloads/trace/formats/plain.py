"""The bare text formats of cache simulators."""

import re
from functools import cached_property
from itertools import pairwise

from edgebed.workloads.trace.formats.base import Fit, LineFormat, Skip, TraceEntry
from edgebed.workloads.trace.formats.values import TimeParser, whole_number

_TIME_ID_SIZE = re.compile(r"(\d+(?:[.,]\d+)?)\s+\S+\s+(\d{1,15})((?:\s+\d+)*)")
_NO_ID = re.compile(r"[\s,;|]|::|^[<{\[]")


class Webcachesim(LineFormat):
    """webcachesim: time, id and size, separated by spaces."""

    @cached_property
    def _clock(self) -> TimeParser:
        return TimeParser(decimal_comma=True, notes=self.notes)

    def fit(self) -> Fit:
        lines = self.sample()
        rows = [match for line in lines if (match := _TIME_ID_SIZE.fullmatch(line))]
        # Other simulators' traces are rows of numbers too, but theirs do not rise like times, or have no size third.
        back = sum(later < time for time, later in pairwise(float(row[1].replace(",", ".")) for row in rows))
        fits = len(rows) > len(lines) / 2 and back <= max(1, len(rows) / 4) and any(int(row[2]) for row in rows)
        return Fit.LIKELY if fits else Fit.NONE

    def entry(self, number: int, line: str) -> TraceEntry | Skip:
        if len(fields := line.split(maxsplit=3)) < 3:
            raise ValueError("expected time, id and size")
        return TraceEntry(number, fields[1], self._clock.seconds(fields[0]), whole_number(fields[2], "size"))


class Ids(LineFormat):
    """One id on each line."""

    @cached_property
    def _are_numbers(self) -> bool:
        others = self.sample()[1:]
        return len(others) > 1 and all(map(str.isdecimal, others))

    def fit(self) -> Fit:
        lines = self.sample()
        return Fit.POSSIBLE if sum(not _NO_ID.search(line) for line in lines) > len(lines) * 2 / 3 else Fit.NONE

    def entry(self, number: int, line: str) -> TraceEntry | Skip:
        if len(line.split(maxsplit=1)) > 1:
            raise ValueError("expected one id, with no space in it")
        if number == 1 and self._are_numbers and not line.isdecimal():
            return Skip(number, "taken for a heading, since the ids below it are numbers", damaged=False)
        return TraceEntry(number, line)
