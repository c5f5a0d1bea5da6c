"""A tree seen from its core: every base station, and the origin, is at the end of one spoke."""

from collections.abc import Set

from edgebed.common.errors import Unsuited
from edgebed.topologies.network import Host, Topology


def is_star(topology: Topology) -> bool:
    stations = [cell.station for cell in topology.cells]
    cores = set(topology.caches).difference(stations)
    spokes = {frozenset((link.a, link.b)) for link in topology.links if not link.direct}
    return (
        len(cores) == 1
        and len(topology.caches) == len(stations) + 1
        and spokes == {frozenset((*cores, end)) for end in (*stations, topology.origin)}
    )


class Star:
    def __init__(self, topology: Topology) -> None:
        if not is_star(topology):
            raise Unsuited('needs base stations under one core cache. Use topology.kind = "tree", or another scheme.')
        self.stations = [cell.station for cell in topology.cells]
        self.core = topology.parent(self.stations[0])
        self.origin = topology.origin
        self.caches = [self.core, *self.stations]
        # Round trips in whole microseconds, so that rounding cannot break a tie between two sums of them.
        self.spoke_us = {host: round(topology.rtt_ms(host, self.core) * 1000) for host in (*self.caches, self.origin)}
        nearest_first = sorted(self.stations, key=self.spoke_us.__getitem__)
        self._nearness = {station: rank for rank, station in enumerate(nearest_first)}

    def nearest_station(self, holders: Set[Host]) -> Host | None:
        """Among equals, the one of the lowest cell."""
        nearest, nearness = None, self._nearness
        for host in holders:  # quicker than `min`, and the model asks for each miss
            if host != self.core and (nearest is None or nearness[host] < nearness[nearest]):
                nearest = host
        return nearest
