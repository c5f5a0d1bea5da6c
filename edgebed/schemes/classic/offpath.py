"""Strategies whose misses leave the path to the origin. The controller's rules for each object steer them."""

from collections.abc import Sequence, Set

import numpy as np

from edgebed.common.errors import Unsuited
from edgebed.common.seeds import stream
from edgebed.schemes.base import RELAY, Actions, ObjectId, Options, Part, Request, Role, Source, World
from edgebed.schemes.classic.base import MissRouting, Strategy
from edgebed.schemes.policies import Policy
from edgebed.schemes.policies.part import Admission
from edgebed.topologies.network import Host


class NearestReplica(Strategy):
    """A miss goes to the nearest copy in the whole network, and caches that relay it keep one."""

    # Copies come and go while a request travels. If any cache could relay for any other, two could end up waiting for
    # each other's fetch. So relaying only ever leads down this ranking, and a copy further up is asked as a peer.

    def __init__(
        self, world: World, options: Options, policy: type[Policy], policy_options: Options | None = None
    ) -> None:
        super().__init__(world, options, policy, policy_options)
        topology = world.topology
        inward = sorted(topology.caches, key=lambda node: (len(self.path_up(node)), node))
        self._rank = {node: rank for rank, node in enumerate(inward)}
        self._places: dict[Host, dict[Host, int]] = {}  # by vantage point
        self._sources: dict[tuple[Host, Host], Source] = {}  # by cache and holder

    def admission(self, node: Host, cache: Part) -> Part:
        return _AdmitAndCountPeers(cache)

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        holder = self._nearest(at, holders)
        if holder is None:
            return self.upstream(at)
        if (at, holder) not in self._sources:
            self._sources[at, holder] = self._first_hop(at, holder)
        return self._sources[at, holder]

    def _nearest(self, at: Host, holders: Set[Host]) -> Host | None:
        """Returns the nearest holder, or None if the origin is nearer than all."""
        places = self._places_from(at)
        # Of n caches nearby, about n / len(holders) come before the first holder. Either way costs at most √n.
        if len(holders) ** 2 > len(places):
            return next((cache for cache in places if cache in holders), None)
        return min((holder for holder in holders if holder in places), key=places.__getitem__, default=None)

    def _places_from(self, at: Host) -> dict[Host, int]:
        """Returns the caches that are no farther than the origin, nearest first, each with its place in that order."""
        topology = self.world.topology
        vantage = topology.vantage_point(at)
        if vantage not in self._places:
            nearby = topology.caches_nearby(vantage)
            nearby.sort(key=lambda cache: (round(topology.rtt_ms(vantage, cache), 6), self._rank[cache]))
            self._places[vantage] = {cache: place for place, cache in enumerate(nearby)}
        return self._places[vantage]

    def _first_hop(self, at: Host, holder: Host) -> Source:
        for node in self.world.topology.path(at, holder)[1:]:
            if node in self._rank and self._rank[node] < self._rank[at] and not self.is_device(node):
                return Source(node, Role.RELAY)
        return Source(holder, Role.PEER)


class _AdmitAndCountPeers(Admission):
    """Admits as usual, and also tells the policy of the hits that peers ask for."""

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return self._cache.on_request(request, held, RELAY)


class HashedRouting(MissRouting):
    """Routes each object's requests to the one cache that its hash names."""

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self._skip_caches_above()
        self.homes = list(filter(self.keeps, world.topology.caches))
        reaches = {frozenset(world.topology.reachable(at)) for at in world.topology.caches if not self.is_device(at)}
        if not all(reach.issuperset(self.homes) for reach in reaches):
            raise Unsuited("needs caches that can all fetch from each other. Use another strategy or topology.")
        self.home_of: Sequence[int] = ()  # for each object, an index into `homes`
        if self.homes:
            # A random table is the ideal hash function. Each cache gets a share of it to match its room.
            mean_size = sum(world.sizes) / len(world.sizes)
            rooms = [world.capacities[at].limit / (mean_size if self.counts_bytes(at) else 1) for at in self.homes]
            shares = np.divide(rooms, sum(rooms))
            self.home_of = stream(world.seed, "hash").choice(len(shares), len(world.sizes), p=shares).tolist()

    def uses_seed(self) -> bool:
        return True

    def keeps(self, node: Host) -> bool:
        return self.has_room(node) and not self.is_device(node)

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        if not self.homes or self.is_device(at) or (home := self.homes[self.home_of[obj]]) == at:
            return self.upstream(at)
        return Source(home, Role.RELAY)


class HashRouting(Strategy, HashedRouting):
    """Each object has one cache in the whole network, and all requests for it go there."""

    def admission(self, node: Host, cache: Part) -> Part:
        return _AdmitOwnObjects(cache, self.home_of, self.homes.index(node))


class _AdmitOwnObjects(Admission):
    """Admits only the objects whose hash names this cache."""

    def __init__(self, cache: Part, home_of: Sequence[int], place: int) -> None:
        super().__init__(cache)
        self._home_of = home_of
        self._place = place

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return self._cache.on_request(request, held, role) if self._home_of[request.obj] == self._place else ()
