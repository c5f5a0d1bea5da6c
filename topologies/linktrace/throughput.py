"""Reads a log of throughput over time: a table of times and rates, a drive test, or the JSON of Sabre or iperf3."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

from edgebed.common.dates import SPREADSHEET_DAYS, date_seconds, order_of, skips_at_sixty, spelt_out, unit_since_1970
from edgebed.common.errors import BadInput, brief
from edgebed.common.tables.languages import in_english
from edgebed.common.tables.rows import HEADER_WITHIN, Row
from edgebed.common.tables.small import SmallTable
from edgebed.common.tables.values import is_number, is_unknown
from edgebed.common.textfile import whole_text
from edgebed.common.units import MILLISECONDS
from edgebed.topologies.linktrace.chances import LONGEST_GAP_MS, LinkTrace, Paced
from edgebed.topologies.linktrace.iperf import iperf_periods, is_iperf
from edgebed.topologies.quantities import RATE, TIME, Units

_TIMES = "time( stamp)?|date time|t|ts|elapsed( time)?|seconds?|secs?|start"
_DURATIONS = "duration|interval"
_RATES = "throughput|goodput|tput|bandwidth|bw|(bit |data )?rate|capacity"
_DOWN, _UP = (f"({way})( ({_RATES}|speed))?" for way in ("dl|down(link|load)?", "ul|up(link|load)?"))
_G_NET_TRACK = re.compile("[du]l[ _-]?bitrate", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?[:.]\d\d[:.]\d\d")
_ONLY_A_CLOCK = re.compile(_CLOCK.pattern + r"(?!\d)")
JSON_START = re.compile(r'\s*(\{|\[\s*([\[\]{"\d]|$))')
_NOT_SPACE = re.compile(r"\S")
_IPERF_TEXT = re.compile(r"^\[ ID\] Interval ", re.MULTILINE)
_PHONE = re.compile("(ue|imsi|device|phone|user|node|flow)([ _]?id)?", re.IGNORECASE)
_DAY_MS = 86_400_000
_LONGEST_CORRECTION_MS = 60_000  # the furthest that a logger's clock may be set back
# With no unit, a step or a rate that is usually above these is hardly in seconds or Mbit/s.
_LONGEST_BARE_STEP, _HIGHEST_BARE_RATE = 99, 1000
_HIGHEST_RATE = 1e11  # in bit/s. A far higher rate, such as 2147483647, marks a missing value
_HEADER = "Name the columns with their units in a header, such as time_s,rate_mbps or time_ms,rate_kbps"

_Values = dict[str, str]


class _Period(NamedTuple):
    """A stretch of time with one rate."""

    where: str
    ms: float
    rate: float | None  # in bit/s. None where nothing was measured


class _HeadingWithUnit(NamedTuple):
    """A heading, with the unit that it gives or ""."""

    heading: str
    unit: str


def read_throughput(path: Path, is_uplink: bool) -> LinkTrace:
    text, readings = whole_text(path), list[str]()
    if _IPERF_TEXT.search(text):
        raise BadInput(f"{path}: is what iperf prints for people. Give the output of iperf3 --json.")
    rows = (_json_rows if JSON_START.match(text) else _table_rows)(text, path, is_uplink, readings)
    periods = _Log(path, rows, is_uplink, readings).periods()
    measured = [(ms, rate) for _, ms, rate in periods if rate is not None]
    if len(measured) < len(periods):
        left_out_ms = sum(ms for _, ms, rate in periods if rate is None)
        readings.append(f"Left out {MILLISECONDS.brief(left_out_ms)} in which the phone was idle or has no figure.")
    paced = Paced(measured)
    if not 1 <= paced.size < 1e18:
        raise BadInput(f"{path}: carries next to nothing, or more than any link. {_HEADER}.")
    return LinkTrace(path, paced, paced.bytes_each, paced.period_ms, _longest_pause_ms(periods, path), readings)


def _longest_pause_ms(periods: Sequence[_Period], path: Path) -> float:
    longest_ms = pause_ms = 0.0
    for where, ms, rate in [*periods, *periods]:  # a pause at the end goes on at the start
        if rate and ms:
            pause_ms = 0
        elif rate is not None:
            pause_ms += ms
        longest_ms = max(longest_ms, pause_ms)
        if longest_ms > LONGEST_GAP_MS:
            raise BadInput(
                f"{path}, {where}: nothing crosses for over 10 minutes, which no connection outlives. Cut it."
            )
    return longest_ms


def _json_rows(text: str, path: Path, is_uplink: bool, readings: list[str]) -> list[tuple[str, _Values]]:
    documents, end, decoder = [], 0, json.JSONDecoder()
    try:
        while start := _NOT_SPACE.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: is not valid JSON: {brief(str(error))}. Mend it, or save it again.") from None
    items = documents[0] if len(documents) == 1 else documents
    if is_iperf(documents):
        items = iperf_periods(documents, path, is_uplink, readings)
    if not (items and isinstance(items, list) and all(isinstance(item, dict) for item in items)):
        raise BadInput(
            f'{path}: should be a list like [{{"duration_ms": 1000, "bandwidth_kbps": 5000}}], or come from iperf3.'
        )
    return [(f"item {at}", {key: str(value) for key, value in item.items()}) for at, item in enumerate(items, 1)]


def _table_rows(text: str, path: Path, is_uplink: bool, readings: list[str]) -> list[tuple[str, _Values]]:
    table = SmallTable(text.split("\n"), path, _rate_header)
    header = table.header
    if header is None:
        first = _first_row_of_numbers(table)
        if len(first.cells) == 6:
            readings.append("Its last two columns are read as bytes and the milliseconds that they took.")
            return list(_from_bytes(row for row in table.rows if row.line >= first.line))
        header = Row(first.line - 1, first.line - 1, ["time", "rate"])
    records = table.records(header)
    for column in filter(None, (_clock_in(header.cells), _rate_in(header.cells, is_uplink))):
        table.make_numbers_plain(records, column.heading)
    return [(f"line {line}", values) for line, values in records]


def _rate_header(cells: list[str]) -> int:
    return 2 if _clock_in(cells) and _rate_in(cells, is_uplink=False) else 0


def _first_row_of_numbers(table: SmallTable) -> Row:
    start = table.rows[:HEADER_WITHIN]
    first = next((row for row in start if all(map(is_number, row.cells[1:] or [""]))), None)
    above = [row for row in start if first and row.line < first.line and len(row.cells) == len(first.cells)]
    if above:
        raise BadInput(f"{table.path}, line {above[-1].line}: names no time and rate that edgebed knows. {_HEADER}.")
    if not first or len(first.cells) not in (2, 6):
        raise BadInput(f"{table.path}: has neither a time and a rate on each line, nor a header for them. {_HEADER}.")
    return first


def _from_bytes(rows: Iterable[Row]) -> Iterator[tuple[str, _Values]]:
    """Reads the 3G logs of Riiser et al., and the 4G logs from Ghent."""
    for line, _, cells in rows:
        is_sound = len(cells) == 6 and cells[4].isdecimal() and cells[5].isdecimal() and len("".join(cells)) < 200
        rate = str(8000 * int(cells[4]) / max(1, int(cells[5]))) if is_sound else " ".join(cells)
        yield f"line {line}", {"duration_ms": cells[-1], "rate_bps": rate}


def _column(headings: Iterable[str], units: Units, names: str) -> _HeadingWithUnit | None:
    for heading in headings:
        unit = units.in_heading(in_english(heading), names)
        if unit is not None:
            return _HeadingWithUnit(heading, unit)
    return None


def _named_by_unit(headings: Iterable[str], units: Units) -> _HeadingWithUnit | None:
    return next((_HeadingWithUnit(heading, unit) for heading in headings if (unit := units.known(heading))), None)


def _clock_in(headings: Sequence[str]) -> _HeadingWithUnit | None:
    return _column(headings, TIME, _TIMES) or _column(headings, TIME, _DURATIONS) or _named_by_unit(headings, TIME)


def _rate_in(headings: Sequence[str], is_uplink: bool) -> _HeadingWithUnit | None:
    """Returns the column of the rate. A file with one direction serves for either."""
    wanted, other = (_UP, _DOWN) if is_uplink else (_DOWN, _UP)
    rate = next(filter(None, (_column(headings, RATE, names) for names in (wanted, _RATES, other))), None)
    if rate and _G_NET_TRACK.fullmatch(rate.heading):
        return rate._replace(unit="kbit/s")
    speed = _column(headings, RATE, "speed")  # with no unit, "speed" is how fast the phone moves
    return rate or (speed if speed and speed.unit else _named_by_unit(headings, RATE))


def _are_days(times_ms: Sequence[float]) -> bool:
    """Returns whether the times are a spreadsheet's days, because as seconds they would be under 1 ms apart."""
    first, last = times_ms[0] / 1000, times_ms[-1] / 1000
    return SPREADSHEET_DAYS[0] <= first < last < SPREADSHEET_DAYS[1] and last - first < len(times_ms) / 1000


class _Log:
    """Turns the rows of a log into periods, and adds to `readings` what it took them for."""

    def __init__(self, path: Path, rows: Sequence[tuple[str, _Values]], is_uplink: bool, readings: list[str]) -> None:
        self._path, self._rows, self._readings = path, rows, readings
        self._headings = headings = list(rows[0][1]) if rows else []
        clock, rate = _clock_in(headings), _rate_in(headings, is_uplink)
        if not (clock and rate):
            raise BadInput(f"{path}: has no rows with a time and a rate. {_HEADER}.")
        first = rows[0][1][clock.heading]
        if not clock.unit and first.isdecimal() and spelt_out(first) == first:
            clock = clock._replace(unit=unit_since_1970(float(first)) or "")
        self._clock, self._rate = clock, rate
        self._day = next((heading for heading in headings if in_english(heading).lower() in ("date", "day")), "")
        self._has_only_clocks = not self._day and bool(_ONLY_A_CLOCK.match(first))
        dates = {values.get(self._day or clock.heading, "").split(" ")[0] for _, values in rows}
        # With one date, the order does not matter.
        self._order = order_of(dates) or ("day first" if len(dates) == 1 else None)

    def periods(self) -> list[_Period]:
        clock, rate = self._clock, self._rate
        state = next((heading for heading in self._headings if heading.lower() == "state"), "")
        rates = self._each(rate, self._bits_per_second)
        self._require_unit(rate, [bits / 1e6 for bits in rates if bits], _HIGHEST_BARE_RATE, "Mbit/s")
        if _G_NET_TRACK.fullmatch(rate.heading) and not state:
            self._require_kilobits([bits / 1000 for bits in rates if bits])
        if state and _G_NET_TRACK.fullmatch(rate.heading):  # an idle phone says nothing about its link
            rates = [
                None if row.get(state, "").upper() == "I" else bits
                for (_, row), bits in zip(self._rows, rates, strict=True)
            ]
        times = [ms or 0.0 for ms in self._each(clock, self._milliseconds)]
        self._require_one_real_link(rates)
        if not clock.unit and skips_at_sixty(ms / 1000 for ms in times):
            raise BadInput(
                f"{self._path}: its {brief(clock.heading)} seems to be a clock's digits. Write it like 14:30:00."
            )
        if not clock.unit and _are_days(times):
            times = [round(ms * 86_400) for ms in times]
            self._readings.append(f"Its {brief(clock.heading)} is read as a spreadsheet's dates.")
        self._readings.append(f"Its {brief(rate.heading)} is read in {rate.unit or 'Mbit/s'}.")
        if latency := _column(self._headings, TIME, "latency|rtt|delay"):
            self._readings.append(f"Its {brief(latency.heading)} is not used: the scenario sets the round trip.")
        periods = list(map(_Period, (where for where, _ in self._rows), times, rates))
        is_counting = len(times) > 2 and times[0] <= 1000 and all(a < b for a, b in pairwise(times))
        is_duration = TIME.in_heading(clock.heading, "duration" if is_counting else _DURATIONS) is not None
        periods = periods if is_duration else self._between(periods)
        self._require_unit(clock, [period.ms / 1000 for period in periods], _LONGEST_BARE_STEP, "seconds")
        return periods

    def _between(self, samples: Sequence[_Period]) -> list[_Period]:
        """Turns samples at points in time into periods.

        A rate holds until the next time, and the last for a usual step. Rows with one time give their mean.
        """
        merged = []
        for ms, group in groupby(samples, lambda sample: sample.ms):
            wheres, _, rates = zip(*group, strict=True)
            given = [rate for rate in rates if rate is not None]
            merged.append(_Period(wheres[0], ms, fmean(given) if given else None))
        if len(merged) < 2:
            raise BadInput(f"{self._path}: has only one time. For a link that never changes, set its rate instead.")
        steps = [later.ms - earlier.ms for earlier, later in pairwise(merged)]
        if self._has_only_clocks:
            steps = [step + _DAY_MS if step < -_DAY_MS / 2 else step for step in steps]
        if max(steps) < 0:  # the newest row comes first
            merged, steps = merged[::-1], [-step for step in reversed(steps)]
        usual = median(step for step in steps if step >= 0)
        steps_back = sum(step < 0 for step in steps)
        for step, later in zip(steps, merged[1:], strict=True):
            # A second log would start from the first one's time again.
            is_a_correction = step >= -_LONGEST_CORRECTION_MS and later.ms != merged[0].ms
            if step < 0 and not (is_a_correction and steps_back <= len(steps) / 4):
                raise BadInput(f"{self._path}, {later.where}: the time steps back. Sort the rows, or keep one log.")
            if step > max(LONGEST_GAP_MS, 100 * usual):
                raise BadInput(f"{self._path}, {later.where}: comes {MILLISECONDS.brief(step)} later. Keep one log.")
        if steps_back:
            self._readings.append(f"Steps back of its clock, each taken for a usual step forward: {steps_back:,}.")
        lengths = [step if step > 0 else usual for step in steps]
        return [sample._replace(ms=ms) for sample, ms in zip(merged, [*lengths, usual], strict=True)]

    def _each(self, column: _HeadingWithUnit, read: Callable[[_Values], float | None]) -> list[float | None]:
        amounts = []
        for where, values in self._rows:
            try:
                amounts.append(read(values))
            except (ValueError, KeyError) as fault:
                cause = "is missing" if isinstance(fault, KeyError) else brief(str(fault))
                raise BadInput(f"{self._path}, {where}: its {brief(column.heading)}: {cause}.") from None
        return amounts

    def _bits_per_second(self, values: _Values) -> float | None:
        text = values[self._rate.heading]
        return None if is_unknown(text) else RATE.read(text, self._rate.unit or "Mbit/s")

    def _milliseconds(self, values: _Values) -> float:
        text = values[self._clock.heading]
        if len(text) >= len("20240301143000") and not self._clock.unit:
            text = spelt_out(text)
        if not _CLOCK.search(text):
            return TIME.read(text, self._clock.unit or "s")
        if _ONLY_A_CLOCK.match(text):
            text = f"{values.get(self._day) or '1970-01-01'} {text}"
        return round(1000 * date_seconds(text, self._order), 3)

    def _require_one_real_link(self, rates: Sequence[float | None]) -> None:
        for heading in filter(_PHONE.fullmatch, self._headings):
            if len({values.get(heading) for _, values in self._rows}) > 1:
                raise BadInput(f"{self._path}: has rates of more than one {heading}. Keep the rows of one.")
        highest = max(_HIGHEST_RATE, 1000 * median([rate for rate in rates if rate] or [0]))
        for (where, values), rate in zip(self._rows, rates, strict=True):
            if rate and rate > highest:
                raise BadInput(
                    f"{self._path}, {where}: {brief(values[self._rate.heading])} is no rate. Leave it empty."
                )

    def _require_kilobits(self, amounts: Sequence[float]) -> None:
        """Refuses a `dl_bitrate` that may not be in kbit/s.

        Other programs have a `dl_bitrate` too. G-NetTrack's is a whole number.
        """
        if amounts and ((usual := median(amounts)) > 1e6 or (usual < 1000 and any(amount % 1 for amount in amounts))):
            heading = brief(self._rate.heading)
            raise BadInput(f"{self._path}: its {heading} usually is {usual:g}, which may not be kbit/s. {_HEADER}.")

    def _require_unit(self, column: _HeadingWithUnit, amounts: Sequence[float], most: float, assumed: str) -> None:
        is_bare = not column.unit and any(is_number(values[column.heading]) for _, values in self._rows)
        is_named = re.fullmatch("seconds?|secs?", column.heading, re.IGNORECASE)
        if is_bare and not is_named and amounts and (usual := median(amounts)) > most:
            what = "steps by" if column is self._clock else "is"
            raise BadInput(
                f"{self._path}: its {brief(column.heading)} usually {what} {usual:g}, "
                f"which may not be {assumed}. {_HEADER}."
            )
