"""The base class of a trained agent's scheme."""

from collections.abc import Set
from typing import Any

from edgebed.common.errors import SchemeFault, Unsuited
from edgebed.schemes.agent.observer import Observer
from edgebed.schemes.agent.parts import AgentPart, Decision, Evicting, Observation, Placing
from edgebed.schemes.base import Actions, ObjectId, Options, Part, Scheme, Source, World
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.plugins.tracebacks import defined_at
from edgebed.schemes.policies import Lru
from edgebed.topologies.network import Host

_STRATEGIES = ("lce", "edge", "nrr", "hash")  # the others decide admission themselves
_TO_EVICT, _TO_PLACE = 8, 64


class Agent(Scheme):
    """A scheme whose caches ask `act` what to hold. Give it the settings of the `CachingEnv` that trained it."""

    strategy: str = "lce"
    candidates: int | None = None
    observer: type[Observer] = Observer

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        if self.strategy not in _STRATEGIES:
            raise Unsuited(f"has the strategy {self.strategy!r}. Choose from: {', '.join(_STRATEGIES)}.")
        least = 1 if self.period is None else 2
        if self.candidates is not None and not (type(self.candidates) is int and self.candidates >= least):
            raise Unsuited(f"has candidates = {self.candidates!r}. Make it a whole number, at least {least}.")
        if not (isinstance(self.observer, type) and issubclass(self.observer, Observer)):
            raise Unsuited(f"has the observer {self.observer!r}. Give a subclass of edgebed.Observer.")
        if type(self).act is Agent.act and type(self)._decide is Agent._decide:
            raise Unsuited("decides nothing. Give it a method act(self, observation).")
        self._routing = STRATEGIES[self.strategy](world, Options(), Lru)
        self._upstreams = {node: self._routing.upstream(node) for node in world.topology.caches}

    def act(self, observation: Observation) -> Any:
        """Returns what `CachingEnv.step` would be given after this observation."""
        raise NotImplementedError

    def part(self, node: Host) -> Part:
        if not self._routing.keeps(node):
            return Part()
        part = self._deciding_part(node)
        return self._routing.admission(node, part) if self.period is None else part

    def steers(self, at: Host) -> bool:
        return type(self).locate is not Agent.locate or self._routing.steers(at)

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        return self._routing.locate(at, obj, holders)

    def _deciding_part(self, node: Host) -> AgentPart:
        capacity, observer = self.world.capacities[node], self.observer(node, self.world)
        if self.period is None:
            return Evicting(capacity, observer, 1 + (self.candidates or _TO_EVICT), self._decide)
        return Placing(capacity, observer, self.candidates or _TO_PLACE, self._decide)

    def _decide(self, part: AgentPart, decision: Decision) -> Actions:
        action = None
        while True:
            try:
                observation = decision.send(action)
            except StopIteration as end:
                actions: Actions = end.value
                return actions
            action = self.act(observation)
            try:
                action = part.checked(action)
            except ValueError as fault:
                raise SchemeFault(f"{defined_at(self.act)}: {fault}") from None
