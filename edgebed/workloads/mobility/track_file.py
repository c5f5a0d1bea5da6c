"""Reads users' positions over time from a table, as SUMO and GPS loggers write them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.common.dates import SPREADSHEET_DAYS, date_seconds, order_of, spelt_out, unit_since_1970
from edgebed.common.errors import BadInput, brief
from edgebed.common.tables.small import NamedRow, SmallTable
from edgebed.common.tables.values import is_unknown, number_in
from edgebed.common.textfile import whole_text
from edgebed.common.units import MILLISECONDS
from edgebed.topologies.file.attributes import Axis, axis_of, zero_is_no_position
from edgebed.topologies.radio import Points, Sites, projected

_TIME = re.compile(r"(?i)(?:t|timestep_time|time ?stamp|date[ _]?time|time)(?:[\W_]+(ms|s|sec|seconds|min)\W*)?")
_USER = re.compile(r"(?i)id|(?:user|client|ue|vehicle|car|taxi|node|device|person)(?:[ _]?(?:id|name))?")
_TICKS_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_FEWEST_SECONDS = 60  # Tracks must span this long if their times could also be a spreadsheet's days.
_FARTHEST_M = 100_000  # a position further than this from every station is refused


class Fixes(NamedTuple):
    """The rows that have a position. Times count from the first."""

    names: list[str]  # by user
    users: NDArray[np.intp]
    times: NDArray[np.float64]
    points: Points
    skipped: int


class _Headings(NamedTuple):
    """The headings of a file of tracks."""

    time: str
    user: str
    east: str
    north: str


def read_fixes(path: Path, sites: Sites) -> Fixes:
    is_on_map = sites.centre_degrees is not None
    table = SmallTable(whole_text(path).split("\n"), path, lambda cells: int(bool(_headings_in(cells, is_on_map))))
    headings = _headings_in(table.header.cells, is_on_map) if table.header else None
    if not (table.header and headings):
        position = "latitude and longitude, as the stations are in degrees" if is_on_map else "x and y in metres"
        raise BadInput(f"{path}: needs a header with the columns time, user, and {position}. Add or rename them.")
    rows = table.records(table.header)
    records = [row for row in rows if not any(is_unknown(row.values[axis]) for axis in headings[2:])]
    east, north = (_coordinates(table, records, heading) for heading in headings[2:])
    points = east + 1j * north
    if is_on_map and zero_is_no_position(zip(east[:1000], north[:1000], strict=True)):
        records = [record for record, point in zip(records, points, strict=True) if point]
        points = points[points != 0]
    if not records:
        raise BadInput(f"{path}: no row has a position. Give one for each time and user.")
    if sites.centre_degrees is not None:
        points = projected(points, sites.centre_degrees)
    _require_near(path, records, points, sites)
    nameless = [record for record in records if not record.values[headings.user]]
    if nameless:
        raise BadInput(f"{path}, line {nameless[0].line}: {headings.user} is empty. Name the user in each row.")
    numbers: dict[str, int] = {}
    users = np.array([numbers.setdefault(record.values[headings.user], len(numbers)) for record in records])
    times = _seconds(table, records, headings.time)
    if SPREADSHEET_DAYS[0] <= times.min() < SPREADSHEET_DAYS[1] and 0 < np.ptp(times) < _FEWEST_SECONDS:
        raise BadInput(f"{path}: its times may be a spreadsheet's days. Write seconds from 0, or dates.")
    return Fixes(list(numbers), users, times - times.min(), points, len(rows) - len(records))


def _headings_in(cells: Sequence[str], is_on_map: bool) -> _Headings | None:
    time = next(filter(_TIME.fullmatch, cells), None)
    users = sorted(filter(_USER.fullmatch, cells), key=lambda cell: cell.lower() == "id")  # it may number the rows
    axes = {axis.direction: cell for cell in cells if (axis := _axis(cell)) and (axis.unit == "degrees") == is_on_map}
    return _Headings(time, users[0], axes[0], axes[1]) if time and users and len(axes) == 2 else None


def _axis(heading: str) -> Axis | None:
    return axis_of(heading.lower().removeprefix("vehicle_"))


def _coordinates(table: SmallTable, records: Sequence[NamedRow], heading: str) -> NDArray[np.float64]:
    axis = _axis(heading)
    assert axis
    table.make_numbers_plain(records, heading, has_thousands=axis.unit != "degrees")
    return _numbers(table.path, records, heading) * (1000 if axis.unit == "km" else 1)


def _numbers(path: Path, records: Sequence[NamedRow], heading: str) -> NDArray[np.float64]:
    numbers = [number_in(record.values[heading]) for record in records]
    for record, number in zip(records, numbers, strict=True):
        if number is None or not np.isfinite(number):
            text = brief(record.values[heading])
            raise BadInput(f"{path}, line {record.line}: {heading} is {text!r}, which is no number. Correct it.")
    return np.array(numbers, np.float64)


def _seconds(table: SmallTable, records: Sequence[NamedRow], heading: str) -> NDArray[np.float64]:
    if number_in(spelt_out(records[0].values[heading])) is None:
        return _dates(table.path, records, heading)
    table.make_numbers_plain(records, heading)
    ticks = _numbers(table.path, records, heading)
    named = _TIME.fullmatch(heading)
    if named and named[1]:
        return ticks * MILLISECONDS.read(f"1{named[1].lower()}") / 1000
    return ticks / _TICKS_PER_SECOND.get(unit_since_1970(ticks[0]) or "", 1)


def _dates(path: Path, records: Sequence[NamedRow], heading: str) -> NDArray[np.float64]:
    texts = [spelt_out(record.values[heading]) for record in records]
    order, seconds = order_of(texts), []
    for record, text in zip(records, texts, strict=True):
        try:
            seconds.append(date_seconds(text, order))
        except ValueError:
            raise BadInput(
                f"{path}, line {record.line}: cannot read the time {brief(text)!r} in one way only. "
                "Write seconds, or dates like 2024-03-01 14:30:00."
            ) from None
    return np.array(seconds)


def _require_near(path: Path, records: Sequence[NamedRow], points: Points, sites: Sites) -> None:
    metres = np.abs(points - sites.points[sites.nearest(points)])
    worst = int(metres.argmax())
    if metres[worst] > _FARTHEST_M:
        raise BadInput(
            f"{path}, line {records[worst].line}: lies {metres[worst] / 1000:,.0f} km from the nearest station. "
            "Correct it, or check that the tracks and the stations have one origin and one order of columns."
        )
