"""Stand-ins that pass every call of a scheme or a part through a function."""
# A cast would cost a call for each decision.
# mypy: disable-error-code="no-any-return"

from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any, TypeVar

from edgebed.schemes.base import (
    Actions,
    Demand,
    Fetch,
    Handover,
    Loads,
    ObjectId,
    Part,
    Placement,
    Request,
    Role,
    Scheme,
    Source,
)
from edgebed.topologies.network import Host

# A function that is called with the object, the name of its method, and the arguments.
Call = Callable[..., Any]
_Owner = TypeVar("_Owner", bound=Scheme | Part)


class WrappedPart(Part):
    """A part that passes every call to another part through a function."""

    def __init__(self, inner: Part, call: Call) -> None:
        self._inner = inner
        self._call = call

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        self._call(self._inner, "on_placed", placement, demand)

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return self._call(self._inner, "on_request", request, held, role)

    def on_response(self, request: Request, path: Sequence[Host]) -> Actions:
        return self._call(self._inner, "on_response", request, path)

    def on_fetched(self, request: Request, fetch: Fetch) -> Actions:
        return self._call(self._inner, "on_fetched", request, fetch)

    def on_lost(self, objects: Sequence[ObjectId], now: float) -> Actions:
        return self._call(self._inner, "on_lost", objects, now)

    def on_handover(self, handover: Handover) -> Actions:
        return self._call(self._inner, "on_handover", handover)

    def on_message(self, sender: Host, message: Any, now: float) -> Actions:
        return self._call(self._inner, "on_message", sender, message, now)

    def on_timer(self, now: float, loads: Loads) -> Actions:
        return self._call(self._inner, "on_timer", now, loads)

    def counters(self) -> Mapping[str, int]:
        return self._call(self._inner, "counters")

    def figures(self) -> Any:
        return self._call(self._inner, "figures")


class WrappedScheme(Scheme):
    """A scheme that passes every call to another scheme through a function."""

    def __init__(self, inner: Scheme, call: Call) -> None:
        self.world, self.options, self.period = inner.world, inner.options, inner.period
        self._inner = inner
        self._call = call

    def place(self, demand: Demand) -> Placement:
        return self._call(self._inner, "place", demand)

    def places_ahead(self) -> bool:
        return self._inner.places_ahead()

    def uses_seed(self) -> bool:
        return True

    def part(self, node: Host) -> Part:
        return self._call(self._inner, "part", node)

    def controller(self) -> Part | None:
        return self._call(self._inner, "controller")

    def figures(self) -> Mapping[str, Any]:
        return self._call(self._inner, "figures")

    def final_figures(self, by_cache: Mapping[Host, Any]) -> Mapping[str, Any]:
        return self._call(self._inner, "final_figures", by_cache)

    def choose_cell(
        self, request: Request, rates: Sequence[float], users: Sequence[int], delays_ms: Sequence[float]
    ) -> int:
        return self._call(self._inner, "choose_cell", request, rates, users, delays_ms)

    def upstream(self, at: Host) -> Source:
        return self._call(self._inner, "upstream", at)

    def steers(self, at: Host) -> bool:
        return self._inner.steers(at)

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        return self._call(self._inner, "locate", at, obj, holders)


def unwrapped(owner: _Owner) -> _Owner:
    inner: Any = owner
    while isinstance(inner, WrappedScheme | WrappedPart):
        inner = inner._inner
    return inner


def overrides(owner: Scheme | Part, name: str) -> bool:
    """Returns whether a scheme or part overrides a default method, which an engine otherwise need not call."""
    owner = unwrapped(owner)
    default = getattr(Scheme if isinstance(owner, Scheme) else Part, name)
    return getattr(getattr(owner, name), "__func__", None) is not default
