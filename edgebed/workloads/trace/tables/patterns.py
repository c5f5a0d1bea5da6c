"""Lines that a regular expression splits: logs with one layout, and bare ids."""

import re
from collections.abc import Sequence
from functools import cached_property

import pyarrow.compute as pc

from edgebed.common.tables.base import Rows, TextTable
from edgebed.common.tables.text import Block, Column, Skip, Text, as_mask, matching
from edgebed.workloads.trace.formats import Format

_OPTIONAL = ("host", "forwarded", "range", "cache_control", "cache_status")


def lines_fitting(head: Block, pattern: str) -> int:
    return int(matching(head.lines, pattern).sum())


def best_fitting(head: Block, patterns: Sequence[str]) -> str | None:
    """The first that fits about as many lines as any. A looser one must not win by a damaged line."""
    counts = [lines_fitting(head, pattern) for pattern in patterns]
    return next((one for one, count in zip(patterns, counts, strict=True) if count > 0.7 * max(counts)), None)


class Patterned(TextTable):
    def __init__(self, text: Text, format: Format) -> None:
        super().__init__(text)
        self.pattern = best_fitting(self.head, format.lines) or format.lines[0]
        self.headings = list(re.compile(self.pattern).groupindex)

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        parts = pc.extract_regex(block.lines, self.pattern)
        fits = as_mask(parts.is_valid())
        parts = parts.filter(fits)
        columns = self.completed(
            {group.name: parts.field(group.name) for group in parts.type}, block.lines.filter(fits)
        )
        expected = ", ".join(name for name in self.headings if name not in _OPTIONAL)
        damaged = [Skip(line, f"expected {expected}") for line in block.numbers[~fits].tolist()]
        return Rows({name: columns[name] for name in wanted}, block.numbers[fits], damaged, block)

    def completed(self, groups: dict[str, Column], lines: Column) -> dict[str, Column]:
        """The columns of the lines that fit."""
        return groups


class Ids(Patterned):
    @staticmethod
    def fit(head: Block) -> bool:
        lines = head.lines.filter(~matching(head.lines, "^#|^$"))
        return bool((~matching(lines, r"[\s,;|]|::|^[<{\[]")).sum() > len(lines) * 2 / 3)

    @cached_property
    def _title_line(self) -> int:
        """A first word above numbers is no id."""
        rows = super().split(self.head, ["object"])
        is_number = matching(rows.columns["object"], r"^(?:\d+|\*)$")
        return int(rows.lines[0]) if len(is_number) > 2 and is_number[1:].all() and not is_number[0] else 0

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        is_title = block.numbers == self._title_line
        rows = super().split(block.without(is_title) if is_title.any() else block, wanted)
        if is_title.any():
            rows.block = block
            rows.damaged = [skip for skip in rows.damaged if skip.line != self._title_line]
            rows.damaged.append(Skip(self._title_line, "taken for a heading, since the ids below it are numbers"))
        return rows
