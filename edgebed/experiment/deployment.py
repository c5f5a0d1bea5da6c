"""A scheme with all its state, as it passes from the warm-up to an engine."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pickle import PicklingError
from typing import Any

from edgebed.common.errors import SchemeFault
from edgebed.experiment.caching.timers import BytesByHop
from edgebed.experiment.handovers import Handovers
from edgebed.schemes.base import CONTROLLER, Demand, Part, Placement, Scheme
from edgebed.schemes.plugins.meter import Meter
from edgebed.schemes.plugins.wrapping import WrappedPart, WrappedScheme, overrides
from edgebed.schemes.store import Store, no_such_cache
from edgebed.topologies.network import Host
from edgebed.workloads.content import Content


@dataclass
class Deployment:
    """A scheme with all its state. The model warms it up, and the emulation hands its parts to the daemons."""

    label: str
    scheme: Scheme
    parts: Mapping[Host, Part]
    stores: Mapping[Host, Store]
    is_plugin: bool = False
    copies_age: bool = False  # objects expire, change or are purged
    controller: Part | None = None
    requests_overlap: bool = False  # the pace is timed
    handovers: Handovers | None = None  # set if a part wants to hear of them
    moved: BytesByHop = field(default_factory=Counter)  # the bytes on each hop since the scheme's last timer
    warm_up_cells: list[int] = field(default_factory=list)  # with a radio model: the cell that each user was given
    meter: Meter = field(default_factory=Meter)  # runs only in a metered deployment

    @cached_property
    def has_mail(self) -> bool:
        """Returns whether any part may receive messages.

        Any part of a user's scheme may, as it can be sent a `Place`.
        """
        return self.is_plugin or any(overrides(part, "on_message") for part in self.parts.values())

    @property
    def all_parts(self) -> Mapping[Host, Part]:
        return {**self.parts, CONTROLLER: self.controller} if self.controller else self.parts

    def metered(self) -> "Deployment":
        parts = {node: WrappedPart(part, self.meter) for node, part in self.parts.items()}
        controller = self.controller and WrappedPart(self.controller, self.meter)
        return replace(self, scheme=WrappedScheme(self.scheme, self.meter), parts=parts, controller=controller)

    def place(self, demand: Demand, content: Content | None = None, now: float = 0.0) -> None:
        placement: Placement = self.scheme.place(demand)
        for node, objects in placement.items():
            if node not in self.stores:
                raise no_such_cache(node)
            store = self.stores[node]
            for obj in store.kept.difference(objects):
                store.drop(obj)
            for obj in objects:
                store.keep(obj)
            if content:
                store.copies = {obj: store.copies.get(obj) or content.copy(obj, now) for obj in store.kept}
                store.purged.clear()
        for part in self.all_parts.values():
            part.on_placed(placement, demand)

    def holders(self) -> dict[int, set[Host]]:
        holders: dict[int, set[Host]] = {}
        for node, store in self.stores.items():
            for obj in store.kept - store.purged:
                holders.setdefault(obj, set()).add(node)
        return holders

    def expiries(self) -> dict[tuple[Host, int], float]:
        return {(node, obj): copy.expires for node, store in self.stores.items() for obj, copy in store.copies.items()}

    def final_figures(self, reported: Mapping[Host, Any] | None = None) -> Mapping[str, Any]:
        """Returns the scheme's final figures, from the reports of the parts' daemons or else from the parts here."""
        given = {
            node: part.figures() if reported is None else reported.get(node) for node, part in self.all_parts.items()
        }
        return self.scheme.final_figures({node: figures for node, figures in given.items() if figures is not None})

    def counters(self) -> Counter[str]:
        totals: Counter[str] = Counter()
        for part in self.all_parts.values():
            totals.update(part.counters())
        return totals


@contextmanager
def pickling(label: str) -> Iterator[None]:
    """Explains a failure to pickle this scheme, which is how it gets to the emulation's daemons."""
    try:
        yield
    except (PicklingError, AttributeError, TypeError) as error:
        raise SchemeFault(
            f"{label} cannot be sent to the daemons ({error}). A scheme, its parts and its policies must pickle: "
            "keep no lambda, generator or open file in them."
        ) from None
