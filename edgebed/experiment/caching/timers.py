"""Computes when a scheme's timer ticks, and the loads of the links that it is given."""

from collections import Counter
from itertools import pairwise

import numpy as np

from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import Workload, chunks

BytesByHop = Counter[tuple[Host, Host]]  # objects' bytes, by who sent them and who had asked


def tick_times(workload: Workload, period: float | None) -> dict[int, float]:
    """Returns the time of each tick, by the index of the request that follows it.

    A period with no request has no tick.
    """
    if period is None:
        return {}
    ticks: dict[int, float] = {}
    for chunk in chunks(len(workload.times)):
        periods = np.floor(workload.times[chunk.start : chunk.stop + 1] / period)
        lasts = np.flatnonzero(np.diff(periods))
        followers = chunk.start + lasts + 1 - workload.warmup
        ticks.update(zip(followers.tolist(), ((periods[lasts] + 1) * period).tolist(), strict=True))
    return ticks


def link_loads(topology: Topology, legs: BytesByHop) -> Counter[tuple[Host, Host]]:
    loads: Counter[tuple[Host, Host]] = Counter()
    for (sender, receiver), size in legs.items():
        for ends in pairwise(topology.path(sender, receiver)):
            loads[ends] += size
    return loads
