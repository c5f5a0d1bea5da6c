"""Each base station holds what its own cell asks for most. The schemes differ in how a gateway ranks objects."""

from collections.abc import Mapping, Sequence, Set
from typing import ClassVar

import numpy as np

from edgebed.schemes.base import (
    PEER,
    RELAY,
    Actions,
    Capacity,
    Demand,
    Drop,
    Keep,
    ObjectId,
    Options,
    Part,
    Placement,
    Request,
    Role,
    Scheme,
    Send,
    Source,
    World,
)
from edgebed.schemes.cch.gateways import Gateways, StarGateways
from edgebed.schemes.ranking import RankedCache, top
from edgebed.schemes.registry import scheme
from edgebed.topologies.hierarchy import Star, hierarchy_of
from edgebed.topologies.network import Host


@scheme("ich")
class Ich(Scheme):
    """Inclusive hierarchy: the gateway holds what is most popular, whoever else holds it."""

    cooperates: ClassVar[bool] = False

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self._net = net = hierarchy_of(world.topology)
        self._gateways = StarGateways(net, self.cooperates) if isinstance(net, Star) else Gateways(net, self.cooperates)
        upstreams = net.upstreams(set(self._gateways.hosts))
        self._upstreams = {at: Source(host, RELAY) for at, host in upstreams.items()}
        self._seekers = {at for at, host in upstreams.items() if net.seeks_copies(host)}
        self._peers = {host: Source(host, PEER) for host in net.caches}

    def places_ahead(self) -> bool:
        return self.world.known_demand is not None

    def place(self, demand: Demand) -> Placement:
        capacities, gateways = self.world.capacities, self._gateways
        stations = zip(self._net.stations, demand, strict=True)
        placement = {at: top(counts, counts > 0, capacities[at]) for at, counts in stations if at not in gateways.hosts}
        is_wanted = np.asarray(demand.any(axis=0))
        for host in gateways.hosts:
            placement[host] = top(gateways.scores(host, demand, placement), is_wanted, capacities[host])
        return placement

    def part(self, node: Host) -> Part:
        if self.places_ahead():
            return Part()
        capacity, gateways = self.world.capacities[node], self._gateways
        return gateways.part(node, capacity) if node in gateways.hosts else _Station(gateways.hosts, capacity)

    def steers(self, at: Host) -> bool:
        return at in self._seekers

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        upstream = self._upstreams[at]
        if holders and at in self._seekers and (peer := self._net.nearest(at, holders)) and peer != upstream[0]:
            return self._peers[peer]
        return upstream


@scheme("cch")
class Cch(Ich):
    """Cooperated hierarchy: the gateway holds what saves most delay, given what the base stations hold."""

    cooperates = True


class _Station(Part):
    """The part at a base station, which ranks objects by its own cell's requests."""

    def __init__(self, gateways: Sequence[Host], capacity: Capacity) -> None:
        self._reports = [Send(gateway, None) for gateway in gateways]  # reused for each request, for speed
        self._counts: dict[ObjectId, int] = {}
        self._cache = RankedCache(capacity)
        self._evictions = 0

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        if role is PEER:
            return ()
        obj, cache, actions = request.obj, self._cache, self._reports
        self._counts[obj] = count = self._counts.get(obj, 0) + 1
        victims = None
        if is_kept := obj in cache.held:
            cache.held[obj] = count
        elif not cache.turns_down(obj, count):
            victims = cache.offer(obj, count)
            is_kept = victims is not None
        message = obj, is_kept, count, tuple(victims) if victims else ()
        for report in actions:
            report.message = message
        if victims is None:
            return actions
        self._evictions += len(victims)
        return [*map(Drop, victims), Keep(obj), *actions]

    def counters(self) -> Mapping[str, int]:
        return {"edge_evictions": self._evictions}
