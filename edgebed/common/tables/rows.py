"""Splits delimited text into rows, and finds its delimiter and its header."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from edgebed.common.tables.values import is_number, number_in

DELIMITERS = (",", "\t", ";", "|", "::", " ")  # a space stands for any run of white space
HEADER_WITHIN = 50  # lines

# A function of this type rates a row as a header: 0 if it is none, 1 if it may be one, and more for each further sign.
Rating = Callable[[list[str]], int]

_PREVIEW_LINES = 2 * HEADER_WITHIN
_RARE_IN_VALUES = ("\t", ";", "|")
_QUOTED = re.compile(r'"[^"]*"')
_CELL_BETWEEN_SPACES = re.compile(r'"((?:[^"\\]|\\.|""){0,9999})"(?!\S)|(\S+)')
_UNIT = re.compile(r"(?i)[\[(]?([mµun]?s|sec|min|[kmg]?i?b|[kmg]?bytes|[kmg]?(?:bits?/s|b/s|bps)|k?m|deg|%)[\])]?")
_COMMENT_MARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)+\s*")  # a spreadsheet's #REF! is a value


class Row(NamedTuple):
    """A row's cells, with no space around them."""

    line: int
    last_line: int  # a quoted cell may hold line breaks
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return bool(self.cells and _COMMENT_MARK.match(self.cells[0]))


class BadQuote(Exception):
    """The row that starts on this line has a quote that is misplaced, or that is never closed."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}. Check the quotes from this line on.")
        self.line = line
        self.is_unclosed = "end of data" in cause


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1, has_quotes: bool = True) -> Iterator[Row]:
    """Yields every row, even an empty one. The lines have no line ends, and `first` is the number of the first."""
    numbered = enumerate(lines, first)
    lenient = csv.reader([], delimiter="," if delimiter in (" ", "::") else delimiter, skipinitialspace=True).dialect
    for number, line in numbered:
        last_line, quotes = number, line.count('"') if has_quotes and len(delimiter) == 1 else 0
        try:
            if delimiter == " ":
                cells = [quoted or bare for quoted, bare in _CELL_BETWEEN_SPACES.findall(line)]
            elif not quotes:
                cells = line.split(delimiter)
            elif quotes % 2 == 0:
                cells = next(csv.reader([line], lenient))
            else:  # a stray quote would swallow the lines below it, so a row that goes on must follow CSV's rules
                rest = chain([line], (text for _, text in numbered))
                reader = csv.reader((f"{text}\n" for text in rest), lenient, strict=True)
                cells = next(reader)
                last_line += reader.line_num - 1
        except csv.Error as error:
            raise BadQuote(number, str(error)) from None
        yield Row(number, last_line, list(map(str.strip, cells)))


class Preview:
    """Holds the first rows of a text, split by each delimiter that the text may have."""

    def __init__(self, lines: Sequence[str], delimiter: str | None = None) -> None:
        lines = lines[:_PREVIEW_LINES]
        delimiters = [delimiter] if delimiter else _likeliest_first(lines)
        self.delimiter = delimiters[0]
        self.splits = {mark: filled_rows(lines, mark) for mark in delimiters}
        self._default = delimiter or DELIMITERS[0]

    @property
    def rows(self) -> list[Row]:
        return self.splits[self.delimiter]

    def find_header(self, rate: Rating) -> Row | None:
        """Returns the row that is rated best, and settles on its delimiter. A header may be written as a comment."""
        header, best_rating = None, 0
        for delimiter, rows in self.splits.items():
            for place, row in enumerate(rows):
                if row.line > HEADER_WITHIN:
                    break
                headings = _as_headings(row, delimiter)
                if len(row.cells) == 1 and delimiter != self._default:
                    continue
                rating = rate(headings)
                if rating > best_rating and self._is_above_a_table(headings, delimiter, place, is_sure=rating > 1):
                    header, best_rating, self.delimiter = row._replace(cells=headings), rating, delimiter
        return header and _with_units(header, [row for row in self.rows if row.line > header.line])

    def _is_above_a_table(self, headings: list[str], delimiter: str, place: int, is_sure: bool) -> bool:
        """Returns whether rows like these headings follow. A title or a row of data may hold a known word too."""
        above, below = self.splits[delimiter][:place], self.splits[delimiter][place + 1 :]
        if delimiter == " ":
            has_its_width = not below or any(len(row.cells) == len(headings) for row in below)
            return is_sure and has_its_width and not _has_another_delimiter(headings)
        if is_sure:
            return True
        if len(headings) == 1:
            wide = [row for mark, rows in self.splits.items() if mark != " " for row in rows if len(row.cells) > 1]
            return not above and len(wide) <= len(below) / 8
        is_first = not any(any(row.cells[1:]) for row in above)
        return is_first and all(len(row.cells) == len(headings) for row in below[:1])


def filled_rows(lines: Sequence[str], delimiter: str, first: int = 1) -> list[Row]:
    """Returns the rows that have something in them. A line with a bad quote is passed over, as it may be a title."""
    rows = []
    try:
        for row in split_rows(lines[first - 1 :], delimiter, first):
            if any(row.cells):
                rows.append(row)
    except BadQuote as fault:
        rows += filled_rows(lines, delimiter, fault.line + 1)
    return rows


def _as_headings(row: Row, delimiter: str) -> list[str]:
    first, *others = (" ".join(cell.split()) for cell in row.cells)
    if mark := _COMMENT_MARK.match(first):
        first = first[mark.end() :]
    return others if delimiter == " " and not first else [first, *others]


def _with_units(header: Row, below: Sequence[Row]) -> Row:
    """Adds a row of units that stands between the header and the numbers to the header."""
    if len(below) < 2 or any(re.search(r"\d", cell) for cell in below[0].cells):
        return header
    headings = list(header.cells)
    for place, (heading, cell, value) in enumerate(zip(header.cells, below[0].cells, below[1].cells, strict=False)):
        unit = _UNIT.fullmatch(cell)
        if unit and number_in(value) is not None:
            headings[place] = (
                heading if unit[1].lower() in re.split(r"[^\w/]|_", heading.lower()) else f"{heading} ({unit[1]})"
            )
            header = Row(header.line, below[0].last_line, headings)
    return header


def _likeliest_first(lines: Sequence[str]) -> list[str]:
    """Sorts the delimiters. The right one gives rows of one width, and leaves the most numbers whole."""
    unquoted = _QUOTED.sub("quoted", "\n".join(lines)).split("\n")
    even_rows, share_of_numbers = {}, {}
    for delimiter in DELIMITERS:
        rows = [row.cells for row in split_rows(unquoted, delimiter, has_quotes=False) if not row.is_comment]
        rows = [cells for cells in rows if len(cells) > 1 and not (delimiter == " " and _has_another_delimiter(cells))]
        even_rows[delimiter] = max(Counter(map(len, rows)).values(), default=0)
        filled = [cell for cells in rows for cell in cells if cell]
        share_of_numbers[delimiter] = sum(map(is_number, filled)) / max(1, len(filled))

    def likelihood(delimiter: str) -> tuple[bool, bool, float]:
        fits = even_rows[delimiter] > 0.7 * max(even_rows.values())
        return fits, fits and delimiter in _RARE_IN_VALUES, share_of_numbers[delimiter]

    return sorted(DELIMITERS, key=likelihood, reverse=True)


def _has_another_delimiter(words: Sequence[str]) -> bool:
    """Returns whether the spaces only follow another delimiter, as in "a, b, c"."""
    return any(word.endswith((",", ";", "|")) for word in words)
