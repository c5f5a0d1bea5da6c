"""Keeps objects that are too large for a tier out of its caches, by weights that every scheme already heeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from edgebed.schemes.base import Capacity
from edgebed.topologies.network import Host


def with_largest(
    capacities: Mapping[Host, Capacity], sizes: Sequence[int], largest: Mapping[Host, int]
) -> dict[Host, Capacity]:
    limited = dict(capacities)
    too_heavy = max((capacity.limit for capacity in capacities.values()), default=0) + 1
    shared: dict[tuple[bool, int], list[int]] = {}
    for node, most in largest.items():
        capacity = capacities[node]
        key = (capacity.counts_bytes, most)
        if key not in shared:
            shared[key] = [w if size <= most else too_heavy for w, size in zip(capacity.weights, sizes, strict=True)]
        limited[node] = replace(capacity, weights=shared[key], largest=most)
    return limited
