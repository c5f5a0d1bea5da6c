"""A network as the hierarchical schemes see it: base stations, the cores above them, and the delays between all."""

from collections.abc import Set
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import Unsuited
from edgebed.topologies.network import Host, Topology

_MOST_CACHES = 1000  # the table of delays grows with their square


class Hierarchy:
    """The base stations and cores of any graph, with the delays between them.

    Round trips are whole microseconds, so that rounding cannot break a tie between two sums of them.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.origin = topology.origin
        self.stations = [cell.station for cell in topology.cells]  # by cell
        with_users = set(self.stations)
        self.cores = [cache for cache in topology.caches if cache not in with_users]
        self.caches = [*self.cores, *self.stations]

    @cached_property
    def head(self) -> Host:
        """Returns the core that is nearest to the origin, or with no core such a station.

        Among equals, the most central.
        """

        def remoteness(cache: Host) -> tuple[int, int]:
            return self.rtt_us[cache][self.origin], int(self.from_cells_us(cache).sum())

        return min(self.cores or self.stations, key=remoteness)

    @cached_property
    def rtt_us(self) -> dict[Host, dict[Host, int]]:
        """Returns the round trip from each cache to each server, in microseconds."""
        rtt_ms, servers = self._topology.rtt_ms, (self.origin, *self.caches)
        return {at: {host: round(rtt_ms(at, host) * 1000) for host in servers} for at in self.caches}

    def from_cells_us(self, server: Host) -> NDArray[np.int64]:
        return np.array([self.rtt_us[station][server] for station in self.stations], np.int64)

    def upstreams(self, relays: Set[Host]) -> dict[Host, Host]:
        """Returns, for each cache, the next of these relays on its path to the origin, or else the origin."""
        paths = {at: self._topology.path(at, self.origin)[1:] for at in self.caches}
        return {at: next((host for host in path if host in relays), self.origin) for at, path in paths.items()}

    def cells_below(self, cache: Host) -> NDArray[np.bool_]:
        """Marks the cells whose path to the origin passes the cache.

        If there are none, it marks the cells to which the cache is nearer than the origin.
        """
        passing = np.array([cache in self._topology.path(station, self.origin) for station in self.stations])
        return passing if passing.any() else self.from_cells_us(cache) < self.from_cells_us(self.origin)

    def seeks_copies(self, upstream: Host) -> bool:
        """Returns whether a cache with this upstream looks for a copy itself."""
        return True

    def worth_asking(self) -> list[Host]:
        """Returns the caches that may be nearer than the origin."""
        return self.caches

    def nearest(self, at: Host, holders: Set[Host]) -> Host | None:
        """Returns the nearest holder, or None unless one is nearer than the origin.

        Among equals a core goes first, and then the lowest cell.
        """
        ranks = self._ranks[at]
        nearest = min(holders, key=ranks.__getitem__)
        return nearest if ranks[nearest] < ranks[self.origin] else None

    @cached_property
    def _ranks(self) -> dict[Host, dict[Host, int]]:
        nearest_first = {at: sorted(rtts, key=rtts.__getitem__) for at, rtts in self.rtt_us.items()}
        return {at: {host: rank for rank, host in enumerate(hosts)} for at, hosts in nearest_first.items()}


class Star(Hierarchy):
    """The papers' tree: every base station, and the origin, is at the end of one spoke from the core.

    All misses pass the core, so it needs no table, and can have any number of cells.
    """

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        (self.core,) = self.cores
        self.head = self.core
        self.spoke_us = {host: round(topology.rtt_ms(host, self.core) * 1000) for host in (*self.caches, self.origin)}
        nearest_first = sorted(self.stations, key=self.spoke_us.__getitem__)
        self._nearness = {station: rank for rank, station in enumerate(nearest_first)}

    def seeks_copies(self, upstream: Host) -> bool:
        return upstream == self.origin

    def worth_asking(self) -> list[Host]:
        return [host for host in self.stations if self.spoke_us[host] < self.spoke_us[self.origin]]

    def nearest(self, at: Host, holders: Set[Host]) -> Host | None:
        """Returns the nearest station, however far. Among equals, the one of the lowest cell."""
        nearest, nearness = None, self._nearness
        for host in holders:  # quicker than `min`, and the model asks for each miss
            if host != self.core and (nearest is None or nearness[host] < nearness[nearest]):
                nearest = host
        return nearest


def is_star(topology: Topology) -> bool:
    stations = [cell.station for cell in topology.cells]
    cores = set(topology.caches).difference(stations)
    spokes = {frozenset((link.a, link.b)) for link in topology.links if not link.direct}
    return (
        len(cores) == 1
        and len(topology.caches) == len(stations) + 1
        and spokes == {frozenset((*cores, end)) for end in (*stations, topology.origin)}
    )


def hierarchy_of(topology: Topology) -> Hierarchy:
    if is_star(topology):
        return Star(topology)
    if list(topology.first_caches) != [cell.station for cell in topology.cells]:
        raise Unsuited('needs base stations that serve each other, and no cache in users. Use topology.kind = "tree".')
    if len(topology.caches) > _MOST_CACHES:
        raise Unsuited(f"takes up to {_MOST_CACHES:,} caches beyond a tree, not {len(topology.caches):,}. Use fewer.")
    return Hierarchy(topology)
