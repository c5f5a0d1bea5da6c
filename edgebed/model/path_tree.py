"""Requests' paths in a prefix tree, so that each path's delay is computed once."""

from collections.abc import Callable, Sequence

from edgebed.experiment.caching.hops import Hop, Hops, Lookup
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.deployment import Deployment
from edgebed.schemes.base import Actions, Part, Request, Role, Source
from edgebed.schemes.plugins.wrapping import overrides
from edgebed.schemes.store import Store, relay_cycle
from edgebed.topologies.network import Host


class PathNode:
    """The hosts that were asked so far. The last is a cache that may hold the object, or the origin."""

    __slots__ = (
        "branches",
        "cell",
        "host",
        "listeners",
        "number",
        "on_request",
        "onward",
        "path",
        "refused_by",
        "relays",
        "role",
        "store",
    )

    def __init__(self, number: int, cell: int, path: tuple[Host, ...], role: Role, refused_by: Host | None) -> None:
        self.number = number
        self.cell = cell  # -1 for a prefetch
        self.path = path
        self.relays, self.host = path[:-1], path[-1]
        self.role = role
        self.refused_by = refused_by  # the peer that lacked the object, before the origin was asked
        self.store: Store | None = None  # the origin has none
        self.on_request: Callable[[Request, bool, Role], Actions]
        # The relays that want to be told of an answer, from the server down, each with the hosts that it came through.
        self.listeners: Sequence[tuple[Store, Part, tuple[Host, ...]]] = ()
        self.onward: PathNode | None = None  # where a miss goes, if that is the same for every object
        self.branches: dict[Source, PathNode] = {}

    @property
    def hops(self) -> Hops:
        """Returns the hops of a request that ends here."""
        hops = [
            Hop(relay, Lookup.FETCH, self.refused_by if relay == self.relays[-1] else None) for relay in self.relays
        ]
        return (*hops, Hop(self.host, Lookup.HIT)) if self.store else tuple(hops)


class PathTree:
    """A prefix tree of the paths that requests have taken from each cell."""

    def __init__(self, deployment: Deployment, routing: Routing) -> None:
        self.by_number: list[PathNode] = []
        self._stores, self._parts = deployment.stores, deployment.parts
        self._routing = routing
        self._topology = deployment.scheme.world.topology
        self._origin = self._topology.origin
        self._listening = {node for node, part in self._parts.items() if overrides(part, "on_response")}
        self.have_listeners = bool(self._listening)

    def start(self, cache: Host, cell: int = -1) -> PathNode:
        return self._add(cell, (cache,), Role.RELAY)

    def branch(self, tip: PathNode, source: Source) -> PathNode:
        """Returns the node for the first miss that goes from there to `source`."""
        host, role = self._routing.checked(tip.host, source)
        if host not in tip.path:
            branch = self._add(tip.cell, (*tip.path, host), role)
        elif role is Role.PEER:  # it is waiting for these very bytes
            branch = self._add(tip.cell, (*tip.path, self._origin), Role.RELAY, refused_by=host)
        else:
            raise relay_cycle(host)
        tip.branches[source] = branch
        if tip.host not in self._routing.steered:
            tip.onward = branch
        return branch

    def refusal(self, tip: PathNode) -> PathNode:
        """Returns the next node after a peer that lacks the object."""
        tip.onward = tip.onward or self._add(tip.cell, (*tip.relays, self._origin), Role.RELAY, refused_by=tip.host)
        return tip.onward

    def _add(self, cell: int, path: tuple[Host, ...], role: Role, refused_by: Host | None = None) -> PathNode:
        tip = PathNode(len(self.by_number), cell, path, role, refused_by)
        if tip.host != self._origin:
            tip.store, tip.on_request = self._stores[tip.host], self._parts[tip.host].on_request
        tip.listeners = tuple(
            (self._stores[path[place]], self._parts[path[place]], path[place + 1 :])
            for place in reversed(range(len(tip.relays)))
            if path[place] in self._listening
        )
        self.by_number.append(tip)
        return tip
