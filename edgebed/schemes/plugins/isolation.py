"""Gives each part of a user's scheme its own copy of all that it can reach, as its daemon's process would."""

import dis
import pickle
import sys
from collections.abc import Callable, Iterator
from copy import deepcopy
from types import ModuleType
from typing import Any

from edgebed.common.errors import SchemeFault
from edgebed.schemes.base import Part, Scheme, World
from edgebed.schemes.plugins.code import functions_of, is_plugin, mentioned, namespaces_of, nested, own_classes

# A module's name or a class, and the name of one of its variables.
_Variable = tuple[str | type, str]
_IMMUTABLE = (str, bytes, int, float, complex, tuple, frozenset, range, type(None))


class Isolation:
    """Gives each part a private copy of its scheme, so that parts share no state, just as in separate daemons."""

    def __init__(self, scheme: Scheme, world: World) -> None:
        self._scheme, self._world = scheme, world
        self._schemes: list[Scheme] = []  # the copies that parts hold
        self._variables: dict[tuple[type, ...], list[_Variable]] = {}

    def copy_of(self, part: Part) -> tuple[Part, "OwnVariables | None"]:
        memo, values = self._memo(), {}
        try:
            copy = deepcopy(part, memo)
        except Exception as error:
            raise SchemeFault(
                f"the part cannot be copied ({error}). Keep no generator, lock or open file in it"
            ) from None
        kinds = dict.fromkeys(map(type, memo.values()))
        classes = tuple(
            cls for kind in kinds if kind is type(part) or is_plugin(kind.__module__) for cls in own_classes(kind)
        )
        if classes not in self._variables:
            self._variables[classes] = _variables(list(classes))
        for variable in self._variables[classes]:
            values[variable] = deepcopy(getattr(_owner(variable), variable[1]), memo)
        if id(self._scheme) in memo:
            self._schemes.append(memo[id(self._scheme)])
        return copy, OwnVariables(values) if values else None

    def placing(self, place: Callable[[], Any]) -> Any:
        """Calls `place`, and copies what it writes into the scheme to the parts' copies of the scheme."""
        if not self._schemes:
            return place()
        before = self._fingerprints()
        placement = place()
        changed = {
            name: vars(self._scheme)[name] for name, now in self._fingerprints().items() if now != before.get(name)
        }
        for scheme in self._schemes:
            vars(scheme).update(deepcopy(changed, self._memo() | {id(self._scheme): scheme}))
        return placement

    def _fingerprints(self) -> dict[str, object]:
        return {name: _pickled(value) or id(value) for name, value in vars(self._scheme).items() if name != "world"}

    def _memo(self) -> dict[int, Any]:
        """Returns a memo that keeps `deepcopy` from copying the world. The world is large, and no part changes it."""
        world = self._world
        capacities = world.capacities.values()
        shared = [
            world,
            *vars(world).values(),
            *capacities,
            *(capacity.weights for capacity in capacities),
            *(world.future or ()),
        ]
        return {id(item): item for item in shared}


class OwnVariables:
    """One part's values of the global and class variables that its code uses. They are in place while it runs."""

    def __init__(self, values: dict[_Variable, object]) -> None:
        self._values = values

    def swap(self) -> None:
        for variable, value in self._values.items():
            owner, name = _owner(variable), variable[1]
            self._values[variable] = getattr(owner, name)
            setattr(owner, name, value)


def _owner(variable: _Variable) -> object:
    return sys.modules[variable[0]] if isinstance(variable[0], str) else variable[0]


def _variables(classes: list[type]) -> list[_Variable]:
    """Returns the global and class variables that hold data and could change."""
    functions = functions_of(classes)
    names = set().union(*(mentioned(function.__code__) for function in functions))
    assigned = {
        step.argval
        for function in functions
        for code in nested(function.__code__)
        for step in dis.get_instructions(code)
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR")
    }
    spaces = {str(space.get("__name__")): space for function in functions for space in namespaces_of(function)}
    spaces = {module: space for module, space in spaces.items() if vars(sys.modules.get(module, sys)) is space}

    def candidates() -> Iterator[tuple[_Variable, object]]:
        owners = list(classes)
        for module, space in spaces.items():
            used = {name: space[name] for name in sorted(names) if name in space}
            yield from (((module, name), value) for name, value in used.items())
            owners += [value for value in used.values() if isinstance(value, type) and value.__module__ in spaces]
        for cls in dict.fromkeys(owners):
            if type(cls) is type:  # an enum's or a model's members are no variables
                yield from (((cls, name), vars(cls)[name]) for name in sorted(names) if name in vars(cls))

    return [
        variable
        for variable, value in candidates()
        if not variable[1].startswith("__")
        and not (isinstance(value, type | ModuleType) or hasattr(type(value), "__get__"))
        and (variable[1] in assigned if isinstance(value, _IMMUTABLE) else _pickled(value))
    ]


def _pickled(value: object) -> bytes | None:
    try:
        return pickle.dumps(value)
    except Exception:  # such as a lock or a file, which cannot be copied
        return None
