"""Reads the times of a table, as seconds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgebed.common.dates import (
    MOST_SECONDS,
    SPREADSHEET_DAYS,
    date_seconds,
    is_date,
    layouts_like,
    order_of,
    skips_at_sixty,
    spelt_out,
    unit_since_1970,
)
from edgebed.common.tables.amounts import Values, each_distinct
from edgebed.common.tables.languages import in_english
from edgebed.common.tables.text import Column, joined
from edgebed.common.tables.values import Ambiguous, marks_of_thousands, number_in
from edgebed.common.units import MILLISECONDS
from edgebed.workloads.trace.formats import Format
from edgebed.workloads.trace.headings import fraction_unit, unit_in
from edgebed.workloads.trace.options import CLOCK_UNITS, TICKS_PER_SECOND, ReadingOptions

_UNIT_NAMES = {
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
    "min": "minutes",
    "h": "hours",
    "d": "days",
    "filetime": "Windows file times",
    "hhmm": "hours and minutes",
    "hhmmss": "hours, minutes and seconds",
}
_FILETIME_TO_1970_S = 11_644_473_600
_DAY_S = 86_400
_YEAR_1990_S = 631_152_000
_SPREADSHEET_TO_1970_S = 25_569 * _DAY_S

_LOG_LAYOUT = "%d/%b/%Y:%H:%M:%S %z"
_DATES_TRIED = 200
_SHORT_DATE = re.compile(r"\d\d[0-3]\d[0-3]\d")
_SPELL_IT = 'workload.time_format takes its layout, like "%d/%m/%Y %H:%M"'
_DAYS_AND_CLOCK = re.compile(r"(\d{1,5}) days?,? (.+)")  # as pandas writes a duration
_CLOCK_DIGITS = re.compile(r"(?:[01]\d|2[0-3])(?:[0-5]\d){1,2}")


class TimeReader:
    """Reads a table's times as seconds.

    A time is the sum of up to three parts: a day, the time itself, and a fraction of a second.
    """

    def __init__(
        self, sample: Mapping[str, Sequence[str]], options: ReadingOptions, format: Format, delimiter: str
    ) -> None:
        """Settles how to read the times from `sample`, which has the first values of their columns, by heading."""
        self._is_guessed = "time" not in options.columns
        self._day = self._fraction = None
        headings, layout = list(sample), options.time_format

        def clock(headings: Sequence[str], unit: str | None, is_of_a_day: bool = False) -> _TimePart:
            values = _joined_texts(sample[heading] for heading in headings)
            unit = unit or (None if layout else _unit_of_a_count(headings, values))
            thousands = marks_of_thousands(values, delimiter)
            return _TimePart(headings, values, unit, layout, thousands, is_of_a_day, format.is_a_kind_of_table)

        if len(headings) > 1 and not options.time_unit and (unit := fraction_unit(headings[-1])):
            self._fraction = clock([headings.pop()], unit)
        unit = options.time_unit or unit_in(headings[-1], "time") or format.time_unit
        if len(headings) > 1 and not layout and _is_added_to_a_day(sample, headings):
            self._day, headings = clock(headings[:-1], None), headings[-1:]
        if len(headings) == 1 and not (unit or layout):
            unit = _unit_of_clock_digits(headings[0], sample[headings[0]], has_a_day=bool(self._day))
        self._time = clock(headings, unit, is_of_a_day=bool(self._day))
        self.notes = [part.note for part in (self._day, self._time) if part and part.note]
        self._latest = np.empty((2, 0))  # the day and the time of the last row so far
        has_only_hours = bool(layout and re.search("%[HI]", layout) and not re.search("%[djcx]", layout))
        self._wraps_at_midnight = not self._day and (has_only_hours or unit in CLOCK_UNITS)
        self._last_time, self._days = np.empty(0), 0
        self._are_since_1970: bool | None = None

    def read(self, columns: Mapping[str, Column]) -> Values:
        parts = [part.read(columns) for part in (self._day, self._time, self._fraction) if part]
        faults = {place: reason for part in reversed(parts) for place, reason in part.faults.items()}
        if self._day and self._is_guessed:
            self._require_times_of_day(np.delete([parts[0].numbers, parts[1].numbers], list(faults), axis=1))
        times = reduce(np.add, [part.numbers for part in parts])
        if self._wraps_at_midnight:
            times = self._past_midnight(times, list(faults))
        if self._are_since_1970 is None and len(times):
            self._are_since_1970 = bool(np.median(times) > _YEAR_1990_S)
        if self._are_since_1970:
            faults = dict.fromkeys(np.flatnonzero(times < _DAY_S).tolist(), "its clock was not set") | faults
        return Values(times, faults)

    def _past_midnight(self, times: NDArray[np.float64], faulty: list[int]) -> NDArray[np.float64]:
        """Adds the days to times of day.

        With no date, a time of day that steps back by over 12 hours is of the next day.
        """
        sound = np.delete(np.arange(len(times)), faulty)
        steps = np.diff(times[sound], prepend=self._last_time if len(self._last_time) else times[sound[:1]])
        # A row may be logged a little late, and so from before midnight after one from behind it.
        days = self._days + np.cumsum((steps < -_DAY_S / 2).astype(int) - (steps > _DAY_S - 600))
        if len(sound):
            self._last_time, self._days = times[sound[-1:]], days[-1]
        times[sound] += days * _DAY_S
        return times

    def _require_times_of_day(self, days_and_times: NDArray[np.float64]) -> None:
        """Refuses a time beside a day that does not start again at midnight.

        The first rows may all be of one day. Only midnight shows whether the time beside it starts again.
        """
        days, times = both = np.hstack([self._latest, days_and_times])
        self._latest = both[:, -1:]
        runs_on = (np.diff(days) == _DAY_S) & (np.diff(times) >= 0) & (np.diff(times) < 60)
        if runs_on.any() or times.max(initial=0) > _DAY_S:
            assert self._day
            day, time = self._day.headings[0], self._time.headings[0]
            raise Ambiguous(
                f"{time} may not count seconds from the start of each {day}. If it is the whole time, set "
                f'columns = {{ time = "{time}" }}. Otherwise set time = "{day}+{time}" there, or a workload.time_unit'
            )


def _is_added_to_a_day(sample: Mapping[str, Sequence[str]], headings: Sequence[str]) -> bool:
    """Returns whether the last column is a time that is added to a day.

    The last column is added to those before it if either holds numbers, unless they spell a date together.
    """
    if _are_numbers(sample[headings[-1]]) and in_english(headings[-1]) not in ("day", "hour", "minute", "second"):
        return True
    is_one_date = _are_dates(_joined_texts(sample[heading] for heading in headings))
    return len(headings) == 2 and not is_one_date and any(_are_numbers(sample[heading]) for heading in headings)


def _unit_of_a_count(headings: Sequence[str], values: Sequence[str]) -> str | None:
    """Returns the unit of small numbers under a heading such as `day` or `hour`."""
    heading = "+".join(map(in_english, headings))
    if max(map(len, values), default=0) < 6:
        return {"day": "d", "date": "d", "hour": "h"}.get(heading)
    if heading == "date" and all(map(_SHORT_DATE.fullmatch, values)):
        raise Ambiguous(
            f'date {values[0]!r} may be a count, or a date. Set workload.time_format = "%y%m%d", '
            "or a workload.time_unit"
        )
    return None


def _unit_of_clock_digits(heading: str, values: Sequence[str], has_a_day: bool) -> str | None:
    """Tells a time of day such as 0930 or 143000 from a count of seconds, and asks where it may be either."""
    digits = list(dict.fromkeys(filter(None, values)))
    if in_english(heading) in ("hour", "sec", "seconds"):
        return None
    if has_a_day and len(digits) > 1 and all(re.fullmatch(r"0([.,]\d+)?", text) for text in digits):
        raise Ambiguous(f'time {digits[-1]!r} may be seconds, or a part of a day. Set workload.time_unit = "s" or "d"')
    width = 4 if max(map(len, digits), default=0) <= 4 else 6
    if not digits or not all(_CLOCK_DIGITS.fullmatch(text.zfill(width)) for text in digits):
        return None
    unit = "hhmm" if width == 4 else "hhmmss"
    has_one_width = all(len(text) == width for text in digits)
    is_padded = has_one_width and any(text.startswith("0") for text in digits)
    if unit in heading or (has_a_day and (is_padded or (has_one_width and width == 6))):
        return unit
    if has_a_day or is_padded or skips_at_sixty(map(int, digits)):
        raise Ambiguous(
            f'time {digits[-1]!r} may be seconds, or a time of day. Set workload.time_unit = "s", "hhmm" or "hhmmss"'
        )
    return None


class _TimePart:
    """Reads one part of a time from its columns. The first values set the unit for all."""

    def __init__(
        self,
        headings: Sequence[str],
        sample: Sequence[str],
        unit: str | None,
        layout: str | None,
        thousands: str,
        is_of_a_day: bool,
        may_be_a_sheet: bool,
    ) -> None:
        self.headings, self.note = headings, ""
        self._layout, self._thousands, self._order = layout, thousands, order_of(sample)
        self._day = "1970-01-01 " if is_of_a_day else ""
        numbers = {text: number for text in sample if (number := number_in(text, thousands)) is not None}
        ticks, digits = sorted(numbers.values()), list(numbers)
        self._are_digits_dates = not unit and _are_dates(digits)
        is_spreadsheets = bool(ticks) and SPREADSHEET_DAYS[0] <= ticks[0] and ticks[-1] < SPREADSHEET_DAYS[1]
        if self._are_digits_dates and not layout:
            self.note = f"times like {digits[0]} are read as dates. workload.time_unit changes that"
        elif ticks and not (unit or layout or is_of_a_day):
            if is_spreadsheets and may_be_a_sheet:
                raise Ambiguous(
                    f"time {digits[0]!r} may be seconds, or a spreadsheet's count of days. "
                    'Set workload.time_unit = "s" or "d"'
                )
            unit = unit_since_1970(ticks[len(ticks) // 2])
        if unit in _UNIT_NAMES and ticks:
            self.note = f"times are read as {_UNIT_NAMES[unit]}"
        self._unit = unit or "s"
        self._are_days = unit == "d" and is_spreadsheets
        self._most_ticks = MOST_SECONDS * TICKS_PER_SECOND.get(self._unit, 1)

    def read(self, columns: Mapping[str, Column]) -> Values:
        column = joined([columns[heading] for heading in self.headings])
        if not (self._layout or self._are_digits_dates):
            if self._thousands != "." and (ticks := _as_floats(column, self._most_ticks)) is not None:
                return Values(self._from_ticks(ticks), {})
            with suppress(pa.ArrowInvalid):
                return Values(pc.strptime(column, _LOG_LAYOUT, "s").cast(pa.int64()).to_numpy().astype(float), {})
            for zone in ("UTC", None):
                with suppress(pa.ArrowInvalid):
                    nanoseconds = pc.cast(column, pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
                    return Values(nanoseconds // 1000 / 1e6, {})
        return each_distinct(column, self._seconds, np.float64)

    def _from_ticks(self, ticks: Any) -> Any:
        if self._unit in CLOCK_UNITS:
            digits = ticks * 100 if self._unit == "hhmm" else ticks
            return digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
        seconds = ticks / TICKS_PER_SECOND[self._unit]
        if self._are_days:
            return np.round(seconds - _SPREADSHEET_TO_1970_S, 3)  # a spreadsheet keeps only milliseconds
        return seconds - _FILETIME_TO_1970_S if self._unit == "filetime" else seconds

    def _seconds(self, text: str) -> float:
        if self._layout:
            try:
                moment = datetime.strptime(text, self._layout)
            except ValueError:
                raise ValueError(f"time {text[:40]!r} does not fit workload.time_format") from None
            return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
        if not self._are_digits_dates and (ticks := number_in(text, self._thousands)) is not None:
            if abs(ticks) >= self._most_ticks:
                raise ValueError(
                    f"time {text[:40]!r} is too large for the unit of the other times, or of workload.time_unit"
                )
            return float(self._from_ticks(ticks))
        if text.endswith("s") and not self._day:
            return MILLISECONDS.read(text) / 1000
        if duration := _DAYS_AND_CLOCK.fullmatch(text):
            return _DAY_S * int(duration[1]) + date_seconds(f"1970-01-01 {duration[2]}")
        try:
            return date_seconds(self._day + spelt_out(text), self._order)
        except ValueError as fault:
            layouts = " or ".join(f'"{layout}"' for layout in layouts_like(text[:40]))
            advice = f"Set workload.time_format to {layouts}" if layouts and not self._day else _SPELL_IT
            raise ValueError(f"{fault}. {advice}") from None


def _joined_texts(columns: Iterable[Sequence[str]]) -> list[str]:
    return [" ".join(row).strip() for row in zip(*columns, strict=True)]


def _as_floats(column: Column, limit: float) -> NDArray[np.float64] | None:
    with suppress(pa.ArrowInvalid):
        numbers: NDArray[np.float64] = column.cast(pa.float64()).to_numpy()
        if (np.abs(numbers) < limit).all():
            return numbers
    return None


def _are_numbers(texts: Sequence[str]) -> bool:
    return sum(number_in(text) is not None for text in texts) > len(texts) / 2


def _are_dates(texts: Sequence[str]) -> bool:
    """Returns whether most of the first texts are dates."""
    first = texts[:_DATES_TRIED]
    return sum(is_date(spelt_out(text)) for text in first) > 0.75 * len(first)
