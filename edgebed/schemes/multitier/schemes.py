"""Predicted placement and cooperation across levels of cells, from Ahmad et al., "Cooperation Based Proactive Caching
in Multi-tier Cellular Networks"."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from edgebed.common.errors import Unsuited
from edgebed.common.seeds import stream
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
from edgebed.schemes.multitier.clustering import cluster
from edgebed.schemes.multitier.prediction import Predictor, predict
from edgebed.schemes.registry import scheme
from edgebed.topologies.multitier import LEVELS
from edgebed.topologies.network import Host, Kind, Topology

_MOST_STATIONS = 1000  # each is compared with every other
# A known distribution stands for this many requests at a station, so that rounding erases none of its differences.
_NOMINAL_REQUESTS = 1000

_Group = Sequence[Host]


class Clustered(Options):
    """The options of the schemes that cluster stations: how many clusters, and similar stations to learn from."""

    clusters: Annotated[int, Field(ge=1)] = 2
    neighbours: Annotated[int, Field(ge=1)] = 5


class Predicted(Clustered):
    """The options of the schemes that can also choose their predictor."""

    predictor: Predictor = "cap-cf"


class _SearchCost(NamedTuple):
    """The cost of a search that asks stations one by one.

    They are only counted: the controller knows who holds what.
    """

    asked: int
    steps: int
    source: Source


class _SearchingPart(Part):
    """The stations that one station turns to on a miss, and what its searches have cost."""

    def __init__(self, upstream: Source) -> None:
        self.cluster = ""
        self._in_vain = _SearchCost(0, 0, upstream)
        self._costs: dict[Host, _SearchCost] = {}
        self._counts: Counter[str] = Counter()

    def add_step(self, stations: _Group) -> None:
        asked, steps, upstream = self._in_vain
        for place, station in enumerate(stations, asked + 1):
            self._costs[station] = _SearchCost(place, steps + 1, Source(station, Role.PEER))
        self._in_vain = _SearchCost(len(self._costs), steps + bool(stations), upstream)

    def find(self, holders: Set[Host]) -> Source:
        return min(filter(None, map(self._costs.get, holders)), default=self._in_vain).source

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        if role is Role.RELAY:
            self._counts["requests"] += 1
            self._counts["own_hits"] += held
        return ()

    def on_response(self, request: Request, path: Sequence[Host]) -> Actions:
        cost = self._costs.get(path[-1], self._in_vain)
        self._counts["steps"] += cost.steps
        self._counts["asked"] += cost.asked
        self._counts["found"] += cost is not self._in_vain
        return ()

    def counters(self) -> Mapping[str, int]:
        by_cluster = {f"{self.cluster}_{name}": self._counts[name] for name in ("requests", "own_hits", "found")}
        return {"steps": self._counts["steps"], "asked": self._counts["asked"], **by_cluster}


@scheme("cf")
class Cf(Scheme):
    """Each station stores what collaborative filtering predicts, and a miss goes to the origin."""

    takes: ClassVar[type[Options]] = Predicted
    options: Clustered

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        _require_a_past(world)
        self.levels = _levels(world.topology)
        self.stations = [station for level in self.levels.values() for station in level]
        self.clusters: dict[str, list[list[Host]]] = {}  # the clusters of each level
        self._without_past: list[Host] = []
        self._upstreams = dict.fromkeys(self.stations, Source(world.topology.origin, Role.RELAY))
        self._searches = {station: _SearchingPart(upstream) for station, upstream in self._upstreams.items()}

    def predictor(self) -> Predictor:
        assert isinstance(self.options, Predicted)
        return self.options.predictor

    def steps(self, at: Host, level: str) -> list[_Group]:
        """Returns the groups that a miss turns to, in order. Those that an earlier group had are not asked again."""
        return []

    def place(self, demand: Demand) -> Placement:
        if self.world.known_demand is not None:
            demand = demand * (_NOMINAL_REQUESTS * len(demand))
        demand_at = dict(zip((cell.station for cell in self.world.topology.cells), demand, strict=True))
        self._without_past = [station for station, counts in demand_at.items() if not counts.any()]
        placement: dict[Host, list[ObjectId]] = {}
        for level, stations in self.levels.items():
            # A tree's core has no users, and goes by all the cells below it.
            past = np.array(
                [demand_at[station] if station in demand_at else demand.sum(axis=0) for station in stations]
            )
            labels = cluster(past, self.options.clusters, stream(self.world.seed, "clusters", level))
            self.clusters[level] = _members(stations, labels)
            capacities = [self.world.capacities[station] for station in stations]
            stores = predict(self.predictor(), past, labels, capacities, self.options.neighbours)
            placement.update(zip(stations, stores, strict=True))
        self.plan_searches(placement)
        return placement

    def plan_searches(self, placement: Placement) -> None:
        for level, clusters in self.clusters.items():
            for number, members in enumerate(clusters):
                for at in members:
                    self._searches[at].cluster = f"{level}{number}"
                    self._plan_search(at, level)

    def _plan_search(self, at: Host, level: str) -> None:
        asked = {at}
        for group in self.steps(at, level):
            new = [station for station in group if station not in asked]  # by cell, which the sort keeps among equals
            self._searches[at].add_step(sorted(new, key=lambda host: round(self.world.topology.rtt_ms(at, host), 6)))
            asked.update(new)

    def uses_seed(self) -> bool:
        return True

    def part(self, node: Host) -> Part:
        return self._searches[node]

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        return self._searches[at].find(holders) if holders else self._upstreams[at]

    def figures(self) -> Mapping[str, Any]:
        return {"clusters": self.clusters, "without_past": self._without_past}


@scheme("cap-cf")
class CapCf(Cf):
    """Half of each cache holds its cluster's favourites, and collaborative filtering fills the rest."""

    takes = Clustered

    def predictor(self) -> Predictor:
        return "cap-cf"


@scheme("pure-cf")
class PureCf(CapCf):
    """Each station stores what the stations most like it were asked for."""

    def predictor(self) -> Predictor:
        return "pure-cf"


@scheme("ground-truth")
class GroundTruth(CapCf):
    """Each station stores what it was asked for most in the past."""

    def predictor(self) -> Predictor:
        return "ground-truth"


@scheme("icc")
class Icc(Cf):
    """Like cf, but a miss turns to the station's own cluster."""

    def steps(self, at: Host, level: str) -> list[_Group]:
        return [members for members in self.clusters[level] if at in members]


@scheme("ccc")
class Ccc(Icc):
    """Like icc, and then to the rest of its level."""

    def steps(self, at: Host, level: str) -> list[_Group]:
        return [*super().steps(at, level), self.levels[level]]


@scheme("itctc")
class Itctc(Ccc):
    """Like ccc, and then to each cluster of the levels above."""

    def steps(self, at: Host, level: str) -> list[_Group]:
        above = list(self.levels)[list(self.levels).index(level) + 1 :]
        return [*super().steps(at, level), *(members for higher in above for members in self.clusters[higher])]


@scheme("mitctc")
class Mitctc(Cf):
    """Like cf, but a miss turns to the stations of any level that store much the same, and then to all others."""

    mixed: Sequence[_Group] = ()

    def plan_searches(self, placement: Placement) -> None:
        stored = np.zeros((len(self.stations), len(self.world.sizes)))
        for row, station in zip(stored, self.stations, strict=True):
            row[list(placement[station])] = 1
        labels = cluster(stored, self.options.clusters, stream(self.world.seed, "mixed clusters"))
        self.mixed = _members(self.stations, labels)
        super().plan_searches(placement)

    def steps(self, at: Host, level: str) -> list[_Group]:
        return [*(members for members in self.mixed if at in members), self.stations]

    def figures(self) -> Mapping[str, Any]:
        return {**super().figures(), "mixed_clusters": self.mixed}


def _members(stations: _Group, labels: Sequence[int]) -> list[list[Host]]:
    members: list[list[Host]] = [[] for _ in set(labels)]
    for station, label in zip(stations, labels, strict=True):
        members[label].append(station)
    return members


def _require_a_past(world: World) -> None:
    require_demand(world)
    known = world.known_demand
    if known is not None and np.array_equal(known, known.round()):  # counts, and not a distribution
        raise Unsuited(
            'must not see the requests that it is scored on, and popularity = "known" counts them in this workload. '
            'Set workload.popularity = "learned" and a workload.warmup.'
        )


def _levels(topology: Topology) -> dict[str, list[Host]]:
    """Returns the caches of each level in order of cell, from the lowest level up."""
    stations = dict.fromkeys(cell.station for cell in topology.cells)
    without_users = [host for host in topology.caches if host not in stations]
    groups = {host: topology.nodes[host].cache_group for host in (*stations, *without_users)}
    names = next((names for names in (LEVELS, ("edge", "core")) if set(groups.values()) <= set(names)), None)
    has_one_core_at_most = [topology.nodes[host].kind for host in without_users] in ([], [Kind.CORE])
    if not names or not has_one_core_at_most or len(stations) < len(topology.cells):
        raise Unsuited('needs levels of base stations, under one core at most. Use topology.kind = "multitier".')
    if len(stations) > _MOST_STATIONS:
        raise Unsuited(f"compares every pair of stations, and takes at most {_MOST_STATIONS:,}. Use fewer.")
    levels = {name: [host for host, group in groups.items() if group == name] for name in names}
    return {name: hosts for name, hosts in levels.items() if hosts}
