"""Finds delimited text's header, or else how its rows are split."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from edgebed.common.tables.values import cells_of
from edgebed.workloads.trace.formats import FORMATS, Format
from edgebed.workloads.trace.headings import candidates, declared_for, plain
from edgebed.workloads.trace.options import FIELDS

_HEADER_WITHIN = 50
_LONGEST_GUESSED = 10_000
_QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def split_rows(lines: Sequence[str], delimiters: Sequence[str]) -> list[Row]:
    """Each of the first lines that has something in it, split in each way that it may be meant."""
    return [
        Row(number, delimiter, cells)
        for number, line in enumerate(lines[:_HEADER_WITHIN], 1)
        for delimiter in delimiters
        if (delimiter == delimiters[0] or delimiter in _QUOTED.sub("", line))
        and any(cells := cells_of(line, delimiter))
    ]


def find_header(rows: Sequence[Row], objects: Collection[str], others: Collection[str]) -> Row | None:
    """The row with the most known headings. The user has named the object's columns, or others."""
    best, most = None, (0, 0)
    for row in rows:
        if row.delimiter == " ":
            row = _between_spaces(rows, row)
        if not row.cells or sum(map(len, row.cells)) > _LONGEST_GUESSED:
            continue
        names = list(map(plain, row.cells))
        words = [name for name in names if name and not name[0].isdigit()]
        known = sum(bool(candidates(words, field)) for field in FIELDS) + sum(name in others for name in names)
        if (len(words) > 1 and declared_for(words)) or any(name in objects for name in names):
            score = 2, known
        elif sum(name[:1].isdigit() for name in names) >= known:
            continue
        elif candidates(names, "object", known > 1) and (known > 1 or _stands_alone(rows, row)):
            score = 1, known
        else:
            continue
        if (score[1] + score[0], score[0]) > most:
            best, most = row._replace(cells=names), (score[1] + score[0], score[0])
    return best


def _between_spaces(rows: Sequence[Row], header: Row) -> Row:
    """Prose has spaces too, so these cells are a header only if a row below has as many."""
    widths = {len(row.cells) for row in rows if row.line > header.line and row.delimiter == " "}
    cells = header.cells[1:] if header.cells[0] == "#" and len(header.cells) - 1 in widths else header.cells
    has_tabs = any(row.line == header.line and row.delimiter == "\t" and len(row.cells) > 1 for row in rows)
    is_sound = (
        (len(cells) in widths or not widths) and not has_tabs and not any(cell.endswith((",", ";")) for cell in cells)
    )
    return header._replace(cells=cells if is_sound else [])


def _stands_alone(rows: Sequence[Row], header: Row) -> bool:
    """A row with a single known heading could be a title, or data."""
    below = [row for row in rows if row.line > header.line and row.delimiter != " "]
    if len(header.cells) == 1:
        return header.line == rows[0].line and sum(len(row.cells) > 1 for row in below) <= len(below) / 8
    following = next((row for row in below if row.delimiter == header.delimiter), header)
    is_first = not any(
        any(row.cells[1:]) for row in rows if row.line < header.line and row.delimiter == header.delimiter
    )
    return is_first and header.delimiter != " " and len(following.cells) == len(header.cells)


def bare_fits(rows: Sequence[Row]) -> Iterator[tuple[str, str, bool]]:
    """The formats whose fields most lines have, each with the delimiter, and whether that may be chance."""
    count = len({row.line for row in rows if not row.cells[0].startswith("#")})
    for name, format in FORMATS.items():
        delimiter, fitting = best_delimiter(rows, format)
        if format.fields and len(fitting) >= max(count / 2, 1) and (not format.plausible or format.plausible(fitting)):
            may_be_chance = format.plausible is not None and not delimiter.isspace()
            if not may_be_chance or len(fitting) > 0.9 * count:
                yield name, delimiter, may_be_chance


def best_delimiter(rows: Sequence[Row], format: Format) -> tuple[str, list[list[str]]]:
    """With the rows that it splits into the format's fields."""
    fitting: dict[str, list[list[str]]] = {}
    for row in rows if format.fields else ():
        patterns = [*format.fields.values(), *[format.further] * (len(row.cells) - len(format.fields))]
        cells = row.cells + [""] * (len(patterns) - len(row.cells))
        if all(re.fullmatch(pattern, cell, re.I | re.A) for pattern, cell in zip(patterns, cells, strict=True)):
            fitting.setdefault(row.delimiter, []).append(cells)
    # A tab is white space too, and that also reads the lines which have both.
    best = max(fitting, key=lambda one: (len(fitting[one]), one == " "), default=None)
    if best == "\t" and format.further:
        return " ", fitting[best]
    return (best, fitting[best]) if best else (usual_split(rows)[0], [])


def usual_split(rows: Sequence[Row]) -> tuple[str, int]:
    """The delimiter that most lines have, and the width of its widest row."""
    widths: dict[str, list[int]] = {}
    for row in rows:
        if len(row.cells) > 1:
            widths.setdefault(row.delimiter, []).append(len(row.cells))
    if not widths:
        return rows[0].delimiter if rows else ",", 1
    most = max(map(len, widths.values()))
    best = max(widths, key=lambda one: (len(widths[one]) > 0.8 * most, one not in (" ", "::"), max(widths[one])))
    return best, max(widths[best])
