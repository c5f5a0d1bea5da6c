"""The timed model's users."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import Any

from edgebed.experiment.record import Record
from edgebed.model.timed_cache import TimedNetwork
from edgebed.model.transfers import Trip
from edgebed.schemes.base import RELAY, Request, Source

_ROUNDER = 2.0**52  # adding it leaves a float no fraction, in a tenth of the time that `round` takes


class Users:
    """Sends the requests, and enters their answers in the record."""

    def __init__(self, network: TimedNetwork, record: Record, is_measured: bool) -> None:
        topology = network.experiment.topology
        self._experiment, self._agenda, self._record = network.experiment, network.agenda, record
        self._legs = [
            network.transfers.leg(cell.users, self, Source(first, RELAY), network.caches[first], is_users=is_measured)
            for cell, first in zip(topology.cells, topology.first_caches, strict=True)
        ]
        self._connect = network.transfers.connect
        self._next_layers: dict[int, Request] = {}  # by the index of the one before
        # A memory view takes a number several times faster than its array.
        self._routes = record.route.data
        self._firsts: Any = record.first_byte_ms.data
        self._lasts: Any = record.complete_ms.data
        self.least_one_way_ms = min(leg.one_way_ms for leg in self._legs)

    def first_requests(self) -> Iterator[Request]:
        """Those that wait for no answer."""
        requests, downloads = self._experiment.measured_requests(), self._experiment.workload.measured_downloads()
        if downloads is None:
            return requests
        return (self._chained(*layers) for _, layers in groupby(requests, lambda request: downloads[request.index]))

    def ask(self, request: Request, due_ms: float) -> Trip:
        agenda, fetch = self._agenda, Trip()
        fetch.leg = leg = self._legs[request.cell]
        fetch.cause, fetch.asked_ms, fetch.has_body = request, due_ms, True
        arrival_ms = due_ms + leg.one_way_ms
        if leg.needs_connect:
            arrival_ms += self._connect(fetch)
        if arrival_ms > agenda.now_ms:
            agenda.at(arrival_ms, leg.arrive, fetch)
        else:
            leg.server.arrive(fetch)
        return fetch

    def first_byte(self, fetch: Trip) -> None:
        """Only in the warm-up, which enters nothing."""

    def last_byte(self, fetch: Trip) -> None:
        request: Request = fetch.cause  # type: ignore[assignment]
        index, trail = request.index, fetch.trail
        if (route := trail.routes.get(request.cell)) is None:
            route = trail.routes[request.cell] = self._record.route_number(request.cell, trail.hops)
        # Rounded to a nanosecond, as the difference of two large times is not exact.
        self._firsts[index] = ((fetch.first_ms - fetch.asked_ms) * 1e6 + _ROUNDER - _ROUNDER) / 1e6
        self._lasts[index] = ((fetch.last_ms - fetch.asked_ms) * 1e6 + _ROUNDER - _ROUNDER) / 1e6
        self._routes[index] = route
        if self._next_layers and (layer := self._next_layers.pop(index, None)):
            self._agenda.at(fetch.last_ms, partial(self.ask, layer), fetch.last_ms)

    def _chained(self, first: Request, *later: Request) -> Request:
        self._next_layers.update((layer.index - 1, layer) for layer in later)
        return first
