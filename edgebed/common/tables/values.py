"""The cells of a table, as people type or save them. Traces, lists of links and logs of throughput all have such."""

import csv
import re
import unicodedata
from collections.abc import Sequence

GROUPED = re.compile(r"[1-9]\d{0,2}([,.' _\u2019])\d{3}(?:\1\d{3}){0,5}(?:(?!\1)[.,]\d{1,9})?")

_UNKNOWN = frozenset(
    ["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "unknown", "\\n", "(empty)"]
)
_NUMBER = re.compile(r"[-+]?(?:\d{1,30}(?:[.,]\d{0,30})?|[.,]\d{1,30})(?:[eE][-+]?\d{1,2})?")
_SPACED_CELL = re.compile(r'"((?:[^"\\]|\\.|""){0,9999})"(?!\S)|(\S+)')


def cells_of(line: str, delimiter: str) -> list[str]:
    """A space stands for any white space. A line that cannot be split is one cell."""
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if len(delimiter) > 1:
        return line.strip().split(delimiter)
    try:
        return list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])))
    except csv.Error:
        return [line]


def is_unknown(value: object) -> bool:
    return str(value).strip().casefold() in _UNKNOWN


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def number_in(text: str, thousands: str = "") -> float | None:
    """`thousands` has the marks that are no decimal mark in a number like 2,000."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")
    is_plain = _NUMBER.fullmatch(text)
    if (thousands or not is_plain) and (match := GROUPED.fullmatch(text)) and (match[1] in thousands or not is_plain):
        return float(text.replace(match[1], "").replace(",", "."))
    return float(text.replace(",", ".")) if is_plain else None


def marks_of_thousands(sample: Sequence[str]) -> str | None:
    """As far as the values themselves show them."""
    for text in sample:
        grouped, is_plain = GROUPED.fullmatch(text), _NUMBER.fullmatch(text)
        if grouped and not is_plain and grouped[1] in ",.":
            return grouped[1]
        if is_plain and not grouped and ("," in text or "." in text):
            return "." if "," in text else ","
    return None
