"""Chooses how long a generated workload warms the caches up, for `workload.warmup = "auto"`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import ceil, floor, log10

import numpy as np

from edgebed.common.cache_size import CacheSize
from edgebed.common.errors import BadKey
from edgebed.experiment.capacities import cache_sizes
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import DEFAULT_RATE, Titles

# A cache that admits one miss in ten takes ten times as long to fill, and as long again to settle.
_FILL_TIMES = 20
_MOST_OF_DEMAND = 0.95  # a cache that is too large to fill counts as full once it has seen this share of the demand
_LIFETIMES = 3
_MOST_REQUESTS = 100_000_000


def with_warmup(scenario: Scenario, topology: Topology | None = None) -> Scenario:
    """Returns the scenario with a number in place of `warmup = "auto"`. The number suits all its schemes."""
    if scenario.workload.warmup != "auto":
        return scenario
    topology = topology or scenario.topology.build(scenario.seed)
    titles = scenario.workload.titles()
    choices = [None, *(choice for choice in scenario.schemes if choice.caches)]
    fill_time = max(_fill_time(topology, cache_sizes(scenario, topology, choice), titles) for choice in choices)
    requests = _FILL_TIMES * fill_time
    if scenario.workload.ttl:
        # The copies' ages must spread out too. With a far longer lifetime, expiry hardly changes the hits.
        per_lifetime = (scenario.workload.rate or DEFAULT_RATE) * scenario.workload.ttl / 1000
        if _LIFETIMES * per_lifetime <= 10 * requests:
            requests = max(requests, _LIFETIMES * per_lifetime)
    if requests > _MOST_REQUESTS:
        raise BadKey(
            "workload.warmup",
            f'is "auto", and these caches need about {_rounded_up(requests):,} requests to settle. '
            "Write that number to wait for them, or a smaller one.",
        )
    return replace(scenario, workload=scenario.workload.model_copy(update={"warmup": _rounded_up(requests)}))


def _fill_time(topology: Topology, sizes: Mapping[Host, tuple[str, CacheSize]], titles: Titles) -> float:
    """Returns the number of requests, in all cells together, that fills the slowest cache if it admits everything."""
    cells_served: Counter[Host] = Counter()
    titles_up_to: dict[Host, float] = {}  # a cache sees only what those below it have missed
    for first_cache, cells in Counter(topology.first_caches).items():
        room = 0.0
        for cache in _path_to_origin(topology, first_cache):
            size = sizes[cache][1]
            if size.amount:
                room += _titles_in(size, titles)
                cells_served[cache] += cells
                titles_up_to[cache] = max(room, titles_up_to.get(cache, 0))
    kinds = {(titles_up_to[cache], cells) for cache, cells in cells_served.items()}
    return max((_requests_to_see(room, titles) * len(topology.cells) / cells for room, cells in kinds), default=0)


def _path_to_origin(topology: Topology, cache: Host) -> Iterator[Host]:
    while cache != topology.origin:
        yield cache
        cache = topology.parent(cache)


def _titles_in(size: CacheSize, titles: Titles) -> float:
    if size.unit == "share":
        return size.amount * titles.count
    return size.amount / (titles.objects_each if size.unit == "objects" else titles.mean_bytes)


def _requests_to_see(distinct: float, titles: Titles) -> float:
    """Returns how many requests it takes to see this many distinct titles.

    This is Che's characteristic time, to within 10%.
    """
    # Ranks go in bins, so that a huge catalogue costs nothing.
    edges = np.unique(np.geomspace(1, titles.count + 1, 2000).round())
    widths = np.diff(edges)
    chances = np.sqrt(edges[:-1] * (edges[1:] - 1)) ** -titles.alpha
    chances /= chances @ widths
    requests = 1.0
    while True:
        seen = widths * -np.expm1(-chances * requests)
        if seen.sum() >= distinct or seen @ chances >= _MOST_OF_DEMAND:
            return requests
        requests *= 1.1


def _rounded_up(requests: float) -> int:
    """Rounds up to two significant digits."""
    if not requests:
        return 0
    step: int = 10 ** max(0, floor(log10(requests)) - 1)
    return step * ceil(requests / step)
