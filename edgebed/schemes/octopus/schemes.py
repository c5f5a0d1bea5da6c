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
from edgebed.schemes.octopus.uhpcd import Greedy, savings_of
from edgebed.schemes.octopus.uhrcr import Managed, Manager, StarManager, StationManager
from edgebed.schemes.policies import Lru, Policy
from edgebed.schemes.policies.part import Admission, PolicyPart, part_for
from edgebed.schemes.policies.perfect_lfu import PerfectLfu
from edgebed.schemes.ranking import top
from edgebed.schemes.registry import scheme
from edgebed.topologies.hierarchy import Star, hierarchy_of
from edgebed.topologies.network import Host


class _CloudRan(Scheme):
    """The base class of this paper's schemes.

    A miss goes to the nearest copy, if that is nearer than the origin. In a tree it asks the core first.
    """

    asks_core: ClassVar[bool] = True
    asks_peers: ClassVar[bool] = True
    only_places: ClassVar[bool] = True

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self._net = net = hierarchy_of(world.topology)
        if self.only_places:
            require_demand(world)
        upstreams = net.upstreams(set(net.cores if self.asks_core else ()))
        self._upstreams = {at: Source(host, Role.RELAY) for at, host in upstreams.items()}
        self._peers = {host: Source(host, Role.PEER) for host in net.worth_asking() if self.asks_peers}
        self._seekers = {at for at, host in upstreams.items() if self._peers and net.seeks_copies(host)}

    def steers(self, at: Host) -> bool:
        return at in self._seekers

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        upstream = self._upstreams[at]
        if holders and at in self._seekers and (nearest := self._net.nearest(at, holders)) and nearest != upstream[0]:
            return self._peers.get(nearest, upstream)
        return upstream


@scheme("uhpcd")
class Uhpcd(_CloudRan):
    """Octopus's placement alone: adds the copy that saves most delay, in any cache, until all are full."""

    def rounds(self) -> list[Collection[int]]:
        """Returns the caches that are filled together. The cores have the lowest numbers."""
        return [range(len(self._net.caches))]

    def place(self, demand: Demand) -> Placement:
        savings = savings_of(self.world, self._net)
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
        net, is_learning = self._net, self.world.known_demand is None
        if node != net.head:
            return Managed(net.head, is_learning, is_station=node not in net.cores)
        manager = StarManager if isinstance(net, Star) else Manager if net.cores else StationManager
        return manager(savings_of(self.world, net), node, is_learning)


@scheme("femtox")
class FemtoX(Uhpcd):
    """FemtoCaching with a core: fills the base stations greedily, and then the core."""

    def rounds(self) -> list[Collection[int]]:
        return [range(len(self._net.cores), len(self._net.caches)), range(len(self._net.cores))]


@scheme("lcc")
class Lcc(_CloudRan):
    """Each cache holds what is most popular below it, and a miss may go to any other."""

    core_repeats: ClassVar[bool] = True

    def place(self, demand: Demand) -> Placement:
        capacities, net = self.world.capacities, self._net
        whole = savings_of(self.world, net).whole(demand)
        stations = zip(net.stations, whole.T, strict=True)
        placement = {station: top(counts, counts > 0, capacities[station]) for station, counts in stations}
        barred = [] if self.core_repeats else [obj for held in placement.values() for obj in held]
        for core in net.cores:
            total = whole @ net.cells_below(core)
            eligible = total > 0
            eligible[barred] = False
            placement[core] = top(total, eligible, capacities[core]) if self.asks_core else []
        return placement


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
        cache = part_for(self.policy(self.world, node, Options()), node, self.world.capacities[node])
        return _AdmitFromOrigin(cache, self._net.origin) if node in self._net.cores else cache


@scheme("lfu")
class CooperativeLfu(CooperativeLru):
    """Each cache evicts its least frequently used object, and a miss may go to any other."""

    policy = PerfectLfu


class _AdmitFromOrigin(Admission):
    """Admits only objects that came from the origin."""

    _cache: PolicyPart

    def __init__(self, cache: PolicyPart, origin: Host) -> None:
        super().__init__(cache)
        self._origin = origin

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        self._cache.note(request, held)
        return ()

    def on_response(self, request: Request, path: Sequence[Host]) -> Actions:
        if path[-1] != self._origin or request.obj in self._cache.held:
            return ()
        return self._cache.offer(request)
