"""Counts the lines of a trace that were skipped, and refuses a file that is mostly damaged."""

from collections.abc import Sequence
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.common.tables.text import Skip

_SHOWN = 3
_GIVE_UP_AFTER = 10_000


class Skips:
    """Of one file."""

    def __init__(self, path: Path) -> None:
        self.path = path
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

    def add_binary(self, skips: Sequence[Skip]) -> None:
        """Count lines that are no text. A file that starts with many of them is refused at once."""
        self.add_damaged(skips)
        self.refuse_if_mostly_damaged(is_at_the_end=False)

    def add_left_out(self, lines: Sequence[int], reason: str) -> None:
        """Sound lines that are no requests."""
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
                f"{self.format}. Correct them, or set workload.format.{guesses}"
            )

    def about(self) -> str:
        shown = [*self._damaged, *(Skip(line, reason) for reason, line in self._left_out.items())]
        examples = "; ".join(f"{self.unit} {skip.line}: {skip.reason}" for skip in shown)
        return f"{self.unit}s skipped: {self.count:,} ({examples})"
