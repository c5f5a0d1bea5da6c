"""One pass over a workload in the sequential model, which stops at each of the agent's decisions."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple

from edgebed.common.errors import BadInput, Unsuited
from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import Hop, Lookup, Route, route
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.caching.timers import tick_times
from edgebed.experiment.requests import RequestMaker
from edgebed.model.caches import SequentialCaches
from edgebed.model.path_tree import PathNode
from edgebed.schemes.agent.parts import AgentPart, Decision, Observation
from edgebed.schemes.agent.scheme import Agent
from edgebed.schemes.base import Actions, Request
from edgebed.topologies.network import Host


class Served(NamedTuple):
    """A request, as a reward function sees it."""

    request: Request
    served_by: Host
    tier: str
    delay_ms: float  # to the last byte
    saved_ms: float  # against a fetch from the origin


class Trainee(Agent):
    """The scheme of an agent in training, which leaves each decision open.

    No request's own path depends on it, so it can be taken once that is served.
    """

    def __init__(self, *arguments: Any) -> None:
        try:
            super().__init__(*arguments)
        except Unsuited as reason:
            raise BadInput(f"the agent {reason}") from None

        self.open: deque[tuple[AgentPart, Decision]] = deque()

    def observation_shape(self) -> tuple[int, int] | None:
        """Returns the shape of an observation, or None if no cache may keep anything."""
        keeping = filter(self._routing.keeps, self.world.topology.caches)
        return next((self._deciding_part(node).shape for node in keeping), None)

    def _decide(self, part: AgentPart, decision: Decision) -> Actions:
        self.open.append((part, decision))
        return ()


class Episode:
    """Replays a workload once in the sequential model, and pauses at each decision that the agent must make."""

    def __init__(self, experiment: Experiment, trainee: type[Trainee]) -> None:
        choice = experiment.scenario.schemes[0]
        deployment = experiment.deploy(replace(choice, label="agent", entry=replace(choice.entry, make=trainee)))
        assert isinstance(deployment.scheme, Trainee)
        self.trainee = deployment.scheme
        self.asking: AgentPart
        self.requests = self.hits = 0  # these count only the measured requests
        self.total_ms = 0.0
        self._served: list[Served] = []
        self._experiment, self._topology, self._parts = experiment, experiment.topology, deployment.parts.values()
        self._caches = SequentialCaches(deployment, Routing(self.trainee, {}, experiment.scenario.run.steering))
        self._routes: dict[int, tuple[Route, Route]] = {}

    def decisions(self) -> Generator[Observation, Any, None]:
        """Yields at each decision. The caller sends the action back, after `asking` has checked it."""
        workload, serve, waiting = self._experiment.workload, self._caches.serve, self.trainee.open
        ticks = tick_times(workload, self.trainee.period)
        for request in RequestMaker(workload).between(0, len(workload.objects)):
            if request.index in ticks:
                for part in self._parts:
                    part.on_timer(ticks[request.index], {})
                yield from self._decided(passing=-1)
            self._note(request, *serve((request,)))
            if waiting:
                yield from self._decided(request.obj)

    def take_outcome(self) -> tuple[list[Served], int]:
        """Returns the requests that were served since the last call, and the bytes that prefetches took from the
        origin.
        """
        served, self._served, fills = self._served, [], self._caches.fill_bytes
        if not fills:
            return served, 0
        origin_bytes = sum(size for (tip, _), size in fills.items() if tip.host == self._topology.origin)
        fills.clear()
        return served, origin_bytes

    def _decided(self, passing: int) -> Generator[Observation, Any, None]:
        while self.trainee.open:
            self.asking, decision = self.trainee.open.popleft()
            self._caches.carry_out(self.asking.node, (yield from decision), passing)

    def _note(self, request: Request, path_number: int) -> None:
        if path_number not in self._routes:
            self._routes[path_number] = self._routes_of(self._caches.tree.by_number[path_number])
        taken, direct = self._routes[path_number]
        size = 0 if request.is_conditional else request.asked_bytes  # a 304 has no body
        delay_ms = taken.expected_ms + size * taken.ms_per_byte
        saved_ms = direct.expected_ms + size * direct.ms_per_byte - delay_ms
        self._served.append(Served(request, taken.served_by, taken.tier, delay_ms, saved_ms))
        if request.index >= 0:
            self.requests += 1
            self.hits += taken.tier != "origin"
            self.total_ms += delay_ms

    def _routes_of(self, tip: PathNode) -> tuple[Route, Route]:
        """Returns the route that was taken, and the one straight to the origin."""
        direct = (Hop(tip.path[0], Lookup.FETCH),)
        return route(self._topology, tip.cell, tip.hops), route(self._topology, tip.cell, direct)
