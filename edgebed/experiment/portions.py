"""Counts the bytes of range requests that their own rows do not show.

A row has the route of its first slice, and the bytes that its user got. Later slices may have taken other routes, and a
cache may have fetched more than the user asked for.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.common.ranges import Caching, Portion, Portions, split
from edgebed.experiment.caching.hops import FETCH, Hops, misled, without_body
from edgebed.experiment.record import Flows, Record, Traffic
from edgebed.schemes.base import World
from edgebed.workloads.base import Workload
from edgebed.workloads.windows import Windows


class _Pieces(NamedTuple):
    """The pieces that requests took, each of one slice or object."""

    indices: NDArray[np.int64]  # of the requests
    routes: NDArray[np.int64]
    objects: NDArray[np.int64]
    sizes: NDArray[np.int64]


def count_portions(record: Record, traffic: Traffic, workload: Workload, world: World) -> None:
    """Enters the later slices' routes in the record, and the bytes that nobody asked for as prefetches."""
    if not workload.portions:
        return
    portions = Portions._make(column[workload.measured] for column in workload.portions)
    objects = workload.objects[workload.measured]
    first_sizes = np.minimum(portions.sizes, workload.sizes[objects] - portions.starts)
    pieces = [_Pieces(np.arange(len(objects)), record.route, objects, first_sizes)]  # type: ignore[arg-type]
    if rows := list(_later_slices(record, traffic, workload, portions, world)):
        later = _Pieces._make(np.array(rows).T)
        record.later_slices = Flows(later.indices, later.routes, later.sizes)
        pieces.append(later)
    traffic.later_slices = []
    for group in pieces:
        _count_surplus(group, portions.caching, record, traffic, workload, world)


def _later_slices(
    record: Record, traffic: Traffic, workload: Workload, portions: Portions, world: World
) -> Iterator[tuple[int, int, int, int]]:
    """Yields a row of `_Pieces` for each slice but a request's first."""
    hops_by_request: defaultdict[int, list[Hops]] = defaultdict(list)
    for index, hops in traffic.later_slices:
        if record.route[index] > 0:
            hops_by_request[index].append(hops)
    for index, later_hops in sorted(hops_by_request.items()):
        route = record.routes[record.route[index]]
        portion = Portion(int(portions.starts[index]), int(portions.sizes[index]))
        _, *pieces = split(int(workload.objects[workload.warmup + index]), portion, world.sizes, workload.slices)
        hosts, slicer = [hop.host for hop in route.hops], later_hops[0][0].host
        if slicer not in hosts:  # that cache failed before its first byte, and the origin answered in its place
            continue
        below = route.hops[: hosts.index(slicer)]
        for (obj, piece), hops in zip(pieces, later_hops, strict=False):
            traffic.misled_fills += misled(hops)
            yield index, record.route_number(route.cell, below + hops), obj, piece.size


def _count_surplus(
    pieces: _Pieces, caching: NDArray[np.uint8], record: Record, traffic: Traffic, workload: Workload, world: World
) -> None:
    """Counts the bytes that were fetched and not asked for.

    The first cache on a route that could hold an object has fetched all of it.
    """
    surplus = workload.sizes[pieces.objects] - pieces.sizes
    rows = np.flatnonzero((surplus > 0) & (pieces.routes > 0) & (caching[pieces.indices] == Caching.NORMAL))
    rows = rows[np.argsort(pieces.routes[rows], kind="stable")]
    windows = Windows.of(workload)
    for of_route in np.split(rows, np.flatnonzero(np.diff(pieces.routes[rows])) + 1) if len(rows) else ():
        hops = record.routes[pieces.routes[of_route[0]]].hops
        for place, hop in enumerate(takewhile(lambda hop: hop.lookup is FETCH, hops)):
            capacity = world.capacities[hop.host]
            if hop.refused_by == hop.host or not capacity.limit:  # the cache was dead, or has a capacity of 0
                continue
            fits = np.array(
                [capacity.weights[obj] <= capacity.limit for obj in pieces.objects[of_route].tolist()], bool
            )
            fetched, of_route = of_route[fits], of_route[~fits]
            onward = without_body(hops[place + 1 :]) if hop.got_304 else hops[place + 1 :]
            if hop.got_304 and not onward:
                continue
            asked_s = workload.times[workload.warmup + pieces.indices[fetched]] - windows.start_s
            numbers, places = np.unique((asked_s / windows.length_s).astype(int), return_inverse=True)
            for window, size in zip(numbers.tolist(), np.bincount(places, surplus[fetched]).tolist(), strict=True):
                traffic.add_fill(int(size), hop.host, onward, world.topology, window)
