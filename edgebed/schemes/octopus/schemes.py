"""Octopus and its baselines, from Tran et al., "Cooperative Hierarchical Caching and Request Scheduling in a Cloud
Radio Access Network"."""

from collections.abc import Collection, Sequence, Set
from typing import ClassVar

from edgebed.schemes.base import (
    Actions,
    Demand,
    ObjectId,
    Options,
    Part,
    Placement,
    Request,
    Role,
    Scheme,
    Source,
    World,
    require_demand,
)
from edgebed.schemes.octopus.uhpcd import Greedy, Savings
from edgebed.schemes.octopus.uhrcr import Managed, Manager
from edgebed.schemes.policies import Lru, PerfectLfu, Policy
from edgebed.schemes.ranking import top
from edgebed.schemes.registry import scheme
from edgebed.topologies.network import Host
from edgebed.topologies.star import Star


class _CloudRan(Scheme):
    """A miss asks the core, then the nearest base station that is nearer than the origin, then the origin."""

    asks_core: ClassVar[bool] = True
    asks_peers: ClassVar[bool] = True
    only_places: ClassVar[bool] = True

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self.star = Star(world.topology)
        if self.only_places:
            require_demand(world)
        spokes, origin = self.star.spoke_us, Source(self.star.origin, Role.RELAY)
        if not self.asks_core:
            self._upstreams = dict.fromkeys(self.star.caches, origin)
        useful = [host for host in self.star.stations if self.asks_peers and spokes[host] < spokes[origin.host]]
        self._peers = {host: Source(host, Role.PEER) for host in useful}

    def steers(self, at: Host) -> bool:
        return bool(self._peers) and self._upstreams[at].host == self.star.origin

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        upstream = self._upstreams[at]
        if holders and upstream.host == self.star.origin and (nearest := self.star.nearest_station(holders)):
            return self._peers.get(nearest, upstream)
        return upstream


@scheme("uhpcd")
class Uhpcd(_CloudRan):
    """Octopus's placement alone: adds the copy that saves most delay, in any cache, until all are full."""

    def rounds(self) -> list[Collection[int]]:
        """The caches that are filled together. The core is 0."""
        return [range(len(self.star.caches))]

    def place(self, demand: Demand) -> Placement:
        savings = Savings(self.world)
        greedy = Greedy(savings, savings.whole(demand))
        placement: dict[Host, list[ObjectId]] = {host: [] for host in savings.hosts}
        for caches in self.rounds():
            for step in greedy.fill(caches):
                placement[savings.hosts[step.cache]].append(step.obj)
        return placement


@scheme("octopus")
class Octopus(Uhpcd):
    """Places like uhpcd. After each miss, a manager on the core swaps out the copy that saves least."""

    only_places = False

    def part(self, node: Host) -> Part:
        is_learning = self.world.known_demand is None
        if node == self.star.core:
            return Manager(Savings(self.world), is_learning)
        return Managed(self.star.core, is_learning)


@scheme("femtox")
class FemtoX(Uhpcd):
    """FemtoCaching with a core: fills the base stations greedily, and then the core."""

    def rounds(self) -> list[Collection[int]]:
        return [range(1, len(self.star.caches)), [0]]


@scheme("lcc")
class Lcc(_CloudRan):
    """Each cache holds what is most popular below it, and a miss may go to any other."""

    core_repeats: ClassVar[bool] = True

    def place(self, demand: Demand) -> Placement:
        capacities, core = self.world.capacities, self.star.core
        whole = Savings(self.world).whole(demand)
        stations = zip(self.star.stations, whole.T, strict=True)
        placement = {station: top(own, own > 0, capacities[station]) for station, own in stations}
        total = whole.sum(axis=1)
        eligible = total > 0
        if not self.core_repeats:
            eligible[[obj for held in placement.values() for obj in held]] = False
        return {**placement, core: top(total, eligible, capacities[core]) if self.asks_core else []}


@scheme("exmpc")
class ExMpc(Lcc):
    """Like lcc, but the core leaves out whatever a base station holds."""

    core_repeats = False


@scheme("hrchnc")
class HrchNc(Lcc):
    """Like lcc, but a miss never goes to another base station."""

    asks_peers = False


@scheme("edgecp")
class EdgeCp(Lcc):
    """Only base stations cache, each its own most popular objects, and they serve each other."""

    asks_core = False


@scheme("edgenc")
class EdgeNc(EdgeCp):
    """Only base stations cache, each its own most popular objects and for its own cell."""

    asks_peers = False


@scheme("lru")
class CooperativeLru(_CloudRan):
    """Each cache evicts its least recently used object, and a miss may go to any other."""

    policy: ClassVar[type[Policy]] = Lru
    only_places = False

    def part(self, node: Host) -> Part:
        policy = self.policy(self.world.capacities[node])
        return _AdmitFromOrigin(policy, self.star.origin) if node == self.star.core else policy


@scheme("lfu")
class CooperativeLfu(CooperativeLru):
    """Each cache evicts its least frequently used object, and a miss may go to any other."""

    policy = PerfectLfu


class _AdmitFromOrigin(Part):
    def __init__(self, policy: Policy, origin: Host) -> None:
        self._policy = policy
        self._origin = origin

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        self._policy.touch(request.obj)
        return ()

    def on_response(self, request: Request, path: Sequence[Host]) -> Actions:
        return self._policy.admit(request.obj) if path[-1] == self._origin and request.obj not in self._policy else ()
