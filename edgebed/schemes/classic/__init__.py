"""Classic baselines, named `strategy:policy`: where copies are left, and what each cache evicts."""

from edgebed.schemes.base import Scheme
from edgebed.schemes.classic.base import Strategy, paired
from edgebed.schemes.classic.offline import BeladyAtEdge, BeladyEverywhere, BeladyHashed, Unforeseeable
from edgebed.schemes.classic.offpath import HashRouting, NearestReplica
from edgebed.schemes.classic.onpath import (
    CacheLessForMore,
    EdgeOnly,
    LeaveCopyDown,
    LeaveCopyEverywhere,
    Probabilistic,
    ProbCache,
)
from edgebed.schemes.policies import POLICIES, Policy
from edgebed.schemes.registry import Entry, first_line, register

STRATEGIES: dict[str, type[Strategy]] = {
    "edge": EdgeOnly,
    "lce": LeaveCopyEverywhere,
    "lcd": LeaveCopyDown,
    "prob": Probabilistic,
    "probcache": ProbCache,
    "cl4m": CacheLessForMore,
    "nrr": NearestReplica,
    "hash": HashRouting,
}
_WITH_BELADY: dict[str, type[Scheme]] = {"edge": BeladyAtEdge, "lce": BeladyEverywhere, "hash": BeladyHashed}


def _entry(strategy_name: str, policy_name: str) -> Entry:
    strategy, policy = STRATEGIES[strategy_name], POLICIES[policy_name]
    about = f"{first_line(strategy)} {first_line(policy)}"
    if issubclass(policy, Policy):
        return Entry(about, *paired(strategy, policy))
    foreseeing = _WITH_BELADY.get(strategy_name, Unforeseeable)
    return Entry(about, strategy.takes, foreseeing, foreseeing.offline)


for _strategy in STRATEGIES:
    for _policy in POLICIES:
        register(f"{_strategy}:{_policy}", _entry(_strategy, _policy))
