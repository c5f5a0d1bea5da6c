"""Counts the bytes that a request's own row does not show, where requests ask for ranges.

A row has the route of its first slice, and the bytes that its user got. Later slices may have taken other routes, and a
cache may have fetched more than the user asked for.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from edgebed.common.ranges import Caching, split
from edgebed.experiment.caching.hops import FETCH, Hops, misled, without_body
from edgebed.experiment.record import Flows, Record, Traffic
from edgebed.schemes.base import Capacity, ObjectId, World
from edgebed.topologies.network import Host
from edgebed.workloads.base import Workload, chunks
from edgebed.workloads.windows import Windows


def count_portions(record: Record, traffic: Traffic, workload: Workload, world: World) -> None:
    """Enter the later slices' routes in the record, and the bytes that nobody asked for as fills."""
    if not workload.portions:
        return
    later_hops: defaultdict[int, list[Hops]] = defaultdict(list)
    for index, hops in traffic.later_slices:
        later_hops[index].append(hops)
    traffic.later_slices = []

    windows = Windows.of(workload)
    surplus: Counter[tuple[Hops, int]] = Counter()  # by the hops from the cache that fetched it, and by window
    flows: Counter[tuple[int, int]] = Counter()  # by request and route
    for chunk in chunks(workload.measured_count):
        places = np.arange(chunk.start, chunk.stop) + workload.warmup
        portions = workload.portions.at(places, workload.sizes[workload.objects[places]])
        for index, portion in enumerate(portions, chunk.start):
            if portion is None or record.route[index] <= 0:
                continue
            place, (cell, first_hops) = index + workload.warmup, record.taken(record.route[index])
            pieces = split(int(workload.objects[place]), portion, world.sizes, workload.slices)
            # A request that was passed on whole has no later hops, and all its bytes took its own route.
            for (obj, piece), hops in zip(pieces, [first_hops, *later_hops.pop(index, ())], strict=False):
                if hops is not first_hops:
                    traffic.misled_fills += misled(hops)
                    below = first_hops[: [hop.host for hop in first_hops].index(hops[0].host)]
                    flows[index, record.route_number(cell, (*below, *hops))] += piece.size
                if portion.caching is Caching.NORMAL and piece.size < world.sizes[obj]:
                    fetching = _from_first_keeper(hops, obj, world.capacities)
                    surplus[fetching, windows.at(workload.times[place])] += world.sizes[obj] - piece.size

    for (hops, window), size in surplus.items():
        if hops and (hops[1:] or not hops[0].got_304):
            onward = without_body(hops[1:]) if hops[0].got_304 else hops[1:]
            traffic.add_fill(size, hops[0].host, onward, world.topology, window)
    if flows:
        indices, routes = np.array(list(flows)).T
        record.later_slices = Flows(indices, routes, np.array(list(flows.values()), np.float64))


def _from_first_keeper(hops: Hops, obj: ObjectId, capacities: Mapping[Host, Capacity]) -> Hops:
    """Return the hops from the first cache that fetched the whole object. One that could never hold it did not."""
    for place, hop in enumerate(takewhile(lambda hop: hop.lookup is FETCH, hops)):
        capacity = capacities[hop.host]
        if hop.refused_by != hop.host and capacity.weights[obj] <= capacity.limit:
            return hops[place:]
    return ()
