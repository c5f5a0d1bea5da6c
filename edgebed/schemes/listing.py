"""Lists the schemes for a user. Classic schemes are listed as strategies and policies, and not as every pair."""

from edgebed.common.errors import suggest
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.policies import POLICIES
from edgebed.schemes.registry import first_line, schemes


def whole_names() -> list[str]:
    """Returns the names of the schemes that are not of the form `strategy:policy`."""
    pairs = {f"{strategy}:{policy}" for strategy in STRATEGIES for policy in POLICIES}
    return [name for name in schemes() if name not in pairs]


def sections() -> dict[str, dict[str, str]]:
    """Returns each name with what it means, grouped by the title of its section."""
    return {
        "Schemes": {name: schemes()[name].about for name in whole_names()},
        "Strategies, which pair with a policy to make a scheme, such as lce:lru": {
            name: first_line(strategy) for name, strategy in STRATEGIES.items()
        },
        "Policies": {name: first_line(policy) for name, policy in POLICIES.items()},
    }


def suggest_scheme(name: str) -> str:
    """Returns the advice that follows an unknown scheme's name."""
    strategy, colon, policy = name.partition(":")
    if colon and strategy not in STRATEGIES:
        return f"{strategy!r} is not a strategy. {suggest(strategy, STRATEGIES)}"
    if colon:
        return f"{policy!r} is not a policy. {suggest(policy, POLICIES)}"
    lower = name.lower()
    if lower in STRATEGIES:
        return f"A strategy needs a policy, as in '{lower}:lru'. Choose from: {', '.join(POLICIES)}."
    if lower in POLICIES and lower not in schemes():
        return f"A policy needs a strategy, as in 'lce:{lower}'. Choose from: {', '.join(STRATEGIES)}."
    return f"{suggest(name, whole_names())} Or pair a strategy with a policy, as in 'lce:lru'."
