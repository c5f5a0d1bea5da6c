"""Reads lines that a regular expression splits, as in a log with a fixed layout."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from edgebed.common.tables.base import Rows, TextTable
from edgebed.common.tables.skips import Skip
from edgebed.common.tables.text import Block, Column, Text, as_mask, matching


def best_fitting(head: Block, patterns: Sequence[str]) -> str | None:
    """Returns the first pattern that fits about as many lines as any. A looser one must not win by a damaged line."""
    counts = [matching(head.lines, pattern).sum() for pattern in patterns]
    return next((pattern for pattern, count in zip(patterns, counts, strict=True) if count > 0.7 * max(counts)), None)


class Patterned(TextTable):
    """Splits lines by the pattern that fits best. The pattern's groups are the headings."""

    def __init__(self, text: Text, patterns: Sequence[str]) -> None:
        super().__init__(text)
        self.pattern = best_fitting(self.head, patterns) or patterns[0]
        self.headings = list(re.compile(self.pattern).groupindex)

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        parts = pc.extract_regex(block.lines, self.pattern)
        fits = as_mask(parts.is_valid())
        parts = parts.filter(fits)
        columns = self.completed(
            {group.name: parts.field(group.name) for group in parts.type}, block.lines.filter(fits)
        )
        expected = ", ".join(self.headings[:5])
        damaged = [Skip(line, f"expected {expected}") for line in block.numbers[~fits].tolist()]
        return Rows({name: columns[name] for name in wanted}, block.numbers[fits], damaged, block)

    def completed(self, groups: dict[str, Column], lines: Column) -> dict[str, Column]:
        """Returns the columns of the lines that fit. A subclass may find more in them than the groups."""
        return groups
