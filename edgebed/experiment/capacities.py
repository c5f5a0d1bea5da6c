"""Finds the size of each cache among the places where a scenario can give it."""

from itertools import cycle

from edgebed.common.cache_size import NO_CACHE, CacheSize
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.topologies.network import Host, Topology


def cache_sizes(
    scenario: Scenario, topology: Topology, choice: SchemeChoice | None = None
) -> dict[Host, tuple[str, CacheSize]]:
    """Returns the key that sets each cache's size, and the size as it was written."""
    schemes_caches = choice.caches if choice else {}
    turns = {group: cycle(sizes) for group, sizes in {**scenario.caches, **schemes_caches}.items()}
    sizes = {}
    for name, node in topology.nodes.items():
        group = node.cache_group
        if not group:
            continue
        key, size = f"caches.{group}", next(turns[group])
        if node.cache:
            key, size = "topology", node.cache
        elif choice and group in schemes_caches:
            key = f"schemes[{scenario.schemes.index(choice)}].{key}"
        if choice and not choice.entry.uses_caches:
            size = NO_CACHE
        sizes[name] = key, size
    return sizes
