"""Reads the times of a table, as seconds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgebed.common.dates import SPREADSHEET_DAYS, date_seconds, is_date, layouts_like, order_of
from edgebed.common.tables.text import Column, joined
from edgebed.common.tables.values import Ambiguous, marks_of_thousands, number_in
from edgebed.common.units import MILLISECONDS
from edgebed.workloads.trace.formats import Format
from edgebed.workloads.trace.headings import unit_in
from edgebed.workloads.trace.meaning.values import Values, each_distinct
from edgebed.workloads.trace.options import TICKS_PER_SECOND, ReadingOptions

_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds", "d": "days", "h": "hours"} | {
    "min": "minutes",
    "filetime": "Windows file times",
}
# From where on a number is taken for these ticks. As seconds, each would lie beyond the year 5000.
_LEAST_TICKS = (("ns", 1.6e17), ("filetime", 1e17), ("us", 1e14), ("ms", 1e11))
_FILETIME_TO_1970_S = 11_644_473_600

_SPREADSHEET_TO_1970_S = 25_569 * 86_400
_LOG_LAYOUT = "%d/%b/%Y:%H:%M:%S %z"
_DATES_TRIED = 200
_SHORT_DATE = re.compile(r"\d\d[0-3]\d[0-3]\d")
_SPELL_IT = 'workload.time_format takes its layout, like "%d/%m/%Y %H:%M"'
_DAYS_AND_CLOCK = re.compile(r"(\d{1,5}) days?,? (.+)")  # as pandas writes a duration
_DIGITS_DATE = re.compile(r"(199\d|20[0-4]\d)(\d\d)(\d\d)(?:[T_ -]?(\d\d):?(\d\d)?:?(\d\d(?:\.\d+)?)?Z?)?")


class Times:
    """Two columns are added, unless they make a date together. More are always one date."""

    def __init__(
        self, sample: Mapping[str, Sequence[str]], options: ReadingOptions, format: Format, delimiter: str
    ) -> None:
        """`sample` has the first values of the time's columns, by heading."""
        first, last, layout = next(iter(sample)), list(sample)[-1], options.time_format
        counts = _are_numbers(sample[last])
        has_digits = last == "hour" or all(len(text) == 6 for text in sample[last])  # as in 20240301 143000
        is_one_date = (has_digits or not counts) and _are_dates(_joined_texts(sample.values()))
        is_a_sum = len(sample) == 2 and not (layout or is_one_date) and (counts or _are_numbers(sample[first]))
        self._clocks = {}
        for group in [(first,), (last,)] if is_a_sum else [tuple(sample)]:
            values = _joined_texts(sample[name] for name in group)
            unit = (options.time_unit or unit_in(last, "time") or format.time_unit) if last in group else None
            if max(map(len, values), default=0) < 6:
                unit = unit or {"day": "d", "date": "d", "hour": "h"}.get("+".join(group))
            elif group == ("date",) and not (unit or layout) and all(map(_SHORT_DATE.fullmatch, values)):
                raise Ambiguous(
                    f'date {values[0]!r} may be a count, or a date. Set workload.time_format = "%y%m%d", '
                    "or a workload.time_unit"
                )
            spelling = _Spelling(
                layout,
                thousands=marks_of_thousands(values, delimiter),
                day="1970-01-01 " if is_a_sum and last in group else "",
            )
            self._clocks[group] = _Clock(values, unit, spelling, format.is_a_kind_of_table)
        self.notes = [clock.note for clock in self._clocks.values() if clock.note]

    def read(self, columns: Mapping[str, Column]) -> Values:
        first, *others = (
            clock.read(joined([columns[name] for name in names])) for names, clock in self._clocks.items()
        )
        return Values(first.numbers + others[0].numbers, others[0].faults | first.faults) if others else first


class _Spelling(NamedTuple):
    layout: str | None
    thousands: str
    day: str  # of a time of day


def _joined_texts(columns: Iterable[Sequence[str]]) -> list[str]:
    return [" ".join(row).strip() for row in zip(*columns, strict=True)]


def _as_floats(column: Column, limit: float) -> NDArray[np.float64] | None:
    with suppress(pa.ArrowInvalid):
        numbers: NDArray[np.float64] = column.cast(pa.float64()).to_numpy()
        if (np.abs(numbers) < limit).all():
            return numbers
    return None


class _Clock:
    """The first values set the unit for all."""

    def __init__(self, sample: Sequence[str], unit: str | None, spelling: _Spelling, may_be_a_sheet: bool) -> None:
        layout, self._thousands, self._day = spelling
        self._layout, self._order, self.note = layout, order_of(sample), ""
        numbers = {text: number for text in sample if (number := number_in(text, self._thousands)) is not None}
        ticks, digits = sorted(numbers.values()), list(numbers)
        self._are_digits_dates = not unit and _are_dates(digits)
        is_spreadsheets = bool(ticks) and SPREADSHEET_DAYS[0] <= ticks[0] and ticks[-1] < SPREADSHEET_DAYS[1]
        if self._are_digits_dates and not layout:
            self.note = f"times like {digits[0]} are read as dates. workload.time_unit changes that"
        elif ticks and not (unit or layout):
            if is_spreadsheets and may_be_a_sheet:
                raise Ambiguous(
                    f"time {digits[0]!r} may be seconds, or a spreadsheet's count of days. "
                    'Set workload.time_unit = "s" or "d"'
                )
            unit = next((unit for unit, least in _LEAST_TICKS if ticks[len(ticks) // 2] >= least), None)
        if unit in _UNIT_NAMES and ticks:
            self.note = f"times are read as {_UNIT_NAMES[unit]}"
        self._are_days = unit == "d" and is_spreadsheets
        self._zero_s = _FILETIME_TO_1970_S if unit == "filetime" else _SPREADSHEET_TO_1970_S if self._are_days else 0
        self._ticks_per_second = TICKS_PER_SECOND[unit or "s"]
        self._most_ticks = _LEAST_TICKS[-1][1] * self._ticks_per_second

    def read(self, column: Column) -> Values:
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
        seconds = ticks / self._ticks_per_second - self._zero_s
        return np.round(seconds, 3) if self._are_days else seconds  # a spreadsheet keeps no more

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
            return 86_400 * int(duration[1]) + date_seconds(f"1970-01-01 {duration[2]}")
        try:
            return date_seconds(self._day + _spelt_out(text), self._order)
        except ValueError as fault:
            layouts = " or ".join(f'"{one}"' for one in layouts_like(text[:40]))
            advice = f"Set workload.time_format to {layouts}" if layouts and not self._day else _SPELL_IT
            raise ValueError(f"{fault}. {advice}") from None


def _spelt_out(text: str) -> str:
    match = _DIGITS_DATE.fullmatch(text)
    return "{}-{}-{}T{}:{}:{}".format(*match.groups("00")) if match else text


def _are_numbers(texts: Sequence[str]) -> bool:
    return sum(number_in(text) is not None for text in texts) > len(texts) / 2


def _are_dates(texts: Sequence[str]) -> bool:
    """Most of the first."""
    first = texts[:_DATES_TRIED]
    return sum(is_date(_spelt_out(text)) for text in first) > 0.75 * len(first)
