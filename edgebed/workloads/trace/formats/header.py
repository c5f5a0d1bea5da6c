"""Finds a table's delimiter and header, and guesses what unfamiliar headings mean."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

FIELDS = ("object", "time", "size", "cell", "client")

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_LONGEST_GUESSED = 10_000
_PLACE = re.compile(r"@[1-9]\d{0,3}")
_IGNORED = re.compile(r"(?:(?<=time)|(?<=timestamp)|(?<=ts)|(?<=epoch))[\W_]{1,3}[mun]s\W*$|[\W_]")
# Without case, punctuation or a time's unit. A cell is never guessed, since others' cell ids do not count from 0.
_USUAL_HEADINGS = {
    "object": re.compile(r"(object|obj|content|video|movie|item|file)(id|name)?|(request)?(url|uri|path)|key|lb[an]"),
    "time": re.compile(r"(request|req|arrival|unix)?(time|timestamp|ts|epoch)(s|sec|seconds|utc)?|datetime|date"),
    "size": re.compile(r"(object|obj|content|file)?size(b|bytes|inbytes)?|bytes|contentlength"),
    "client": re.compile(r"(client|user)(id|ip)?|ip|remoteaddr"),
}


class Header(NamedTuple):
    line: int  # 0 if the file has none
    delimiter: str
    names: list[str]
    is_guessed: bool = False


def plain(name: str) -> str:
    return name.strip().lstrip("#\ufeff").strip().casefold()


def find_header(first_lines: Sequence[str], columns: Mapping[str, str]) -> Header | None:
    wanted = plain(columns.get("object", "object"))
    if named := next((row for row in _rows(first_lines, _DELIMITERS) if wanted in row.names), None):
        return named
    if "object" not in columns:
        return _guess_header(first_lines)
    if all(map(_PLACE.fullmatch, columns.values())):
        widest = max(_rows(first_lines, _DELIMITERS + " "), key=_width, default=None)
        if widest:
            return Header(0, widest.delimiter, [f"@{place}" for place in range(1, len(widest.names) + 1)])
    return None


def candidates(names: Sequence[str], field: str) -> list[str]:
    """The headings that may stand for this field."""
    if field in names:
        return [field]
    usual = _USUAL_HEADINGS.get(field)
    found = [name for name in names if usual and usual.fullmatch(_IGNORED.sub("", name))]
    # An id may just as well number the rows, so it is the last resort.
    return ["id"] if field == "object" and not found and "id" in names else found


def missing_header(first_lines: Sequence[str], columns: Mapping[str, str]) -> str:
    start = next((line.strip()[:80] for line in first_lines if line.strip()), "")
    return (
        f"found no header with a column named {columns.get('object', 'object')!r}. The file starts with {start!r}. "
        'Name your own column, with --column object=url or in [workload]: columns = { object = "url" }. '
        'If there is no header, give its place, like "@2".'
    )


def _guess_header(first_lines: Sequence[str]) -> Header | None:
    """The row with the most headings that are known. One with a single known heading could be a title, or data."""
    rows = list(_rows([line if len(line) < _LONGEST_GUESSED else "" for line in first_lines], _DELIMITERS + " "))
    best, most = None, 0
    for row in rows:
        if candidates(row.names, "object"):
            known = sum(bool(candidates(row.names, field)) for field in FIELDS)
            below = next((other for other in rows if other.line > row.line and other.delimiter == row.delimiter), row)
            is_first = all(len(other.names) < 2 for other in rows if other.line < row.line)
            is_sound = known > 1 or (is_first and row.delimiter != " " and len(row.names) == len(below.names))
            if is_sound and known > most and (len(row.names) > 1 or _is_one_column(rows, row)):
                best, most = row._replace(is_guessed=True), known
    return best


def _is_one_column(rows: Sequence[Header], header: Header) -> bool:
    below = [row for row in rows if row.line > header.line and row.delimiter != " "]
    return header.line == rows[0].line and sum(len(row.names) > 1 for row in below) <= len(below) / 8


def _width(row: Header) -> tuple[bool, int]:
    return row.delimiter != " " and len(row.names) > 1, len(row.names)


def _rows(first_lines: Sequence[str], delimiters: str) -> Iterator[Header]:
    """Each line that has something in it, split in each way."""
    for number, line in enumerate(first_lines[:_HEADER_WITHIN], 1):
        for delimiter in delimiters:
            try:
                names = list(map(plain, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])))
            except csv.Error:
                continue
            if any(names):
                yield Header(number, delimiter, names)
