"""Splits the small tables that describe networks, as people type or save them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from edgebed.common.errors import BadInput
from edgebed.common.tables.values import cells_of, is_number
from edgebed.common.textfile import opened

MOST_CHARACTERS = 20_000_000
HEADER_WITHIN = 50

_DELIMITERS = "\t;|, "  # in order of preference
_SAMPLE = 100
_LONGEST_QUOTE = 160

_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?: ?[^\W\d][\w/]*| ?%)?")
_WITH_POINT = re.compile(r"[-+]?\d+\.\d+")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}(?!\d)")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)+")  # but not a spreadsheet's #REF!
_LATE_COMMENT = re.compile(r"\s#\s.*")


class Row(NamedTuple):
    line: int
    fields: list[str]  # with no empty ones at the end
    is_comment: bool  # which may still be the header


def whole_text(path: Path) -> str:
    """JSON often comes as one line, longer than `read_lines` takes."""
    with opened(path) as content:
        text = content.text.read(MOST_CHARACTERS + 1)
    if len(text) > MOST_CHARACTERS:
        raise BadInput(f"{path}: has over {MOST_CHARACTERS:,} characters. Check that this is the right file.")
    if "\0" in text:
        raise BadInput(f"{path}: holds binary data. Give a text file.")
    return text


def rows_in(
    lines: Sequence[str], path: Path, rules_out_thousands: Callable[[list[str]], bool] | None = None
) -> list[Row]:
    """Those with something in them, with decimal points. A header may rule out that "9,000" has a thousands' mark."""
    sample = [line for line in lines[: 10 * _SAMPLE] if line.strip() and not _COMMENT.match(line)][:_SAMPLE]
    rows, delimiter = [], max(_DELIMITERS, key=lambda one: _fit([_split(line, one) for line in sample]))
    for number, line in enumerate(lines, 1):
        mark = _COMMENT.match(line)
        fields = _split(line[mark.end() :] if mark else line, delimiter)
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            rows.append(Row(number, fields, bool(mark)))
    is_sure = rules_out_thousands and any(rules_out_thousands(row.fields) for row in rows[:HEADER_WITHIN])
    commas, points = (_fields_like(form, rows) for form in (_DECIMAL_COMMA, _WITH_POINT))
    # Where commas are decimal, or semicolons suggest so, a point may separate thousands.
    for found in () if is_sure else (commas, points if commas or delimiter == ";" else []):
        if found and all(_MAYBE_THOUSANDS.match(row.fields[at]) for row, at in found):
            row, at = found[0]
            raise BadInput(
                f"{path}, line {row.line}: {brief(row.fields[at])} may have decimals or thousands. "
                "Save the numbers with no separator of thousands, or with a fourth decimal."
            )
    for row, at in commas:
        row.fields[at] = row.fields[at].replace(",", ".")
    return rows


def by_heading(header: Row, rows: Sequence[Row], path: Path) -> list[tuple[int, dict[str, str]]]:
    """The rows below the header, each with its line. A header that is repeated is passed over."""
    headings = header.fields
    for heading, count in Counter(filter(None, map(str.lower, headings))).items():
        if count > 1:
            raise BadInput(f"{path}, line {header.line}: two columns are named {brief(heading)!r}. Rename one.")
    found = []
    for line, fields, is_comment in rows:
        if line > header.line and not is_comment and fields != headings:
            if len(fields) > len(headings):
                raise BadInput(
                    f"{path}, line {line}: has {len(fields)} fields, where {len(headings)} are expected. "
                    "Put quotes around a value that holds the separator."
                )
            found.append((line, dict(zip(headings, fields, strict=False))))
    return found


def brief(text: str) -> str:
    """The start of a text that may quote the file, made fit for a terminal."""
    line = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_QUOTE])
    return line + ("…" if len(text) > _LONGEST_QUOTE else "")


def _fields_like(form: re.Pattern[str], rows: Sequence[Row]) -> list[tuple[Row, int]]:
    data = (row for row in rows if not row.is_comment)
    return [(row, at) for row in data for at, text in enumerate(row.fields) if form.fullmatch(text)]


def _split(line: str, delimiter: str) -> list[str]:
    return cells_of(_LATE_COMMENT.sub("", line) if delimiter == " " else line, delimiter)


def _fit(rows: Sequence[Sequence[str]]) -> tuple[int, float]:
    """The right delimiter gives rows of one width. Where two do, it leaves more numbers whole."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    fields = [field for row in rows for field in row if field]
    return max(widths.values(), default=0), sum(map(is_number, fields)) / max(1, len(fields))
