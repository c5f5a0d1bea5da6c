"""LVC and its baselines, from Jedari and Di Francesco, "Delay Analysis of Layered Video Caching in Crowdsourced
Heterogeneous Wireless Networks" (IEEE GLOBECOM 2018)."""

from collections.abc import Iterator, Mapping, Set
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from edgebed.common.errors import Unsuited
from edgebed.common.seeds import stream
from edgebed.schemes.base import Demand, ObjectId, Options, Placement, Role, Scheme, Source, World, require_demand
from edgebed.schemes.lvc.thresholds import Floats, Problem, Thresholds
from edgebed.schemes.registry import scheme
from edgebed.topologies.hetnet import HetnetTopology
from edgebed.topologies.network import Host

_STEPS = 20


class SharingOptions(Options):
    """The option of the schemes whose UEs serve each other: how many device-to-device hops a request may take."""

    hops: Annotated[int, Field(ge=1)] = 1


class LvcOptions(SharingOptions):
    """The options of `lvc`, which also choose how the UEs' stores are filled."""

    placement: Literal["paper", "spread"] = "paper"


class _LayeredScheme(Scheme):
    """The base class of LVC's schemes, which fill each cache once.

    A miss asks the nearest UE that holds the layer, the small cell, or the origin.
    """

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        if not isinstance(world.topology, HetnetTopology):
            raise Unsuited('needs small cells and placed UEs. Set topology.kind = "hetnet".')
        if not world.layers:
            raise Unsuited('places layers of videos. Set workload.kind = "layered".')
        self.crowd, self.layers = world.topology, world.layers
        self._origin = Source(self.crowd.origin, Role.RELAY)
        self._upstreams = dict.fromkeys(self.crowd.caches, self._origin)
        hops = options.hops if isinstance(options, SharingOptions) else 0
        self._helpers = {ue: self.crowd.neighbours(ue, hops) for ue in self.crowd.ues}
        for ue, small_cell in self.crowd.small_cell_of.items():
            self._helpers[ue].append(small_cell)
        self._figures: dict[str, Any] = {}

    def fill(self, demand: Demand) -> Placement:
        raise NotImplementedError

    def place(self, demand: Demand) -> Placement:
        placement = self.fill(demand)
        if demand.any():
            self._figures["formula_s"] = round(Problem(self.world, demand).formula_s(placement), 6)
        return placement

    def uses_seed(self) -> bool:
        return True

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        if holders:
            for helper in self._helpers.get(at, ()):
                if helper in holders:
                    return Source(helper, Role.PEER)
        return self._origin

    def figures(self) -> Mapping[str, Any]:
        return self._figures


@scheme("randomcache")
class RandomCache(_LayeredScheme):
    """Each small cell and UE holds random videos at random qualities, and neighbouring UEs serve each other."""

    takes = SharingOptions

    def fill(self, demand: Demand) -> Placement:
        return {cache: list(self._drawn(cache)) for cache in self.crowd.caches}

    def _drawn(self, cache: Host) -> Iterator[ObjectId]:
        random, capacity = stream(self.world.seed, "randomcache", cache), self.world.capacities[cache]
        weights, free = capacity.weights, capacity.limit
        videos = len(weights) // self.layers
        for video, quality in zip(
            random.permutation(videos), random.integers(self.layers, size=videos) + 1, strict=True
        ):
            if weights[0] > free:  # every video's base layer has this weight
                return
            base = int(video) * self.layers
            for obj in range(base, base + quality):
                if weights[obj] > free:
                    break
                free -= weights[obj]
                yield obj


@scheme("lvc-noupn")
class LvcNoUpn(_LayeredScheme):
    """Small cells hold the layers that save most time, and UEs hold nothing."""

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        if self.crowd.settings.access.rate <= self.crowd.settings.macro.rate:
            raise Unsuited("needs small cells to be faster than the macro cell. Raise topology.access.rate.")

        require_demand(world)

    def fill(self, demand: Demand) -> Placement:
        placement = self.solve(Problem(self.world, demand))
        if self.world.known_demand is not None:
            return placement
        seen = demand.sum(axis=0) > 0  # thresholds also take the upper layers that nobody has asked for
        return {cache: [obj for obj in objects if seen[obj]] for cache, objects in placement.items()}

    def solve(self, problem: Problem) -> Placement:
        return problem.stores(problem.cell_classes, problem.cells_alone())


@scheme("lvc")
class Lvc(LvcNoUpn):
    """Small cells and UEs hold the layers that save most time together, and neighbouring UEs serve each other."""

    takes = LvcOptions
    options: LvcOptions

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        if self.crowd.settings.d2d.rate < self.crowd.settings.access.rate:
            raise Unsuited("needs D2D links to be at least as fast as small cells. Raise topology.d2d.rate.")

    def solve(self, problem: Problem) -> Placement:
        if self.options.placement == "spread":
            cells = problem.cells_alone()
            return problem.stores(problem.cell_classes, cells) | spread(problem, cells, self.world.seed)
        cells, ues = problem.solve()
        return problem.stores(problem.cell_classes, cells) | problem.stores(problem.ue_classes, ues)


def spread(problem: Problem, cells: list[Thresholds], seed: int) -> dict[Host, list[ObjectId]]:
    """Returns the UEs' stores, beside small cells with these thresholds."""
    savings, objects = _savings(problem, cells), problem.objects.ravel()
    placement = {}
    for size_class in problem.ue_classes:
        capacity = size_class.capacity
        chances = _chances(savings, problem.weights(capacity).ravel(), capacity.limit)
        candidates, chances = objects[chances > 0], chances[chances > 0]
        for ue in size_class.hosts:
            # Rosén's Pareto sampling: the first of this order are each drawn with about their chance.
            draws = stream(seed, "spread", ue).random(len(candidates))
            order = np.argsort(draws * (1 - chances) / ((1 - draws) * chances), kind="stable")
            placement[ue] = capacity.fit(candidates[order].tolist())
    return placement


def _savings(problem: Problem, cells: list[Thresholds]) -> Floats:
    """Returns the seconds that a download saves, as [object, step].

    In each step, UEs store the object with a little more probability.
    """
    shares = (
        size_class.share * problem.holds(thresholds)
        for size_class, thresholds in zip(problem.cell_classes, cells, strict=True)
    )
    in_cell = sum(shares, np.zeros(problem.objects.shape))
    beyond_d2d_s = problem.macro_s - problem.d2d_s - (problem.macro_s - problem.small_s) * in_cell
    chance = np.linspace(0, 1, _STEPS + 1)
    byte_s = (1 - chance) * (problem.d2d_s + np.outer(beyond_d2d_s, np.exp(-problem.neighbours * chance)))
    asked_bytes = np.outer(problem.popularity, problem.needed) * problem.sizes
    return np.asarray(asked_bytes.reshape(-1, 1) * -np.diff(byte_s))


def _chances(savings: Floats, weights: Floats, limit: int) -> Floats:
    """Returns the probability with which a UE stores each object.

    Each object's cost is convex in its chance, so the best steps can be taken in one sorted pass.
    """
    worth = (savings / weights[:, None]).ravel()
    steps = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)] // _STEPS
    taken = steps[np.cumsum(weights[steps]) <= float(limit) * _STEPS]
    return np.asarray(np.bincount(taken, minlength=len(weights)) / _STEPS)
