"""Checks each decision of a user's scheme as it is made, so that a fault can point at the line that made it."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from edgebed.common.errors import SchemeFault, Unsuited
from edgebed.schemes.base import (
    CONTROLLER,
    Capacity,
    ObjectId,
    Options,
    Part,
    Role,
    Scheme,
    Source,
    World,
)
from edgebed.schemes.plugins.calls import Guard, as_json, located
from edgebed.schemes.plugins.hooks import misspelt
from edgebed.schemes.plugins.isolation import Isolation
from edgebed.schemes.plugins.meter import BusyMeter
from edgebed.schemes.plugins.part_guard import GuardedPart, checked_placement
from edgebed.schemes.plugins.tracebacks import own_traceback, raised_at
from edgebed.schemes.plugins.watchdog import call_in_time, watch_for_hangs
from edgebed.schemes.plugins.wrapping import WrappedScheme, overrides
from edgebed.schemes.store import out_of_reach, relay_cycle
from edgebed.topologies.network import Host


def guarded(make: Callable[[World, Options], Scheme], world: World, options: Options, timeout_s: float) -> Scheme:
    watch_for_hangs()
    try:
        scheme: Scheme = call_in_time(timeout_s, "", "__init__", make, (world, options))
    except (Unsuited, SchemeFault):
        raise
    except (Exception, SystemExit) as error:
        raise SchemeFault(raised_at(error) + own_traceback(error)) from error
    try:
        if not hasattr(scheme, "_upstreams"):
            raise SchemeFault("the scheme is not set up. Begin with super().__init__(world, options)")
        period = scheme.period
        if period is not None and not (isinstance(period, int | float) and 1e-6 <= period < math.inf):
            raise SchemeFault(f"the scheme's period is {period!r}. Make it a number of seconds above zero")
    except SchemeFault as fault:
        raise located(type(scheme).__init__, fault) from None
    return _GuardedScheme(scheme, _SchemeGuard(scheme, world, timeout_s))


def own_cpu_s(scheme: Scheme) -> float:
    """Returns the processor time that a user's scheme and its parts have taken in this process. No other is timed."""
    return scheme.meter.cpu_s if isinstance(scheme, _GuardedScheme) else 0.0


class _GuardedScheme(WrappedScheme):
    """A user's scheme, each of whose calls is timed and checked."""

    def __init__(self, scheme: Scheme, guard: Guard) -> None:
        super().__init__(scheme, guard)
        self.meter = guard.meter


class _SchemeGuard(Guard):
    """Checks what each method of a user's scheme returns."""

    def __init__(self, scheme: Scheme, world: World, timeout_s: float) -> None:
        super().__init__(timeout_s, BusyMeter())
        self._world = world
        room = {CONTROLLER: Capacity(0, world.sizes)} if overrides(scheme, "controller") else {}
        self._addressable = replace(world, capacities={**world.capacities, **room})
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
        return {node: checked_placement(self._world, node, objects) for node, objects in placement.items()}

    def controller(self, part: object) -> Part | None:
        return None if part is None else self.part(part, CONTROLLER)

    def part(self, part: object, node: Host) -> Part:
        if not isinstance(part, Part):
            raise SchemeFault(f"it gave {part!r:.60}. Return an instance of a subclass of edgebed.Part")
        if type(part) not in self._checked and (fault := misspelt(type(part), [self._scheme_class])):
            raise SchemeFault(fault)
        self._checked.add(type(part))
        copy, variables = self._isolation.copy_of(part)
        return GuardedPart(copy, self._addressable, node, self, variables)

    def figures(self, figures: object, *_: object) -> Any:
        if not isinstance(figures, Mapping):
            raise SchemeFault(f"it gave {figures!r:.60}. Return a dict")
        return as_json(dict(figures))

    final_figures = figures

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
