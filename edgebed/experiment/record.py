"""What an engine measured for one scheme. It fills up as the run goes, so a run that stops early keeps its rows."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.common.ranges import runs
from edgebed.experiment.caching.hops import Hops, Route, own_transfers, route
from edgebed.experiment.cell_choice import Attachment
from edgebed.experiment.link_use import LinkUse
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import EVERY, Places
from edgebed.workloads.source import Ask

NOT_SERVED = Route(served_by="", tier="", joined=False, expected_ms=float("nan"), shaped=False)


@dataclass
class Traffic:
    """Everything that moved, apart from the requests' own rows."""

    link_bytes: Counter[tuple[Host, Host]] = field(default_factory=Counter)
    fill_bytes: int = 0
    fill_origin_bytes: int = 0
    fill_byte_distance: float = 0.0  # the prefetched bytes, times their round trip in ms
    # Prefetched bytes by sender, receiver and window.
    fill_legs: Counter[tuple[Host, Host, int]] = field(default_factory=Counter)
    misled_fills: int = 0  # the prefetches that met a cache which lacked the object, or had failed
    scheme_messages: int = 0
    controller_updates: int = 0
    revalidations: int = 0
    purges: int = 0  # the number of copies that purges removed
    scheme_cpu_s: float = 0.0  # 0 where it was not measured
    scheme_blocking_ms: float = 0.0  # in the scenario's time: how long the scheme kept caches from serving
    counters: Counter[str] = field(default_factory=Counter)
    figures: dict[Host, Any] = field(default_factory=dict)  # what each part's `figures` returned
    # For each slice but a request's first: the request's index, and the hops from the cache that sliced it.
    later_slices: list[tuple[int, Hops]] = field(default_factory=list)

    def add(self, other: "Traffic") -> None:
        for name, amount in vars(other).items():
            if isinstance(amount, dict):
                getattr(self, name).update(amount)  # for a Counter, `+` would drop what is not above zero
            else:
                setattr(self, name, getattr(self, name) + amount)

    def add_fill(self, size: int, asker: Host, hops: Hops, topology: Topology, window: int) -> None:
        """Counts one prefetch. Its body may stop at a cache on the way, which then answers the asker with a 304."""
        transfers = own_transfers(asker, hops, topology.origin)
        if transfers:
            self.fill_bytes += size
        for receiver, sender in transfers:
            self.fill_legs[sender, receiver, window] += size
            if sender == topology.origin:
                self.fill_origin_bytes += size
            self.fill_byte_distance += size * topology.rtt_ms(sender, receiver)


class LinkTime(NamedTuple):
    """The time that one request's packets spent on the links, in the clock's seconds."""

    heads_s: float  # the time of the request and of its answer's headers, on all links
    queued_s: float  # the time during which some of its body was in a link's queue, or being sent
    # The size of the largest earlier answer on its first connection, or -1 if the connection was new.
    earlier_bytes: int
    is_disturbed: bool  # it lost a packet, or did not fit in one


class Delays(NamedTuple):
    """The delays of requests, to the first byte and to the last."""

    first_byte_ms: NDArray[np.float64]
    complete_ms: NDArray[np.float64]


class Flows(NamedTuple):
    """Bytes of requests, by the route that they took."""

    requests: NDArray[np.intp]
    routes: NDArray[Any]
    sizes: NDArray[Any]


class EmulationDetails:
    """The emulation's measurements of its own testbed, from which the verdict follows. The model has none."""

    def __init__(self, requests: int) -> None:
        self.links: str | None = None  # the back end
        self.client_late_ms = np.zeros(requests)
        self.link_late_ms = np.zeros(requests)
        self.link_times: dict[int, LinkTime] = {}  # by request. Kernel links cannot tell them
        self.dropped_packets = 0  # dropped by a fault of the testbed
        self.lost_packets = 0  # lost by the links, as the scenario asks
        self.timeouts = 0  # how often the kernel's TCP timers fired
        self.checked_connections = self.missteered_connections = 0  # against the controller's rules


class Record:
    """Holds one scheme's measurements, as numpy columns with an entry for each measured request."""

    def __init__(self, topology: Topology, requests: int, figures: Mapping[str, Any] | None = None) -> None:
        self.figures = dict(figures or {})  # the scheme's own
        self._topology = topology
        self._route_numbers: dict[tuple[int, Hops, Topology], int] = {}
        self.routes = [NOT_SERVED]
        self.route = np.full(requests, -1, np.int32)  # an index into `routes`; -1 until the request has ended
        # An engine that can work the delays out sets this. Their columns then take no memory until they are read.
        self.work_out_delays: Callable[[Places], Delays] | None = None
        self.later_slices: Flows | None = None  # known once the scheme has run to its end
        self.placed_bytes = 0.0  # what the caches held before the first measured request
        self.outdated: set[int] = set()  # the requests that got an older version than the origin had
        self.failures: dict[int, str] = {}
        self.traffic: Traffic | None = None  # known once the scheme has run to its end
        self.link_use: LinkUse | None = None  # set by an engine that follows the bytes across each link
        # Empty without a radio model.
        self.chosen_cells = np.full(requests if topology.radio else 0, -1, np.int32)
        self.link_rates = np.full(len(self.chosen_cells), np.nan)
        self.rates_alone = np.full(len(self.chosen_cells), np.nan)
        self.stays_s = np.full(len(self.chosen_cells), np.nan)
        self.serving_cells = np.full(len(self.chosen_cells), -1, np.int32)
        self.positions = np.zeros(len(self.chosen_cells), np.complex128)
        self.emulation = EmulationDetails(requests)
        self.failed_by_events: set[int] = set()  # those of `failures` that the scenario asked for
        self.slowest_reaction_ms: float | None = None  # from an event until the switches had their new rules
        self.asked: dict[int, Ask] = {}  # in a closed loop: the requests as they were really made
        self.notes: dict[int, Any] = {}  # what the source of those requests says about each

    @cached_property
    def first_byte_ms(self) -> NDArray[np.float64]:
        return self._columns.first_byte_ms

    @cached_property
    def complete_ms(self) -> NDArray[np.float64]:
        return self._columns.complete_ms

    @cached_property
    def _columns(self) -> Delays:
        if self.work_out_delays:
            return self.work_out_delays(EVERY)
        return Delays(*np.full((2, len(self.route)), np.nan))

    def delays(self, places: Places) -> Delays:
        if self.work_out_delays:
            return self.work_out_delays(places)
        return Delays(self.first_byte_ms[places], self.complete_ms[places])

    def of_routes(self, field: str, places: Places) -> NDArray[Any]:
        """Returns that field of each request's route."""
        return np.array([getattr(route, field) for route in self.routes]).take(np.maximum(self.route[places], 0))

    def ms_per_byte(self, places: Places) -> NDArray[np.float64]:
        """Returns the time that a byte takes on each request's slowest link, which may be its radio link."""
        wired = self.of_routes("ms_per_byte", places)
        return np.maximum(wired, 8000 / self.link_rates[places]) if len(self.link_rates) else wired

    def route_number(self, cell: int, hops: Hops, network: Topology | None = None) -> int:
        """Returns the number of a route, and adds the route if it is new.

        `network` is the topology as events had left it when the request was made.
        """
        network = network or self._topology
        if (number := self._route_numbers.get((cell, hops, network))) is None:
            self.routes.append(route(network, cell, hops))
            self._route_numbers[cell, hops, network] = number = len(self.routes) - 1
        return number

    def flows(self, indices: NDArray[np.intp], sizes: NDArray[Any]) -> Flows:
        """Splits these requests' bytes by route. The result numbers the requests by their place in `indices`."""
        first_flows = Flows(np.arange(len(indices)), self.route[indices], sizes)
        if not (later := self.later_slices):
            return first_flows
        firsts, stops = (np.searchsorted(later.requests, indices, side) for side in ("left", "right"))
        requests, rows = first_flows.requests.repeat(stops - firsts), runs(firsts, stops - firsts)
        first_slices = sizes - np.bincount(requests, later.sizes[rows], len(sizes))
        return Flows(
            np.concatenate([first_flows.requests, requests]),
            np.concatenate([first_flows.routes, later.routes[rows]]),
            np.concatenate([first_slices, later.sizes[rows]]),
        )

    def attached(self, index: int, attachment: Attachment) -> None:
        self.chosen_cells[index], user, self.stays_s[index] = attachment
        self.link_rates[index], self.rates_alone[index] = user.rate, user.rate / user.share
        self.serving_cells[index], self.positions[index] = user.serving, user.position

    def served(self, index: int, cell: int, hops: Hops, first_byte_ms: float, complete_ms: float) -> None:
        self.first_byte_ms[index] = first_byte_ms
        self.complete_ms[index] = complete_ms
        self.route[index] = self.route_number(cell, hops)

    def failed(self, index: int, reason: str) -> None:
        self.failures[index] = reason
        self.route[index] = self.routes.index(NOT_SERVED)
