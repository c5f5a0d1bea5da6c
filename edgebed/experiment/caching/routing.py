"""Tracks which caches hold each object, and finds where a miss goes. The controller and the model both use it."""

from collections import defaultdict
from collections.abc import Mapping, Set
from heapq import heappop, heappush
from math import inf

from edgebed.experiment.deployment import Deployment
from edgebed.schemes.base import ObjectId, Scheme, Source
from edgebed.schemes.plugins.wrapping import overrides
from edgebed.schemes.store import out_of_reach, relay_cycle
from edgebed.topologies.network import Host

NOBODY: frozenset[Host] = frozenset()
Expiries = Mapping[tuple[Host, ObjectId], float]


class Routing:
    """Knows which caches hold each object, and asks the scheme where a miss should go."""

    def __init__(
        self, scheme: Scheme, holders: Mapping[ObjectId, Set[Host]], steering: bool, expiries: Expiries | None = None
    ) -> None:
        self.holders = defaultdict(set, {obj: set(nodes) for obj, nodes in holders.items()})
        self._now = -inf
        self._expiries = {copy: expires for copy, expires in (expiries or {}).items() if expires < inf}
        self._next_to_expire = sorted((expires, *copy) for copy, expires in self._expiries.items())
        self._scheme = scheme
        self._topology = topology = scheme.world.topology
        self.reachable = {node: topology.reachable(node) for node in topology.caches}
        self.locate = scheme.locate if steering else lambda at, *_: scheme.upstream(at)
        # The caches whose misses do not all go to one server.
        self.steered = {
            at for at in topology.caches if overrides(scheme, "upstream") or (steering and scheme.steers(at))
        }
        self.needs_holders = bool(self.steered) or topology.radio is not None

    @classmethod
    def for_model(cls, deployment: Deployment, steering: bool) -> "Routing":
        """Returns the routing of a scheme as it stands. Listing every copy is slow, so it is done only if needed."""
        routing = cls(deployment.scheme, {}, steering, deployment.expiries())
        if routing.needs_holders:
            routing.holders.update(deployment.holders())
        return routing

    def add(self, node: Host, obj: ObjectId, expires: float = inf) -> None:
        """Notes that a cache holds an object. An expired copy is held by nobody, so no miss is steered to it."""
        self._expiries.pop((node, obj), None)
        (self.holders[obj].add if expires > self._now else self.holders[obj].discard)(node)
        if self._now < expires < inf:
            self._expiries[node, obj] = expires
            heappush(self._next_to_expire, (expires, node, obj))

    def expire(self, now: float) -> list[ObjectId]:
        """Forgets the copies that have expired by `now`, and returns the objects that lost a holder."""
        self._now, heap, changed = max(now, self._now), self._next_to_expire, []
        while heap and heap[0][0] <= now:
            expires, node, obj = heappop(heap)
            if self._expiries.get((node, obj)) == expires:
                del self._expiries[node, obj]
                self.holders[obj].discard(node)
                changed.append(obj)
        return changed

    def source(self, at: Host, obj: ObjectId, barred: Set[Host] = NOBODY) -> Source:
        """Returns where a miss is fetched from, as if neither this cache nor the barred ones held the object."""
        holders: Set[Host] = self.holders.get(obj, NOBODY)
        if barred or at in holders:
            holders = holders - barred - {at}
        return self.checked(at, self.locate(at, obj, holders) if at in self.steered else self._scheme.upstream(at))

    def checked(self, at: Host, source: Source) -> Source:
        if source[0] == at:
            raise relay_cycle(at)
        if source[0] not in self.reachable[at]:
            raise out_of_reach(self._topology, at, source[0])
        return source
