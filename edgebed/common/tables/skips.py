"""Counts the lines of a table that were skipped, and refuses a file that is mostly damaged."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from edgebed.common.errors import BadInput

_SHOWN = 3
_GIVE_UP_AFTER = 10_000


class Skip(NamedTuple):
    """A line that was not used, and why."""

    line: int
    reason: str


class Skips:
    """Counts one file's lines that are damaged, and those that are left out on purpose."""

    def __init__(self, path: Path, format_key: str) -> None:
        self.path, self._format_key = path, format_key
        self.format, self.unit = "text", "line"
        self.guesses: list[str] = []  # a wrong one may be why lines cannot be read
        self.used = 0  # lines so far
        self.count = 0
        self._damaged_count = 0
        self._damaged: list[Skip] = []
        self._left_out: dict[str, int] = {}  # the first line for each reason

    def add_damaged(self, skips: Sequence[Skip]) -> None:
        self.count += len(skips)
        self._damaged_count += len(skips)
        self._damaged = sorted([*self._damaged, *skips])[:_SHOWN]

    def add_left_out(self, lines: Sequence[int], reason: str) -> None:
        """Counts lines that can be read, but are not wanted."""
        self.count += len(lines)
        if lines:
            self._left_out.setdefault(reason, lines[0])

    def refuse_if_mostly_damaged(self, is_at_the_end: bool) -> None:
        if self._damaged_count > (self.used + self.count) / 2 and (
            is_at_the_end or self._damaged_count >= _GIVE_UP_AFTER
        ):
            first, guesses = self._damaged[0], "".join(f" Note: {guess}." for guess in self.guesses)
            raise BadInput(
                f"{self.path}, {self.unit} {first.line}: {first.reason}. Most {self.unit}s cannot be read as "
                f"{self.format}. Correct them, or set {self._format_key}.{guesses}"
            )

    def about(self) -> str:
        shown = [*self._damaged, *(Skip(line, reason) for reason, line in self._left_out.items())]
        examples = "; ".join(f"{self.unit} {skip.line}: {skip.reason}" for skip in shown)
        return f"{self.unit}s skipped: {self.count:,} ({examples})"
