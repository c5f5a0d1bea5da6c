"""Strategies whose misses go towards the origin. They differ in where the answer leaves copies."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Annotated, ClassVar

import networkx as nx
import numpy as np
from pydantic import Field

from edgebed.common.seeds import stream
from edgebed.schemes.base import Actions, Options, Part, Request, Role, World
from edgebed.schemes.classic.base import MissRouting, Strategy
from edgebed.schemes.policies import Policy
from edgebed.schemes.policies.part import Admission, PolicyPart
from edgebed.topologies.network import Host, Topology

# Exact betweenness takes nodes × links steps, so on a larger network it is estimated from a sample of sources.
_EXACT_UP_TO_NODES, _SAMPLED_SOURCES = 1000, 200


class LeaveCopyEverywhere(Strategy):
    """Every cache on the way to the origin keeps a copy."""


class EdgeRouting(MissRouting):
    """Lets only the edge keep copies, and sends its misses straight to the origin."""

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self._skip_caches_above()
        self._stations = {cell.station for cell in world.topology.cells}

    def keeps(self, node: Host) -> bool:
        return node in self._stations and self.has_room(node)


class EdgeOnly(Strategy, EdgeRouting):
    """Only the user's base station keeps a copy, and its misses go straight to the origin."""


class _OnReturn(Strategy):
    """The base class of the strategies that decide when the answer comes back, as only then is the server known."""

    def admission(self, node: Host, cache: Part) -> Part:
        assert isinstance(cache, PolicyPart)
        return _KeepByChance(cache, partial(self.chance, node), stream(self.world.seed, "admission", node))

    def chance(self, node: Host, request: Request, passed: Sequence[Host]) -> float:
        """Returns the probability that `node` keeps a copy of an answer that came through the caches in `passed`."""
        raise NotImplementedError

    def fitting(self, caches: Sequence[Host], request: Request) -> list[Host]:
        """Returns the caches that are large enough for the object. The others count as plain routers."""
        capacities = self.world.capacities
        return [node for node in caches if capacities[node].weights[request.obj] <= capacities[node].limit]

    def still_to_pass(self, node: Host, request: Request) -> list[Host]:
        """Returns the caches between the user and `node`, and `node` itself."""
        path = self.paths[request.cell]
        return self.fitting(path[: path.index(node) + 1], request)


class _KeepByChance(Admission):
    """Admits an object as its answer passes, with the probability that the strategy gives."""

    _cache: PolicyPart

    def __init__(
        self, cache: PolicyPart, chance: Callable[[Request, Sequence[Host]], float], random: np.random.Generator
    ) -> None:
        super().__init__(cache)
        self._chance = chance
        self._random = random

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        self._cache.note(request, held)
        return ()

    def on_response(self, request: Request, path: Sequence[Host]) -> Actions:
        if request.obj in self._cache.held:
            return ()
        chance = self._chance(request, path[:-1])
        is_chosen = chance >= 1 or (chance > 0 and self._random.random() < chance)
        return self._cache.offer(request) if is_chosen else ()


class LeaveCopyDown(_OnReturn):
    """Only the cache next below the server keeps a copy, so each hit brings it one step nearer."""

    def chance(self, node: Host, request: Request, passed: Sequence[Host]) -> float:
        return not self.fitting(passed, request)


class _ChanceOptions(Options):
    """The option of `prob`: the probability `p` of keeping a copy."""

    p: Annotated[float, Field(ge=0, le=1)] = 0.2


class Probabilistic(_OnReturn):
    """Each cache on the way keeps a copy with the chance p."""

    takes: ClassVar[type[Options]] = _ChanceOptions
    options: _ChanceOptions

    def uses_seed(self) -> bool:
        return True

    def chance(self, node: Host, request: Request, passed: Sequence[Host]) -> float:
        return self.options.p


class _WindowOptions(Options):
    """The option of ProbCache: its target time window."""

    t_tw: Annotated[float, Field(gt=0)] = 10.0


class ProbCache(_OnReturn):
    """A copy is likelier the nearer a cache is to the user, and the more room lies between them."""

    takes: ClassVar[type[Options]] = _WindowOptions
    options: _WindowOptions

    def uses_seed(self) -> bool:
        return True

    def chance(self, node: Host, request: Request, passed: Sequence[Host]) -> float:
        below = self.still_to_pass(node, request)
        if node not in below:
            return 0
        # In objects of this size, as one cache may count bytes and another objects.
        capacities = map(self.world.capacities.__getitem__, below)
        rooms = [capacity.limit / capacity.weights[request.obj] for capacity in capacities]
        above = len(self.fitting(passed, request))
        times_in = sum(rooms) / (self.options.t_tw * rooms[-1])
        return times_in * (above + 1) / (above + len(below))


class CacheLessForMore(_OnReturn):
    """Only the cache on the way with the highest betweenness keeps a copy."""

    def __init__(
        self, world: World, options: Options, policy: type[Policy], policy_options: Options | None = None
    ) -> None:
        super().__init__(world, options, policy, policy_options)
        self._betweenness = _betweenness(world.topology, world.seed)

    def uses_seed(self) -> bool:
        return len(self._betweenness) > _EXACT_UP_TO_NODES or super().uses_seed()

    def chance(self, node: Host, request: Request, passed: Sequence[Host]) -> float:
        from_user = [*self.still_to_pass(node, request), *self.fitting(passed, request)]
        return node == max(from_user, key=self._betweenness.__getitem__, default=None)


@lru_cache(maxsize=1)  # schemes that differ in their policy share it
def _betweenness(topology: Topology, seed: int) -> Mapping[Host, float]:
    graph = nx.Graph((link.a, link.b) for link in topology.links)
    sources = None if len(graph) <= _EXACT_UP_TO_NODES else _SAMPLED_SOURCES
    centrality = nx.betweenness_centrality(graph, sources, seed=stream(seed, "betweenness"))
    return {node: round(value, 12) for node, value in centrality.items()}  # rounded, so that equal values tie
