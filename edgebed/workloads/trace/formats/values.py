"""Numbers and times in a trace's fields. A ValueError gives the reason for skipping the line."""

import math
import re
from datetime import datetime, timezone
from decimal import Decimal
from functools import lru_cache

from pydantic import TypeAdapter, ValidationError

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")

_WHOLE = re.compile(r"\+?(\d{1,15})(?:[.,]0{1,2})?")
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d{1,20})?[eE]\+?(?:0?\d|1[0-4])")
_DATETIME = TypeAdapter(datetime)
# strptime would read the months in the machine's own language.
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"(?:[ T:]+(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
_OTHER_DATES = [
    re.compile(date + _CLOCK)
    for date in (
        r"(?P<day>\d\d?)[-/ ](?P<month>[A-Za-z]{3})[-/ ](?P<year>\d{4})",
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    )
]
_EITHER_ORDER = re.compile(r"\d\d?[-/]\d\d?[-/]\d\d")
_DIGITS_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)")
# The least number that as seconds since 1970 would lie beyond the year 5000, ticks in a second, a heading's last word.
_UNITS = {"nanoseconds": (1e17, 1e9, "ns"), "microseconds": (1e14, 1e6, "us"), "milliseconds": (1e11, 1e3, "ms")}
_SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2049


def whole_number(text: str, what: str) -> int:
    if text.isdecimal() and len(text) <= 15:
        return int(text)
    # "8.000" is refused: it is 8 in one country and 8000 in the next.
    if match := _WHOLE.fullmatch(text):
        return int(match[1])
    if _SCIENTIFIC.fullmatch(text) and (number := Decimal(text.replace(",", "."))) == int(number):
        return int(number)
    raise ValueError(f"{what} {text[:40]!r} is not a whole number from 0 up, written without separators")


class TimeParser:
    """Reads one file's times. The column's heading, or else the first number, sets the unit for all."""

    def __init__(self, decimal_comma: bool, notes: list[str], heading: str = "") -> None:
        self._decimal_comma = decimal_comma
        self._notes = notes
        self._heading = heading
        self._ticks_per_second: float | None = None

    def seconds(self, text: str) -> float:
        if not text.isascii():
            text = text.replace("\uff0e", ".")  # float reads full-width digits, but not their point
        try:
            ticks = float(text.replace(",", ".") if self._decimal_comma else text)
        except ValueError:
            ticks = math.nan
        if not abs(ticks) < 1e20:
            return date_seconds(text)
        if 1.9e13 < ticks < 2.1e13 and self._ticks_per_second is None and (date := _DIGITS_DATE.fullmatch(text)):
            return date_seconds("{}-{}-{}T{}:{}:{}".format(*date.groups()))
        if self._ticks_per_second is None:
            self._ticks_per_second = self._unit_of(ticks)
        return ticks / self._ticks_per_second

    def _unit_of(self, ticks: float) -> float:
        for name, (_, per_second, short) in _UNITS.items():
            if re.search(rf"[\W_]{short}\W*$", self._heading):
                self._notes.append(f"times are read as {name}, as their heading says")
                return per_second
        for name, (least, per_second, _) in _UNITS.items():
            if ticks >= least:
                self._notes.append(f"times are read as {name} since 1970")
                return per_second
        if _SPREADSHEET_DAYS[0] <= ticks < _SPREADSHEET_DAYS[1]:
            self._notes.append(
                f"times are read as seconds. If {ticks:g} is a spreadsheet's count of days, save the column as dates"
            )
        return 1.0


@lru_cache(maxsize=256)  # neighbouring lines of a log share their second
def date_seconds(text: str) -> float:
    """Since 1970. A date with no time zone is in UTC."""
    for spelling in (text, _as_iso(text)):
        if ISO_DATE.match(spelling):
            try:
                moment = _DATETIME.validate_python(spelling)
            except ValidationError:
                continue
            return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    if _EITHER_ORDER.match(text):
        raise ValueError(f"time {text[:40]!r} may have the day or the month first, unlike 2008-01-29T14:30:00")
    raise ValueError(f"time {text[:40]!r} is neither seconds, like 12.5, nor a date, like 2008-01-29T14:30:00")


def _as_iso(text: str) -> str:
    """Empty unless it is a date that can be read in only one way."""
    for form in _OTHER_DATES:
        if match := form.fullmatch(text):
            part = match.groupdict("")
            month = _MONTHS.index(name) + 1 if (name := part["month"].lower()) in _MONTHS else name
            zone = part["zone"].replace(":", "").ljust(5, "0") if part["zone"].startswith(("+", "-")) else ""
            return f"{part['year']}-{month:0>2}-{part['day']:0>2}T{part['hour']:0>2}{part['rest'] or ':00'}{zone}"
    return ""
