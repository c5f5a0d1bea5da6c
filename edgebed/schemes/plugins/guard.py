"""Checks each decision of a user's scheme as it is made, so that a fault can point at the line that made it."""

import json
import math
import operator
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

from edgebed.common.errors import SchemeFault, Unsuited
from edgebed.schemes.base import (
    Action,
    Demand,
    Drop,
    Keep,
    ObjectId,
    Options,
    Part,
    Placement,
    Role,
    Scheme,
    Send,
    Source,
    World,
)
from edgebed.schemes.plugins.actions import Hold, Written
from edgebed.schemes.plugins.hooks import misspelt
from edgebed.schemes.plugins.isolation import Isolation, OwnVariables
from edgebed.schemes.plugins.tracebacks import defined_at, raised_at
from edgebed.schemes.plugins.watchdog import call_in_time, watch_for_hangs
from edgebed.schemes.plugins.wrapping import WrappedPart, WrappedScheme, overrides
from edgebed.schemes.store import Store, no_such_cache, out_of_reach, relay_cycle
from edgebed.topologies.network import Host


def guarded(make: Callable[[World, Options], Scheme], world: World, options: Options, timeout_s: float) -> Scheme:
    watch_for_hangs()
    try:
        scheme: Scheme = call_in_time(timeout_s, "", "__init__", make, (world, options))
    except (Unsuited, SchemeFault):
        raise
    except (Exception, SystemExit) as error:
        raise SchemeFault(raised_at(error)) from error
    with _pointing_at(type(scheme).__init__):
        if not hasattr(scheme, "_upstreams"):
            raise SchemeFault("the scheme is not set up. Begin with super().__init__(world, options)")
        period = scheme.period
        if period is not None and not (isinstance(period, int | float) and 1e-6 <= period < math.inf):
            raise SchemeFault(f"the scheme's period is {period!r}. Make it a number of seconds above zero")
    return WrappedScheme(scheme, _SchemeGuard(scheme, world, timeout_s))


@contextmanager
def _pointing_at(culprit: object) -> Iterator[None]:
    try:
        yield
    except SchemeFault as fault:
        raise _located(culprit, fault) from None


def _located(culprit: object, fault: SchemeFault) -> SchemeFault:
    """The culprit is an action or a method."""
    return SchemeFault(f"{culprit._written_at() if isinstance(culprit, Written) else defined_at(culprit)}: {fault}")


class _Guard:
    """A subclass checks what a method gave in its own method of that name."""

    _timeout_s: float
    _where = ""
    _variables: OwnVariables | None = None

    def __call__(self, owner: object, name: str, *arguments: object) -> Any:
        method = getattr(owner, name)
        if variables := self._variables:
            variables.swap()
        try:
            result = call_in_time(self._timeout_s, self._where, name, method, arguments)
        except SchemeFault:
            raise
        except (Exception, SystemExit) as error:
            said = raised_at(error)
            raise SchemeFault(said if ", line " in said else f"{defined_at(method)}: {said}") from error
        finally:
            if variables:
                variables.swap()
        try:
            return getattr(self, name)(result, *arguments)
        except _BadAction as bad:
            raise _located(bad.action if isinstance(bad.action, Written) else method, bad.fault) from None
        except SchemeFault as fault:
            raise _located(method, fault) from None


class _BadAction(Exception):
    def __init__(self, action: object, fault: SchemeFault) -> None:
        self.action, self.fault = action, fault


class _SchemeGuard(_Guard):
    def __init__(self, scheme: Scheme, world: World, timeout_s: float) -> None:
        self._world, self._timeout_s = world, timeout_s
        self._isolation = Isolation(scheme, world)
        self._checked: set[type] = set()
        self._scheme_class = type(scheme)

    def __call__(self, owner: object, name: str, *arguments: object) -> Any:
        if name == "place":
            return self._isolation.placing(partial(super().__call__, owner, name, *arguments))
        return super().__call__(owner, name, *arguments)

    def place(self, placement: object, _: object) -> dict[Host, list[ObjectId]]:
        if not isinstance(placement, Mapping):
            raise SchemeFault(f'it gave {placement!r:.60}. Return objects by cache, such as {{"bs0": [0, 1]}}')
        checked = {}
        for node, objects in placement.items():
            if node not in self._world.capacities:
                raise no_such_cache(node)
            if not hasattr(objects, "__iter__"):
                raise SchemeFault(f"it gave {objects!r:.60} for {node}. Give a list of objects")
            checked[node], store = list(map(_object_number, objects)), Store(node, self._world)
            for obj in checked[node]:
                store.keep(obj)
        return checked

    def part(self, part: object, node: Host) -> Part:
        if not isinstance(part, Part):
            raise SchemeFault(f"it gave {part!r:.60}. Return an instance of a subclass of edgebed.Part")
        if type(part) not in self._checked and (fault := misspelt(type(part), [self._scheme_class])):
            raise SchemeFault(fault)
        self._checked.add(type(part))
        copy, variables = self._isolation.copy_of(part)
        return _GuardedPart(copy, _PartGuard(self._world, node, self._timeout_s, variables))

    def figures(self, figures: object) -> Any:
        try:
            return json.loads(json.dumps(dict(figures), allow_nan=False))  # type: ignore[call-overload]
        except (TypeError, ValueError) as error:
            raise SchemeFault(f"{error}. Return a dict of plain numbers, text and lists") from None

    def choose_cell(self, cell: Any, *_: object) -> int:
        if not hasattr(cell, "__index__") or not 0 <= cell < len(self._world.topology.cells):
            raise SchemeFault(f"it gave {cell!r:.60}. Return a cell's number, below {len(self._world.topology.cells)}")
        return operator.index(cell)

    def locate(self, source: object, at: Host, *_: object) -> Source:
        if not (isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], Role)):
            raise SchemeFault(f'it gave {source!r:.60}. Return a source, such as Source("bs1", Role.PEER)')
        if source[0] == at:
            raise relay_cycle(at)
        if not isinstance(source[0], str) or source[0] not in self._world.topology.reachable(at):
            raise out_of_reach(self._world.topology, at, source[0])
        return Source(*source)

    upstream = locate


class _GuardedPart(WrappedPart):
    def on_placed(self, placement: Placement, demand: Demand) -> None:
        if overrides(self, "on_placed"):  # it may keep them, and count on
            placement, demand = deepcopy(placement), demand.copy()
        super().on_placed(placement, demand)


class _PartGuard(_Guard):
    def __init__(self, world: World, node: Host, timeout_s: float, variables: OwnVariables | None) -> None:
        self._timeout_s, self._where, self._variables = timeout_s, f" at {node}", variables
        self._caches = world.capacities
        self._store = Store(node, world)  # follows the real one, a step ahead

    def on_placed(self, _: object, placement: Mapping[Host, list[ObjectId]], __: object) -> None:
        if self._store.node in placement:
            self._hold(placement[self._store.node])

    def on_request(self, given: object, *_: object) -> list[Action]:
        if given is None:
            return []
        actions: list[Action] = []
        for action in given if isinstance(given, (list, tuple)) else [given]:
            try:
                actions += self._checked(action)
            except SchemeFault as fault:
                raise _BadAction(action, fault) from None
        return actions

    on_response = on_message = on_timer = on_request

    def counters(self, counters: object) -> dict[str, int]:
        try:
            return {str(name): operator.index(count) for name, count in counters.items()}  # type: ignore[attr-defined]
        except (AttributeError, TypeError):
            raise SchemeFault(f"it gave {counters!r:.60}. Return whole numbers by name") from None

    def _checked(self, action: object) -> list[Action]:
        if isinstance(action, Keep):
            if isinstance(action, Hold):
                return self._hold(list(map(_object_number, action.objects)))
            self._store.keep(obj := _object_number(action.obj))
            return [Keep(obj)]
        if isinstance(action, Drop):
            self._store.drop(obj := _object_number(action.obj))
            return [Drop(obj)]
        if not isinstance(action, Send):
            raise SchemeFault(f"it gave {action!r:.60}. Return a list of Keep, Drop, Hold and Send")
        if not isinstance(action.node, str) or action.node not in self._caches:
            raise no_such_cache(action.node)
        try:  # a copy, as between two daemons
            return [Send(action.node, pickle.loads(pickle.dumps(action.message)))]
        except Exception as error:
            raise SchemeFault(f"the message cannot be pickled ({error}). Send plain data") from None

    def _hold(self, objects: list[ObjectId]) -> list[Action]:
        unwanted = sorted(self._store.kept.difference(objects))
        missing = [obj for obj in dict.fromkeys(objects) if obj not in self._store.kept]
        for obj in unwanted:
            self._store.drop(obj)
        for obj in missing:
            self._store.keep(obj)
        return [*map(Drop, unwanted), *map(Keep, missing)]


def _object_number(obj: Any) -> ObjectId:
    try:
        return operator.index(obj)
    except TypeError:
        raise SchemeFault(f"{obj!r:.60} is not an object. Use its number, such as request.obj") from None
