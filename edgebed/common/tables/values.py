"""The one rule for missing values and numbers, as people type them and spreadsheets save them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_MISSING_WORDS = "- -- – — ? na n/a n.a. <na> nan null (null) none nil unknown undefined \\n (empty)"
_SPREADSHEET_ERRORS = "#n/a #div/0! #value! #ref! #num! #name? #null!"
MISSING = frozenset(["", *_MISSING_WORDS.split(), *_SPREADSHEET_ERRORS.split()])
TOTALS = ("Total", "TOTAL", "Grand Total", "Sum", "Average")  # what a spreadsheet calls its last row
_NUMBER = re.compile(r"[-+]?(?:\d{1,30}(?:[.,]\d{0,30})?|[.,]\d{1,30})(?:[eE][-+]?\d{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' _\u2019])\d{3}(?:\1\d{3}){0,5}(?:(?!\1)[.,]\d{1,20})?")


class Ambiguous(Exception):
    """A column has two readings, so skipping a line would not do. The message gives the cause and the fix."""


class AmbiguousNumber(Ambiguous):
    """Nothing shows whether the mark in this number separates decimals or thousands."""

    def __init__(self, text: str) -> None:
        super().__init__(
            f"{text} may have decimals or thousands. "
            "Save the numbers with no separator of thousands, or with a fourth decimal"
        )
        self.text = text


def is_unknown(value: object) -> bool:
    return str(value).strip().casefold() in MISSING


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def number_in(text: str, thousands: str = "") -> float | None:
    """Reads a number, or returns None. `thousands` has the marks that are no decimal mark in a number like 2,000."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    is_plain = is_number(text)
    if thousands or not is_plain:
        grouped = _GROUPED.fullmatch(text)
        if grouped and (grouped[1] in thousands or not is_plain):
            return float(text.replace(grouped[1], "").replace(",", "."))
    return float(text.replace(",", ".")) if is_plain else None


def marks_of_thousands(
    column: Sequence[str], delimiter: str = "", is_whole: bool = False, beside: Iterable[str] = ()
) -> str:
    """Returns the marks that separate thousands in a column, since "8.000" is 8 in one country and 8000 in the next.

    The column's own values decide, or else those `beside` it in the table, or else the table's delimiter.
    """
    for text in column:
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped[1] in ",." and not is_number(text):  # as in 1,250.5 or 1.234.567
            return grouped[1]
    doubtful = [text for text in column if is_number(text) and _GROUPED.fullmatch(text)]
    decimal_marks = _decimal_marks_in(column)
    if is_whole and not decimal_marks:
        if doubtful and all(text.endswith(".000") for text in column):
            raise AmbiguousNumber(doubtful[0])
        return ",."
    if not doubtful:
        return "." if decimal_marks == {","} else "," if decimal_marks or delimiter == "," else ""
    decimal_marks = decimal_marks or _decimal_marks_in(beside) or (set() if delimiter == ";" else {"."})
    # Beside a plain 950, a quoted "8,400" does not have three decimals.
    is_quoted_thousands = delimiter == "," and "," not in decimal_marks and any(map(str.isdecimal, column))
    for text in doubtful:
        if text[-4] not in decimal_marks and not is_quoted_thousands:
            raise AmbiguousNumber(text)
    return "" if "," in decimal_marks else ","


def _decimal_marks_in(texts: Iterable[str]) -> set[str]:
    """Returns the marks of numbers such as 0.5 and 12,25, which cannot separate thousands."""
    clear = [text for text in texts if is_number(text) and not _GROUPED.fullmatch(text)]
    return {mark for mark in ",." if any(mark in text for text in clear)}
