"""Reads a table that is small enough to hold whole, such as a list of links or a log of throughput."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from edgebed.common.errors import BadInput, brief
from edgebed.common.tables.rows import BadQuote, Preview, Rating, Row, split_rows
from edgebed.common.tables.values import TOTALS, AmbiguousNumber, marks_of_thousands, number_in

_NUMBER_AND_UNIT = re.compile(r"(.{0,60}\d)( ?(?:[^\W\d]|%)[^\d\s]*)?")
_ROWS_COMPARED = 100


class NamedRow(NamedTuple):
    """A row below the header."""

    line: int
    values: dict[str, str]  # by heading


class SmallTable:
    """Holds a whole table. `rows` may start with a title or the header, and has no empty row, comment or total."""

    def __init__(self, lines: Sequence[str], path: Path, rate: Rating) -> None:
        self.path = path
        preview = Preview(lines)
        self.header = preview.find_header(rate)
        self._delimiter = preview.delimiter
        try:
            first = self.header.line if self.header else 1
            rows = list(split_rows(lines[first - 1 :], self._delimiter, first))
        except BadQuote as fault:
            raise BadInput(f"{path}, {fault}") from None
        for row in [*rows, self.header] if self.header else rows:
            self._trim(row.cells)
        self.rows = [row for row in rows if row.cells and not row.is_comment]
        if self.header and self.rows and self.rows[-1].cells[0] in TOTALS:
            self.rows.pop()

    def _trim(self, cells: list[str]) -> None:
        if self._delimiter == " " and "#" in cells[1:]:  # a comment at the end of a line
            del cells[cells.index("#", 1) :]
        while cells and not cells[-1]:
            cells.pop()

    def records(self, header: Row) -> list[NamedRow]:
        """Returns the rows below this header. Short rows are filled up, and a repeated header is passed over."""
        headings = header.cells
        for heading, count in Counter(heading.lower() for heading in headings if heading).items():
            if count > 1:
                raise BadInput(
                    f"{self.path}, line {header.line}: two columns are named {brief(heading)!r}. Rename one."
                )
        records = []
        for line, _, cells in self.rows:
            if line <= header.last_line or [" ".join(cell.split()) for cell in cells] == headings:
                continue
            if len(cells) > len(headings):
                raise BadInput(
                    f"{self.path}, line {line}: has {len(cells)} fields, where {len(headings)} are expected. "
                    "Put quotes around a value that holds the separator."
                )
            records.append(NamedRow(line, dict.fromkeys(headings, "") | dict(zip(headings, cells, strict=False))))
        return records

    def make_numbers_plain(self, records: Sequence[NamedRow], heading: str, has_thousands: bool = True) -> None:
        """Rewrites a column's numbers with a decimal point and no other mark. A unit stays behind its number."""
        matches = [(record, _NUMBER_AND_UNIT.fullmatch(record.values[heading])) for record in records]
        cells = [(record, match[1], match[2] or "") for record, match in matches if match]
        numbers = [number for _, number, _ in cells]
        beside = (cell for record in records[:_ROWS_COMPARED] for cell in record.values.values())
        try:
            thousands = marks_of_thousands(numbers, self._delimiter, beside=beside) if has_thousands else ""
        except AmbiguousNumber as doubt:
            line = cells[numbers.index(doubt.text)][0].line
            raise BadInput(f"{self.path}, line {line}: {doubt}.") from None
        for record, text, unit in cells:
            if not text.isdecimal() and (number := number_in(text, thousands)) is not None:
                record.values[heading] = f"{number!r}".removesuffix(".0") + unit
