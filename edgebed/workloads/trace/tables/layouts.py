"""Tells which row of delimited text is a trace's header, or which format a file with no header has."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from edgebed.common.tables.rows import Preview, Row
from edgebed.workloads.trace.formats import FORMATS, Format
from edgebed.workloads.trace.headings import candidates, declared_for, plain
from edgebed.workloads.trace.options import FIELDS

_LONGEST_HEADER = 10_000  # characters


class BareFit(NamedTuple):
    """A format whose fields most rows have."""

    name: str
    delimiter: str
    may_be_chance: bool


def rate_header(cells: list[str], columns: Mapping[str, str]) -> int:
    """Counts the headings that are known, or that the user names in `columns`. One of them must be the object's."""
    if sum(map(len, cells)) > _LONGEST_HEADER:
        return 0
    names = list(map(plain, cells))
    words = [name for name in names if name and not name[0].isdigit()]
    known = sum(bool(candidates(words, field)) for field in FIELDS)
    known += sum(name in _headings_in(columns.values()) for name in names)
    objects = _headings_in([columns.get("object", "object")])
    if not objects.isdisjoint(names) or (len(words) > 1 and declared_for(words)):
        return known + 2
    numbers = sum(name[:1].isdigit() for name in names)
    if numbers >= known or not candidates(names, "object", by_their_ends=known > 1):
        return 0
    return known + 1 if known > 1 else 1


def _headings_in(texts: Collection[str]) -> set[str]:
    return {plain(heading) for text in texts for heading in (text, *text.split("+")) if heading}


def bare_fits(preview: Preview) -> Iterator[BareFit]:
    count = sum(not row.is_comment for row in preview.rows)
    for name, format in FORMATS.items():
        if not format.fields:
            continue
        delimiter = delimiter_for(format, preview)
        fitting = _fitting(format, preview.splits.get(delimiter, []))
        if len(fitting) < max(count / 2, 1) or (format.plausible and not format.plausible(fitting)):
            continue
        may_be_chance = format.plausible is not None and not delimiter.isspace()
        if not may_be_chance or len(fitting) > 0.9 * count:
            yield BareFit(name, delimiter, may_be_chance)


def delimiter_for(format: Format, preview: Preview) -> str:
    """Returns the delimiter that splits most rows into the format's fields."""
    counts = {delimiter: len(_fitting(format, rows)) for delimiter, rows in preview.splits.items()}
    best = max(counts, key=counts.__getitem__)
    # A space stands for a tab too, and so it also reads the lines that have both.
    return " " if counts[best] and counts[best] == counts.get(" ") else best


def _fitting(format: Format, rows: list[Row]) -> list[list[str]]:
    fitting = []
    for row in rows:
        patterns = [*format.fields.values(), *[format.further] * (len(row.cells) - len(format.fields))]
        cells = row.cells + [""] * (len(patterns) - len(row.cells))
        if all(re.fullmatch(pattern, cell, re.I | re.A) for pattern, cell in zip(patterns, cells, strict=True)):
            fitting.append(cells)
    return fitting
