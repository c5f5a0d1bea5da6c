"""Dates as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timezone
from itertools import pairwise
from typing import Literal

from pydantic import TypeAdapter, ValidationError

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
SPREADSHEET_DAYS = (36_526, 54_789)  # a spreadsheet's numbers for the days of 2000 to 2049
MOST_SECONDS = 1e11  # since 1970. That is beyond the year 5000

DateOrder = Literal["day first", "month first"] | None

_DATETIME = TypeAdapter(datetime)
# strptime would read the months in the machine's own language.
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY, _DAY, _YEAR = r"\[?(?:[A-Z]{3,9},? )?", r"(?P<day>\d\d?)", r"(?P<year>\d{4})"
_MONTH, _MONTH_NAME = r"(?P<month>\d\d?)", r"(?P<month>[A-Z]{3})[A-Z]{0,6}\.?"
_CLOCK = (
    r"(?:[ T:,_@]+(?P<hour>\d\d?)(?:[:. ](?P<minute>\d\d?)(?:[:. ](?P<second>\d\d?)(?P<fraction>[.,]\d+)?)?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?(?: UTC)?)?\]?"
)
_CLEAR = [
    re.compile(rf"{_WEEKDAY}{_DAY}[-/ ]{_MONTH_NAME}[-/ ]{_YEAR}{_CLOCK}"),
    re.compile(rf"{_YEAR}[-/. ]{_MONTH}[-/. ]{_DAY}{_CLOCK}"),
    re.compile(rf"{_DAY}\.{_MONTH}\.{_YEAR}{_CLOCK}"),
    re.compile(rf"{_WEEKDAY}{_MONTH_NAME} +{_DAY},? {_YEAR}{_CLOCK}"),
    re.compile(rf"{_WEEKDAY}{_MONTH_NAME} +{_DAY}{_CLOCK} {_YEAR}"),
]
_ORDERED: dict[DateOrder, list[re.Pattern[str]]] = {
    "day first": [re.compile(rf"{_DAY}[-/]{_MONTH}[-/]{_YEAR}{_CLOCK}")],
    "month first": [re.compile(rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}{_CLOCK}")],
}
_CODES = (
    (r"^\d{4}([-/.])\d\d?\1\d\d?", r"%Y\1%m\1%d"),
    (r"^\d\d?([-/.])\d\d?\1\d{4}", r"%d\1%m\1%Y"),
    (r"^\d\d?([-/.])\d\d?\1\d\d", r"%d\1%m\1%y"),
    (r"^\d\d:\d\d(?=[.,])", "%M:%S"),
    (r"\d\d?:\d\d", "%H:%M"),
    (r":\d\d", ":%S"),
    (r"(?<=%S[.,])\d{1,6}", "%f"),
    (r"[-+]\d\d:?\d\d$", "%z"),
    (r"(?i)[AP]M", "%p"),
)
_DIGITS_DATE = re.compile(r"(199\d|20[0-4]\d)(\d\d)(\d\d)(?:[T_ -]?(\d\d):?(\d\d)?:?(\d\d(?:\.\d+)?)?Z?)?")
_LEAST_TICKS = {"ns": 1.6e17, "filetime": 1e17, "us": 1e14, "ms": MOST_SECONDS}
_EITHER_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d\d")


def order_of(sample: Iterable[str]) -> DateOrder:
    """Returns the order of dates like 13/05/2024, if a number above 12 shows it."""
    pairs = [match.groups() for text in sample if (match := _EITHER_ORDER.match(text))]
    first, second = (any(int(pair[place]) > 12 for pair in pairs) for place in (0, 1))
    return None if first == second else "day first" if first else "month first"


def date_seconds(text: str, order: DateOrder = None) -> float:
    """Returns the seconds since 1970. A date with no time zone is in UTC."""
    for spelling in (text, _as_iso(text, order)):
        if ISO_DATE.match(spelling):
            try:
                moment = _DATETIME.validate_python(spelling)
            except ValidationError:
                continue
            return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    if _EITHER_ORDER.match(text) and not order:
        raise ValueError(f"time {text[:40]!r} may have the day or the month first")
    raise ValueError(f"time {text[:40]!r} is neither seconds nor a date like 2008-01-29T14:30:00")


def spelt_out(text: str) -> str:
    """Rewrites a date in digits, such as 20240301143000. Returns any other text as it is."""
    match = _DIGITS_DATE.fullmatch(text)
    return "{}-{}-{}T{}:{}:{}".format(*match.groups("00")) if match else text


def unit_since_1970(ticks: float) -> str | None:
    """Returns the unit of a time that is too large to be seconds."""
    return next((unit for unit, least in _LEAST_TICKS.items() if ticks >= least), None)


def skips_at_sixty(numbers: Iterable[float]) -> bool:
    """Returns whether numbers go from 959 straight to 1000, as a clock's digits do and a count does not."""
    distinct = sorted(set(numbers))
    steps = pairwise(distinct)
    return all(number % 100 < 60 for number in distinct) and any(a % 100 == 59 and b - a == 41 for a, b in steps)


def layouts_like(text: str) -> list[str]:
    """Returns the layouts for `strptime` that fit a date or a time of day which cannot be read without one."""
    layout = text
    for part, code in _CODES:
        layout = re.sub(part, code, layout, count=1)
    layout = layout.replace("%H", "%I") if "%p" in layout else layout
    swapped = re.sub("%d(.)%m", r"%m\1%d", layout)
    return [] if layout == text or re.search(r"\d", layout) else list(dict.fromkeys([layout, swapped]))


def is_date(text: str) -> bool:
    """Returns whether a text is a date, with either the day or the month first."""
    for order in _ORDERED:
        with suppress(ValueError):
            date_seconds(text, order)
            return True
    return False


def _as_iso(text: str, order: DateOrder) -> str:
    """Rewrites a date that can be read in only one way. Returns "" for any other text."""
    for form in (*_CLEAR, *_ORDERED.get(order, ())):
        if match := form.fullmatch(text.upper()):
            part = match.groupdict("")
            name = part["month"].lower()
            month = _MONTHS.index(name) + 1 if name in _MONTHS else name
            zone = part["zone"].replace(":", "").ljust(5, "0") if part["zone"].startswith(("+", "-")) else ""
            hour = int(part["hour"]) % 12 + (12 if part["half"] == "PM" else 0) if part["half"] else part["hour"]
            clock = f"{hour:0>2}:{part['minute']:0>2}:{part['second']:0>2}{part['fraction']}"
            return f"{part['year']}-{month:0>2}-{part['day']:0>2}T{clock}{zone}"
    return ""
