"""Delimited text: CSV and its relatives, fields between spaces, and the logs whose `#Fields` line names them."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgebed.common.errors import BadInput
from edgebed.common.tables.base import Rows, TextTable
from edgebed.common.tables.text import Block, Column, Skip, Text, as_mask, matching
from edgebed.common.tables.values import cells_of

DELIMITERS = (",", ";", "\t", "|", "::", " ")

_FIELDS_LINE = r'(?i)^"?#\s*fields(?::|[\t,;])'
_UNIT_SEPARATOR = "\x1f"  # stands in for "::"


class _Unended(NamedTuple):
    """A quote that is wrong, or that the block does not close."""

    line: int
    error: str


class Delimited(TextTable):
    has_quotes = True

    def __init__(
        self, text: Text, delimiter: str, headings: Sequence[str], header_line: int = 0, is_open_ended: bool = False
    ) -> None:
        super().__init__(text)
        self.delimiter, self.headings, self.header_line = delimiter, headings, header_line
        self._is_open_ended = is_open_ended
        self._mark = _UNIT_SEPARATOR if delimiter == "::" else delimiter
        self._header = self.head.lines[header_line - self.head.first].as_py() if header_line else ""
        self._unended: _Unended | None = None

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        for block in self.text:
            yield self.split(block, wanted)
            if unended := self._unended:
                if "end of data" not in unended.error or (following := next(self.text, None)) is None:
                    raise BadInput(
                        f"{self.text.path}, line {unended.line}: {unended.error}. Check the quotes from this line on."
                    )
                self.text.unread(block.part(unended.line) + following)

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        self._unended = None
        if block.first <= self.header_line:
            block = block.part(self.header_line + 1)
        if self._header and self._header.encode() in block.data:  # files that were joined
            block = block.without(as_mask(pc.equal(block.lines, self._header)))
        if self.delimiter == "::":
            block = Block(block.data.replace(b"::", self._mark.encode()), block.first)
        has_quotes = self.has_quotes and b'"' in block.data
        if self._mark != " " and (rows := self._regular(block, wanted, has_quotes)):
            return rows
        if self._mark == " " and has_quotes:
            return self._ragged(block, wanted, pa.array([cells_of(line, " ") for line in block.texts()], _CELLS))
        if self._mark == " ":
            return self._ragged(block, wanted, pc.ascii_split_whitespace(block.lines))
        return self._quoted(block, wanted)

    def _regular(self, block: Block, wanted: Sequence[str], has_quotes: bool) -> Rows | None:
        """If every line is one row of the header's width."""
        data, mark = block.data, self._mark
        if has_quotes and (data.count(b'"') % 2 or b' "' in data):
            return None
        places = [str(self.headings.index(name)) for name in wanted]
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=list(map(str, range(len(self.headings))))
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=mark, quote_char='"' if has_quotes else False, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(places, pa.string()), include_columns=places
                ),
            )
            if table.num_rows == len(block):
                columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]
                if b" " in data or (mark != "\t" and b"\t" in data) or not data.isascii():
                    columns = list(map(pc.utf8_trim_whitespace, columns))
                return Rows(dict(zip(wanted, columns, strict=True)), block.numbers, block=block)
        return None

    def _quoted(self, block: Block, wanted: Sequence[str]) -> Rows:
        """pyarrow drops rows of another width, and cannot say on which line a row begins."""
        quote = '"' if self.has_quotes else None
        lines = (f"{line}\n" for line in block.texts())
        reader = csv.reader(lines, delimiter=self._mark, skipinitialspace=True, strict=True, quotechar=quote)
        rows, starts = [], [block.first]
        try:
            for row in reader:
                rows.append(row)
                starts.append(block.first + reader.line_num)
        except csv.Error as error:
            self._unended = _Unended(starts[-1], str(error))
        return self._ragged(block, wanted, pa.array(rows, _CELLS), starts[:-1])

    def _ragged(self, block: Block, wanted: Sequence[str], rows: Column, starts: list[int] | None = None) -> Rows:
        """Short rows are filled up. Long ones are damaged, unless the rest is empty."""
        lines = block.numbers if starts is None else np.array(starts, np.int64)
        cells, offsets, width = pc.utf8_trim_whitespace(rows.values), rows.offsets.to_numpy(), len(self.headings)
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


_CELLS = pa.list_(pa.string())


class Directives(Delimited):
    """W3C's and Zeek's logs. Lines that start with # are no rows, and a later `#Fields` may name other columns."""

    def __init__(self, text: Text) -> None:
        head = text.head()
        place = int(np.argmax(matching(head.lines, _FIELDS_LINE)))
        headings = self._headings(head, place)
        below = head.lines[place:].filter(~matching(head.lines[place:], '^"?#|^$'))[:20].to_pylist()
        # CloudFront separates its headings with spaces, and its cells with tabs.
        delimiter = max("\t ,;|", key=lambda mark: sum(len(cells_of(line, mark)) == len(headings) for line in below))
        super().__init__(text, delimiter, headings, head.first + place)
        self.has_quotes = delimiter != "\t"

    @staticmethod
    def are_in(head: Block) -> bool:
        return bool(matching(head.lines[:50], _FIELDS_LINE).any())

    @staticmethod
    def _headings(block: Block, place: int) -> list[str]:
        return re.findall(r'[^\s,;|"]+', re.sub(_FIELDS_LINE, "", block.lines[place].as_py()).casefold())

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        for block in self.text:
            yield self.split(block, wanted)
            if (change := self._change_in(block)) is not None:
                self.text.unread(block.part(change))
                self.following = Directives(self.text)
                return

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        block = block.part(block.first, self._change_in(block))
        rows = super().split(block.without(matching(block.lines, '^"?#')) if b"#" in block.data else block, wanted)
        if self._unended:
            raise BadInput(f"{self.text.path}, line {self._unended.line}: {self._unended.error}. Check this line.")
        return rows

    def _change_in(self, block: Block) -> int | None:
        places = np.flatnonzero(matching(block.lines, _FIELDS_LINE)).tolist() if b"#" in block.data else []
        return next((block.first + one for one in places if self._headings(block, one) != self.headings), None)
