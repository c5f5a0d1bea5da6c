"""Finds each request's cell from its position in a trace."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.tables.values import Ambiguous, is_unknown, marks_of_thousands, number_in
from edgebed.topologies.file.attributes import axis_of, zero_is_no_position
from edgebed.topologies.network import Topology
from edgebed.topologies.quantities import KILOMETRES
from edgebed.workloads.base import Workload
from edgebed.workloads.mobility.settings import Mobility

_Points = NDArray[np.float64]

_KEY = "workload.mobility"
_LARGEST = {"x": 1e15, "y": 1e15, "latitude": 90, "longitude": 360}
_EARTH_RADIUS_KM = 6371
_LEAST_REACH_KM = 100
_PLANE_REACH = 10  # times the stations' extent, since a plane may have any unit
_MOST_STRAYS = 0.05  # the share of the positions that may be far from every station


class _Stations(NamedTuple):
    """The stations that have a position, and the cell of each."""

    cells: NDArray[np.int32]
    places: _Points  # as latitude and longitude, or as x and y


def nearest_cells(
    workload: Workload, mobility: Mobility, topology: Topology, seed: int
) -> tuple[NDArray[np.int32], list[str]]:
    """Returns the cells, and notes on what was guessed. A request with no position is where its client last was."""
    from scipy.spatial import KDTree  # slow to import

    is_on_earth = mobility.latitude is not None
    keys = ("latitude", "longitude") if is_on_earth else ("x", "y")
    columns = [workload.extra[getattr(mobility, key)] for key in keys]
    places = np.column_stack([_numbers(column, key, columns) for column, key in zip(columns, keys, strict=True)])
    is_placed = ~np.isnan(places.sum(axis=1))
    if is_on_earth and zero_is_no_position(places[is_placed][:1000].tolist()):
        is_placed &= places.any(axis=1)
    if not is_placed.any():
        raise BadKey(f"{_KEY}.{keys[0]}", "no request has a position. Name columns that have numbers.")
    points, notes = _in_space(places[is_placed], is_on_earth), list[str]()
    cells = workload.cells.copy()
    stations = _listed_stations(mobility, topology) or _network_stations(mobility, topology, notes)
    if stations:
        station_points = _in_space(stations.places, is_on_earth)
        distances, nearest = KDTree(station_points).query(points)
        is_near = _are_near(distances, station_points, is_on_earth, notes)
        is_placed[is_placed] = is_near
        cells[is_placed] = stations.cells[nearest[is_near]]
    else:
        cells[is_placed] = KDTree(_k_means(points, len(topology.cells), seed)).query(points)[1]
        notes.append(f"stations stand where users gather, by k-means. {_KEY}.stations places them")
    if unplaced := np.count_nonzero(~is_placed):
        carry_forward(cells, is_placed, workload.clients)
        notes.append(f"{unplaced:,} requests have no position, so they stay where their client last was")
    return cells, notes


def _numbers(column: Sequence[str], key: str, both_columns: Sequence[Sequence[str]]) -> _Points:
    """Reads a coordinate. A missing one is NaN."""
    distinct, thousands = list(dict.fromkeys(column)), ""
    if key in ("x", "y"):
        try:
            thousands = marks_of_thousands(
                distinct[:1000], beside=[text for axis in both_columns for text in axis[:1000]]
            )
        except Ambiguous as doubt:
            raise BadKey(f"{_KEY}.{key}", f"the trace's {doubt}.") from None

    def read(text: str) -> float:
        number = number_in(text, thousands)
        if number is None and is_unknown(text):
            return np.nan
        if number is None or abs(number) > _LARGEST[key]:
            raise BadKey(f"{_KEY}.{key}", f"the trace has {text!r} there, which is no {key}. Correct it, or the key.")
        return number

    numbers = {text: read(text) for text in distinct}
    return np.fromiter(map(numbers.__getitem__, column), np.float64, len(column))


def _listed_stations(mobility: Mobility, topology: Topology) -> _Stations | None:
    if mobility.stations is None:
        return None
    if len(mobility.stations) != len(topology.cells):
        raise BadKey(
            f"{_KEY}.stations", f"lists {len(mobility.stations)}. Give one for each of {len(topology.cells)} cells."
        )
    places = np.array(mobility.stations)
    if mobility.latitude is not None and np.abs(places[:, 0]).max() > _LARGEST["latitude"]:
        raise BadKey(f"{_KEY}.stations", "has a latitude beyond 90. Write each as [latitude, longitude].")
    return _Stations(np.arange(len(places), dtype=np.int32), places)


def _network_stations(mobility: Mobility, topology: Topology, notes: list[str]) -> _Stations | None:
    """Returns the stations that the network's file places, in the unit of the trace's positions."""
    positions = [topology.nodes[cell.station].position for cell in topology.cells]
    cells = np.array([cell for cell, position in enumerate(positions) if position], np.int32)
    if not len(cells):
        return None
    if len(cells) < len(positions):
        notes.append(f"stations that have no position, so that no user moves there: {len(positions) - len(cells):,}")
    places, unit = np.array([positions[cell] for cell in cells], np.float64), topology.position_unit
    if mobility.x is None:
        if unit not in ("degrees", ""):
            raise BadKey(_KEY, f"is in degrees, and the stations are on a plane. Give x and y in {unit}, or stations.")
        return _Stations(cells, places[:, ::-1])
    if unit == "degrees":
        raise BadKey(_KEY, "is on a plane, and the stations are in degrees. Give latitude and longitude, or stations.")
    axis = axis_of(mobility.x)
    if unit and axis and axis.unit not in ("degrees", ""):  # as in x_km
        places *= KILOMETRES.read(1, unit) / KILOMETRES.read(1, axis.unit)
    elif unit:
        notes.append(f"the trace's positions are read in {unit}, as the stations' are")
    return _Stations(cells, places)


def _are_near(distances: _Points, stations: _Points, is_on_earth: bool, notes: list[str]) -> NDArray[np.bool_]:
    """Says which positions are within reach of a station. A few strays are bad fixes, but many are a wrong file."""
    extent = float(np.linalg.norm(np.ptp(stations, axis=0)))
    reach = max(extent, _LEAST_REACH_KM / _EARTH_RADIUS_KM) if is_on_earth else _PLANE_REACH * extent or np.inf
    is_far = distances > reach
    if is_far.mean() > _MOST_STRAYS:
        usual = np.median(distances[is_far])
        if is_on_earth:  # convert a chord to the distance along the ground
            how_far = f"{2 * _EARTH_RADIUS_KM * np.arcsin(min(1, usual / 2)):,.0f} km from the nearest station"
        else:
            how_far = f"{usual:,.6g} from the nearest station, and the stations span only {extent:,.6g}"
        raise BadKey(
            _KEY,
            f"{is_far.mean():.0%} of the trace's positions lie about {how_far}. Check that the trace and the "
            "stations are of one area, with their columns in the right order and in one unit.",
        )
    if is_far.any():
        notes.append(f"positions far from every station, taken for none: {np.count_nonzero(is_far):,}")
    return np.asarray(~is_far)


def carry_forward(cells: NDArray[np.int32], is_known: NDArray[np.bool_], clients: NDArray[np.int32]) -> None:
    """Puts each request whose cell is not known in the cell of its client's request before it."""
    order = np.argsort(clients, kind="stable")
    is_first = np.diff(clients[order], prepend=-1) != 0
    latest = np.maximum.accumulate(np.where(is_known[order] | is_first, np.arange(len(order)), 0))
    cells[order] = cells[order[latest]]


def _in_space(places: _Points, is_on_earth: bool) -> _Points:
    """Returns the places as points in space.

    On a sphere, the nearest by a straight line is also the nearest along the ground.
    """
    if not is_on_earth:
        return places
    north, east = np.radians(places).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _k_means(points: _Points, count: int, seed: int) -> _Points:
    from scipy.cluster.vq import kmeans2

    distinct = len(np.unique(points, axis=0))
    if distinct < count:
        raise BadKey(_KEY, f"the trace has {distinct} places for {count} cells. Add stations, or have fewer cells.")
    centre = points.mean(axis=0)  # distances are taken from squares, which lose a street's width far from zero
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # k-means warns of a cell with no users
        stations, _ = kmeans2(points - centre, count, minit="++", seed=stream(seed, "stations"))
    return np.asarray(stations + centre)
