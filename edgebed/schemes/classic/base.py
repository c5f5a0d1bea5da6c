"""What all strategies share."""

from collections.abc import Callable
from functools import cached_property, partial

from edgebed.schemes.base import Options, Part, Role, Scheme, Source, World
from edgebed.schemes.policies import Policy, RandomEviction
from edgebed.schemes.policies.part import part_for
from edgebed.topologies.network import Host, Kind


class MissRouting(Scheme):
    """Decides the path that misses take. By default it leads through every cache towards the origin."""

    def has_room(self, node: Host) -> bool:
        return node in self.world.capacities and self.world.capacities[node].limit > 0

    def keeps(self, node: Host) -> bool:
        """Returns whether copies may be left at this cache."""
        return self.has_room(node)

    def counts_bytes(self, node: Host) -> bool:
        return self.world.capacities[node].counts_bytes

    def is_device(self, node: Host) -> bool:
        return self.world.topology.nodes[node].kind is Kind.USER

    def path_up(self, node: Host) -> list[Host]:
        """Returns the caches that a miss passes by default, from this one on."""
        path = []
        while node != self.world.topology.origin:
            path.append(node)
            node = self.upstream(node).host
        return path

    @cached_property
    def paths(self) -> list[list[Host]]:
        """Returns, for each cell, the caches on its default path that may keep copies, from its users up."""
        return [list(filter(self.keeps, self.path_up(first))) for first in self.world.topology.first_caches]

    def _skip_caches_above(self) -> None:
        """Sends misses straight to the origin. A user's device still goes through its base station."""
        origin = Source(self.world.topology.origin, Role.RELAY)
        self._upstreams = {node: usual if self.is_device(node) else origin for node, usual in self._upstreams.items()}


class Strategy(MissRouting):
    """Decides where misses go and which caches are offered a copy. A policy decides what each of them evicts."""

    def __init__(
        self, world: World, options: Options, policy: type[Policy], policy_options: Options | None = None
    ) -> None:
        super().__init__(world, options)
        self._policy = policy
        self._policy_options = policy_options or Options()

    def uses_seed(self) -> bool:
        return self._policy is RandomEviction or super().uses_seed()

    def part(self, node: Host) -> Part:
        if not self.keeps(node):
            return Part()
        policy = self._policy(self.world, node, self._policy_options)
        return self.admission(node, part_for(policy, node, self.world.capacities[node]))

    def admission(self, node: Host, cache: Part) -> Part:
        """Returns the part that decides which objects this cache's policy is offered."""
        return cache


def paired(
    strategy: type[Strategy], policy: type[Policy]
) -> tuple[type[Options], Callable[[World, Options], Strategy]]:
    """Returns the class that has the keys of both, and the function that sets the scheme up."""
    make = partial(_set_up, strategy, policy)
    make.__module__ = policy.__module__  # for a user's policy, this is where their code is
    if policy.takes is Options:
        return strategy.takes, make
    bases = (policy.takes,) if strategy.takes is Options else (policy.takes, strategy.takes)
    return type("Options", bases, {"__module__": __name__}), make


def _set_up(strategy: type[Strategy], policy: type[Policy], world: World, options: Options) -> Strategy:
    # The class that joins both sets of keys has no name to be pickled by, so each gets its own keys back.
    strategy_options, policy_options = (
        takes.model_construct(**{key: getattr(options, key) for key in takes.model_fields})
        for takes in (strategy.takes, policy.takes)
    )
    return strategy(world, strategy_options, policy, policy_options)
