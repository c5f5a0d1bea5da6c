"""Finds a misspelt member of a user's scheme or part, which nothing would ever call."""

from difflib import get_close_matches
from inspect import signature
from types import FunctionType

from edgebed.schemes.base import Part, Scheme
from edgebed.schemes.plugins.code import functions_of, mentioned, own_classes
from edgebed.schemes.plugins.tracebacks import defined_at
from edgebed.schemes.policies import Policy

_HOOKS: dict[type, list[str]] = {
    base: [name for name in vars(base) if not name.startswith("_")] for base in (Scheme, Part, Policy)
}


def miscalled(policy: type[Policy]) -> str | None:
    """Returns what is wrong, if a method cannot take what it will be given."""
    for name, default in vars(Policy).items():
        if isinstance(default, FunctionType) and isinstance(method := getattr(policy, name), FunctionType):
            given = signature(default).parameters
            try:
                signature(method).bind(*given)
            except TypeError:
                return f"{defined_at(method)}: it takes other arguments. Write {name}({', '.join(given)})"
    return None


def misspelt(cls: type, beside: list[type]) -> str | None:
    """Returns what is wrong, if a name is like a hook's and none of these classes' code uses it."""
    base = next(base for base in _HOOKS if issubclass(cls, base))
    other = Scheme if base is Part else Part
    used = set().union(*(mentioned(function.__code__) for function in functions_of([cls, *beside])))
    members = {name: value for owner in reversed(own_classes(cls)) for name, value in vars(owner).items()}
    lacking = [hook for hook in _HOOKS[base] if hook not in members]
    for name, value in members.items():
        if name in _HOOKS[base] or name in used or name.startswith("_"):
            continue
        where = defined_at(value) if isinstance(value, FunctionType) else f"{cls.__name__}.{name}"
        if name in _HOOKS[other] and (callable(value) or name == "period"):
            return f"{where}: {name} belongs to a {other.__name__}, and has no effect here. Move it."
        is_like_a_hook = base is not Scheme and name.startswith("on_") and "on_" not in used
        choices, cutoff = (_HOOKS[base], 0.0) if is_like_a_hook else (lacking, 0.8)
        nearest = get_close_matches(name.lower(), choices, n=1, cutoff=cutoff)
        if nearest:
            return f"{where}: edgebed knows no {name}, and nothing else uses it. Did you mean {nearest[0]}?"
    return None
