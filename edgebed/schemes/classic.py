"""Classic baselines, named `strategy:policy`: where copies are left, and what each cache evicts."""

from functools import partial

from edgebed.schemes.base import Options, Part, Scheme, World
from edgebed.schemes.policies import POLICIES, AdmitEveryMiss, Policy
from edgebed.schemes.registry import Entry, first_line, register
from edgebed.topologies.network import Host


class Strategy(Scheme):
    def __init__(self, world: World, options: Options, policy: type[Policy]) -> None:
        super().__init__(world, options)
        self.policy = policy


class LeaveCopyEverywhere(Strategy):
    """Every cache on the way to the origin keeps a copy."""

    def part(self, node: Host) -> Part:
        return AdmitEveryMiss(self.policy(self.world.capacities[node]))


STRATEGIES: dict[str, type[Strategy]] = {"lce": LeaveCopyEverywhere}

for _strategy_name, _strategy in STRATEGIES.items():
    for _policy_name, _policy in POLICIES.items():
        register(
            f"{_strategy_name}:{_policy_name}",
            Entry(
                f"{first_line(_strategy)} {first_line(_policy)}", _strategy.takes, partial(_strategy, policy=_policy)
            ),
        )
