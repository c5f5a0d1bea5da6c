"""Counts the lines of a trace that were skipped, and refuses a file that is mostly damaged."""

from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.workloads.trace.formats.base import Skip

_SHOWN = 3
_GIVE_UP_AFTER = 10_000


class Skips:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.format, self.unit = "text", "line"
        self.guesses: list[str] = []  # a wrong one may be why lines cannot be read
        self.requests = 0  # read so far
        self.count = 0
        self._damaged_count = 0
        self._damaged: list[Skip] = []
        self._left_out: list[Skip] = []

    def add(self, skip: Skip) -> None:
        self.count += 1
        if not skip.damaged:
            self._left_out = self._left_out or [skip]
            return
        self._damaged_count += 1
        if len(self._damaged) < _SHOWN:
            self._damaged.append(skip)
        if self._damaged_count >= _GIVE_UP_AFTER:
            self.refuse_if_mostly_damaged()

    def refuse_if_mostly_damaged(self) -> None:
        if self._damaged_count > (self.requests + self.count) / 2:
            first, guesses = self._damaged[0], "".join(f" Note: {guess}." for guess in self.guesses)
            raise BadInput(
                f"{self.path}, {self.unit} {first.line}: {first.reason}. Most {self.unit}s cannot be read as "
                f"{self.format}. Correct them, or set workload.format.{guesses}"
            )

    def about(self) -> str:
        examples = "; ".join(f"{self.unit} {skip.line}: {skip.reason}" for skip in self._damaged + self._left_out)
        return f"{self.unit}s skipped: {self.count:,} ({examples})"

    def hint(self) -> str:
        """To end a message about too few requests."""
        return f" Note the {self.about()}." if self.count else ""
