"""Checks the actions of a user's part, and traces one that its cache cannot carry out to the line that made it."""

import math
import operator
import pickle
from collections.abc import Sequence
from copy import deepcopy
from types import GeneratorType
from typing import Any

from edgebed.common.errors import SchemeFault
from edgebed.schemes.actions import Hold, Place
from edgebed.schemes.base import (
    CONTROLLER,
    Action,
    Actions,
    Demand,
    Drop,
    Keep,
    ObjectId,
    Part,
    Placement,
    Request,
    Role,
    Send,
    World,
)
from edgebed.schemes.plugins.calls import BadAction, Guard, about, as_json, located
from edgebed.schemes.plugins.isolation import OwnVariables
from edgebed.schemes.plugins.meter import LONG_S, perf_counter
from edgebed.schemes.plugins.watchdog import watched
from edgebed.schemes.plugins.wrapping import WrappedPart, overrides
from edgebed.schemes.store import Store, no_such_cache
from edgebed.topologies.network import Host


def store_for(part: Part, node: Host, world: World) -> Store:
    return part.guard.store if isinstance(part, GuardedPart) else Store(node, world)


class _Placed(list[ObjectId]):
    """The message of a `Place`."""


class GuardedPart(WrappedPart):
    """A user's part, each of whose calls is timed and checked."""

    def __init__(self, part: Part, world: World, node: Host, scheme: Guard, variables: OwnVariables | None) -> None:
        self.guard = _PartGuard(world, node, scheme, variables)
        super().__init__(part, self.guard)
        self._meter, self._store, self._is_plain = scheme.meter, self.guard.store, self.guard.is_plain
        self._on_request = part.on_request

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        if overrides(self, "on_placed"):  # the part may keep the counts, and go on adding to them
            placement, demand = deepcopy(placement), demand.copy()
        super().on_placed(placement, demand)

    def on_message(self, sender: Host, message: Any, now: float) -> Actions:
        if type(message) is _Placed:
            return self.guard.hold(message, ())
        return super().on_message(sender, message, now)

    @watched
    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        """Does the guard's work inline for the usual answers: nothing, or one copy swapped for another.

        The model spends its time here. Any other answer is left to the guard.
        """
        if not self._is_plain:
            return super().on_request(request, held, role)
        meter, on_request = self._meter, self._on_request
        start = perf_counter()
        if start > meter.due:
            start = meter.read()
        try:
            given: Any = on_request(request, held, role)
            if type(given) is GeneratorType or hasattr(given, "__next__"):
                given = [*given]
        except BaseException as error:
            self.guard.fail(error, on_request, (request, held, role))
        meter.cpu_s += took if (took := perf_counter() - start) < LONG_S else meter.since(start)
        match given:
            case [drop, keep] if type(drop) is Drop and type(keep) is Keep:
                if type(drop.obj) is int and type(keep.obj) is int:
                    self._store.given = given
                    self._store.cause = request
                    return given  # type: ignore[no-any-return]
            case [] | None:
                return ()
        return self.guard.checked("on_request", on_request, (request, held, role), given)  # type: ignore[no-any-return]


class _TracingStore(Store):
    """A store that traces an action which it cannot carry out to the user's line that made it."""

    given: Sequence[Any] = ()  # the part's latest actions, as it made them
    cause: object = None  # that call's first argument

    def keep(self, obj: ObjectId) -> None:
        try:
            super().keep(obj)
        except SchemeFault as fault:
            raise self._traced(fault, Keep, obj) from None

    def drop(self, obj: ObjectId) -> None:
        try:
            super().drop(obj)
        except SchemeFault as fault:
            raise self._traced(fault, Drop, obj) from None

    def _traced(self, fault: SchemeFault, kind: type[Keep | Drop], obj: ObjectId) -> SchemeFault:
        for action in reversed(self.given):
            if isinstance(action, kind) and obj in (action.objects if isinstance(action, Hold) else [action.obj]):
                return located(action, fault, about(f" at {self.node}", [self.cause]))
        return fault


class _PartGuard(Guard):
    """Checks what each method of a user's part returns."""

    def __init__(self, world: World, node: Host, scheme: Guard, variables: OwnVariables | None) -> None:
        super().__init__(
            scheme.timeout_s, scheme.meter, " at the controller" if node == CONTROLLER else f" at {node}", variables
        )
        self._world, self._caches = world, world.capacities
        self._sizes, self._largest = world.sizes, world.capacities[node].largest
        self.store = _TracingStore(node, world)
        self.is_plain = not variables and self._largest == math.inf

    def __call__(self, owner: object, name: str, *arguments: object) -> Any:
        """Calls the part, unless the object is too large to admit. So a scheme need not know of that limit."""
        if arguments and isinstance(arguments[0], Request) and arguments[0].size > self._largest:
            return ()
        return super().__call__(owner, name, *arguments)

    def on_placed(self, *_: object) -> None:
        pass

    def on_request(self, given: object, first: object, *_: object) -> list[Action]:
        if given is None:
            return []
        actions: list[Action] = []
        self.store.given = listed = given if isinstance(given, (list, tuple)) else [given]
        self.store.cause = first
        for action in listed:
            try:
                actions += self._checked(action, actions)
            except SchemeFault as fault:
                raise BadAction(action, fault) from None
        return [
            action for action in actions if isinstance(action, Send) or admits(action.obj, self._sizes, self._largest)
        ]

    on_response = on_fetched = on_lost = on_handover = on_message = on_timer = on_request

    def counters(self, counters: object) -> dict[str, int]:
        try:
            return {str(name): operator.index(count) for name, count in counters.items()}  # type: ignore[attr-defined]
        except (AttributeError, TypeError):
            raise SchemeFault(f"it gave {counters!r:.60}. Return whole numbers by name") from None

    def figures(self, figures: object) -> Any:
        return as_json(figures)

    def _checked(self, action: object, earlier: Actions) -> list[Action]:
        if isinstance(action, Keep | Drop) and self.store.node == CONTROLLER:
            raise SchemeFault("the controller has no cache. Give Place(cache, objects), or Send")
        if isinstance(action, Place):
            return [Send(action.node, _Placed(checked_placement(self._world, action.node, action.message)))]
        if isinstance(action, Hold):
            return self.hold(list(map(object_number, action.objects)), earlier)
        if isinstance(action, Keep):
            return [Keep(object_number(action.obj))]
        if isinstance(action, Drop):
            return [Drop(object_number(action.obj))]
        if not isinstance(action, Send):
            raise SchemeFault(f"it gave {action!r:.60}. Return a list of Keep, Drop, Hold, Send and Place")
        if action.node == CONTROLLER and CONTROLLER not in self._caches:
            raise SchemeFault("the scheme has no part in the controller. Give it a method controller()")
        if not isinstance(action.node, str) or action.node not in self._caches:
            raise no_such_cache(action.node)
        try:  # the message is copied, as it would be between two daemons
            return [Send(action.node, pickle.loads(pickle.dumps(action.message)))]
        except Exception as error:
            raise SchemeFault(f"the message cannot be pickled ({error}). Send plain data") from None

    def hold(self, objects: list[ObjectId], earlier: Actions) -> list[Action]:
        kept = set(self.store.kept)
        for action in earlier:  # they have yet to be carried out
            if not isinstance(action, Send):
                (kept.add if isinstance(action, Keep) else kept.discard)(action.obj)
        missing = [obj for obj in dict.fromkeys(objects) if obj not in kept]
        return [*map(Drop, sorted(kept.difference(objects))), *map(Keep, missing)]


def checked_placement(world: World, node: object, objects: Any) -> list[ObjectId]:
    if not isinstance(node, str) or node not in world.topology.caches:
        raise no_such_cache(str(node))
    if not hasattr(objects, "__iter__"):
        raise SchemeFault(f"it gave {objects!r:.60} for {node}. Give a list of objects")
    store, largest = Store(node, world), world.capacities[node].largest
    admitted = [obj for obj in map(object_number, objects) if admits(obj, world.sizes, largest)]
    for obj in admitted:
        store.keep(obj)
    return admitted


def admits(obj: ObjectId, sizes: Sequence[int], largest: float) -> bool:
    """Returns whether the object is small enough to be admitted.

    An object that does not exist is left for the store to refuse.
    """
    return not 0 <= obj < len(sizes) or sizes[obj] <= largest


def object_number(obj: Any) -> ObjectId:
    try:
        return operator.index(obj)
    except TypeError:
        raise SchemeFault(f"{obj!r:.60} is not an object. Use its number, such as request.obj") from None
