"""Reads a long delimited table in columns: CSV and its relatives, and the logs whose `#Fields` line names them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.common.tables.base import Rows, TextTable
from edgebed.common.tables.rows import HEADER_WITHIN, BadQuote, filled_rows, split_rows
from edgebed.common.tables.skips import Skip
from edgebed.common.tables.text import Block, Column, Text, as_mask, matching

_FIELDS_LINE = r'(?i)^"?#\s*fields(?::|[\t,;])'
_UNIT_SEPARATOR = "\x1f"  # stands in for "::", since pyarrow takes one character


class Delimited(TextTable):
    """Splits delimited text: by pyarrow where all rows of a block are alike, and otherwise by `split_rows`."""

    has_quotes = True

    def __init__(
        self, text: Text, delimiter: str, headings: Sequence[str], header_line: int = 0, is_open_ended: bool = False
    ) -> None:
        super().__init__(text)
        self.delimiter, self.headings, self.header_line = delimiter, headings, header_line
        self._is_open_ended = is_open_ended
        self._header = self.head.lines[header_line - self.head.first].as_py() if header_line else ""
        self._bad_quote: BadQuote | None = None  # a bad quote in the latest block

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        for block in self.text:
            yield self.split(block, wanted)
            if self._bad_quote:
                following = next(self.text, None) if self._bad_quote.is_unclosed else None
                if following is None:
                    raise BadInput(f"{self.text.path}, {self._bad_quote}")
                self.text.unread(block.part(self._bad_quote.line) + following)

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        self._bad_quote = None
        if block.first <= self.header_line:
            block = block.part(self.header_line + 1)
        if self._header and self._header.encode() in block.data:  # files that were joined
            block = block.without(as_mask(pc.equal(block.lines, self._header)))
        if b"#" in block.data and b"\n# " in b"\n" + block.data:  # a name may start with # too, but with no space
            block = block.without(matching(block.lines, "^# "))
        has_quotes = self.has_quotes and b'"' in block.data
        if self.delimiter == " " and not has_quotes:
            return self._from_cells(block, wanted, pc.ascii_split_whitespace(block.lines), block.numbers)
        return self._split_by_pyarrow(block, wanted, has_quotes) or self._split_by_row(block, wanted)

    def _split_by_pyarrow(self, block: Block, wanted: Sequence[str], has_quotes: bool) -> Rows | None:
        """Returns None unless every line is one row of the header's width."""
        data, delimiter = block.data, self.delimiter
        if delimiter == " " or (has_quotes and (data.count(b'"') % 2 or b' "' in data)):
            return None
        if delimiter == "::":
            data, delimiter = data.replace(b"::", _UNIT_SEPARATOR.encode()), _UNIT_SEPARATOR
        names = list(map(str, range(len(self.headings))))
        places = [str(self.headings.index(name)) for name in wanted]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter, quote_char='"' if has_quotes else False, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(places, pa.string()), include_columns=places
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(block):
            return None
        columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]
        if b" " in data or (delimiter != "\t" and b"\t" in data) or not data.isascii():
            columns = list(map(pc.utf8_trim_whitespace, columns))
        return Rows(dict(zip(wanted, columns, strict=True)), block.numbers, block=block)

    def _split_by_row(self, block: Block, wanted: Sequence[str]) -> Rows:
        lines, cells, offsets = [], [], [0]
        try:
            for row in split_rows(block.texts(), self.delimiter, block.first, self.has_quotes):
                lines.append(row.line)
                cells += row.cells
                offsets.append(len(cells))
        except BadQuote as fault:
            self._bad_quote = fault
        rows = pa.ListArray.from_arrays(offsets, pa.array(cells, pa.string()))
        return self._from_cells(block, wanted, rows, np.array(lines, np.int64))

    def _from_cells(self, block: Block, wanted: Sequence[str], rows: Column, lines: NDArray[np.int64]) -> Rows:
        """Fills up the short rows. A long one is damaged, unless the rest of it is empty."""
        cells, offsets, width = rows.values, rows.offsets.to_numpy(), len(self.headings)
        firsts, ends = offsets[:-1], offsets[1:]
        filled = np.concatenate([[0], np.cumsum(as_mask(pc.not_equal(cells, "")))])
        is_long = (filled[ends] > filled[np.minimum(firsts + width, ends)]) & (not self._is_open_ended)
        damaged = [
            Skip(line, f"has {count} fields, where {width} are expected")
            for line, count in zip(lines[is_long].tolist(), (ends - firsts)[is_long].tolist(), strict=True)
        ]
        firsts, ends, columns = firsts[~is_long], ends[~is_long], {}
        for name in wanted:
            places = firsts + self.headings.index(name)
            columns[name] = cells.take(pa.array(places, mask=places >= ends)).fill_null("")
        return Rows(columns, lines[~is_long], damaged, block)


class Directives(Delimited):
    """Reads W3C's and Zeek's logs. Lines that start with # are no rows. A later `#Fields` may name other columns."""

    def __init__(self, text: Text) -> None:
        head = text.head()
        place = int(np.argmax(matching(head.lines, _FIELDS_LINE)))
        headings = self._headings(head, place)
        below = head.lines[place:].filter(~matching(head.lines[place:], '^"?#|^$'))[:20].to_pylist()

        def fitting_rows(delimiter: str) -> int:
            return sum(len(row.cells) == len(headings) for row in filled_rows(below, delimiter))

        # CloudFront separates its headings with spaces, and its cells with tabs.
        delimiter = max("\t ,;|", key=fitting_rows)
        super().__init__(text, delimiter, headings, head.first + place)
        self.has_quotes = delimiter != "\t"

    @staticmethod
    def are_in(head: Block) -> bool:
        return bool(matching(head.lines[:HEADER_WITHIN], _FIELDS_LINE).any())

    @staticmethod
    def _headings(block: Block, place: int) -> list[str]:
        return re.findall(r'[^\s,;|"]+', re.sub(_FIELDS_LINE, "", block.lines[place].as_py()).casefold())

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        for block in self.text:
            yield self.split(block, wanted)
            change = self._change_in(block)
            if change is not None:
                self.text.unread(block.part(change))
                self.following = Directives(self.text)
                return

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        block = block.part(block.first, self._change_in(block))
        rows = super().split(block.without(matching(block.lines, '^"?#')) if b"#" in block.data else block, wanted)
        if self._bad_quote:
            raise BadInput(f"{self.text.path}, {self._bad_quote}")
        return rows

    def _change_in(self, block: Block) -> int | None:
        """Returns the first line that names other columns."""
        places = np.flatnonzero(matching(block.lines, _FIELDS_LINE)).tolist() if b"#" in block.data else []
        return next((block.first + place for place in places if self._headings(block, place) != self.headings), None)
