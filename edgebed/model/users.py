"""The timed model's users."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from edgebed.experiment.caching.hops import without_body
from edgebed.experiment.record import Record
from edgebed.model.network import TimedNetwork
from edgebed.model.transfers import InternedPath, LegRequest
from edgebed.schemes.base import RELAY, Request, Source
from edgebed.workloads.source import Ask

# A float this large has no fraction, so adding and subtracting it rounds, ten times as fast as `round`.
_ROUNDER = 2.0**52


class Users:
    """Sends the planned requests, and enters their answers in the record."""

    def __init__(self, network: TimedNetwork, record: Record, is_measured: bool) -> None:
        self._network, self._agenda, self._record = network, network.agenda, record
        self._experiment = experiment = network.experiment
        self._is_measured = is_measured
        self._has_conditions = experiment.content is not None or experiment.workload.not_modified is not None
        self._connect = network.transfers.connect
        # A memory view takes a number several times faster than its array.
        self._routes = record.route.data
        self._firsts: Any = record.first_byte_ms.data
        self._lasts: Any = record.complete_ms.data
        self.lay_legs()
        self.least_one_way_ms = min(leg.one_way_ms for leg in self._legs)

    def lay_legs(self) -> None:
        """Makes each cell's leg anew, so that later requests take the network as it is now."""
        network, topology = self._network, self._network.topology
        self._legs = [
            network.transfers.leg(cell.users, self, Source(first, RELAY), network.caches[first], self._is_measured)
            for cell, first in zip(topology.cells, topology.first_caches, strict=True)
        ]

    def first_requests(self) -> Iterator[Request]:
        """Returns the requests that wait for no answer."""
        return self._experiment.measured_requests()

    def have_finished(self) -> bool:
        return bool(self._record.route.min() >= 0)

    def ask(self, request: Request, due_ms: float) -> LegRequest:
        agenda, fetch = self._agenda, LegRequest()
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

    def first_byte(self, fetch: LegRequest) -> None:
        """Does nothing. Only the warm-up calls this, and it records no times."""

    def last_byte(self, fetch: LegRequest) -> None:
        request: Request = fetch.cause  # type: ignore[assignment]
        if self._has_conditions:
            self._note_version(request, fetch)
        index, path, leg = request.index, fetch.path, fetch.leg
        if (route := path.routes.get(leg)) is None:
            route = path.routes[leg] = self._record.route_number(request.cell, path.hops, leg.topology)
        # Rounded to a nanosecond, as the difference of two large times is not exact.
        self._firsts[index] = ((fetch.first_ms - fetch.asked_ms) * 1e6 + _ROUNDER - _ROUNDER) / 1e6
        self._lasts[index] = ((fetch.last_ms - fetch.asked_ms) * 1e6 + _ROUNDER - _ROUNDER) / 1e6
        self._routes[index] = route

    def _note_version(self, request: Request, fetch: LegRequest) -> None:
        if not fetch.has_body:
            fetch.path = InternedPath(without_body(fetch.path.hops))
        content = self._experiment.content
        if content and fetch.copy.version < content.version(request.obj, request.now):
            self._record.outdated.add(request.index)


class SourceUsers(Users):
    """Follows the workload's `RequestSource`, as the emulation's client does: each answer decides what is asked next.

    `send` is given each such request when it is due.
    """

    def __init__(self, network: TimedNetwork, record: Record, send: Callable[[Request], None]) -> None:
        super().__init__(network, record, is_measured=True)
        experiment = network.experiment
        self._send = send
        self._source, self._planned = experiment.workload.source(), list(experiment.measured_requests())
        self._sizes = experiment.workload.sizes.tolist()
        self._is_closed_loop = experiment.scenario.workload.is_closed_loop
        self._start_s = self._planned[0].now
        self._unended = len(self._planned)
        self._asked: dict[int, Ask] = {}  # a closed loop's requests that have not ended yet

    def first_requests(self) -> Iterator[Request]:
        return map(self._request_for, self._source.first())

    def have_finished(self) -> bool:
        return not self._unended

    def last_byte(self, fetch: LegRequest) -> None:
        """Schedules the end of a request.

        The transfers report an end as soon as they can compute it, but the source must be told of ends in time order.
        """
        self._agenda.at(fetch.last_ms, self._end, fetch)

    def _end(self, fetch: LegRequest) -> None:
        super().last_byte(fetch)
        request, now_ms = fetch.cause, self._agenda.now_ms
        assert isinstance(request, Request)
        outcome = self._source.ended(request.index, self._start_s + now_ms / 1000, is_lost=False)
        self._unended -= 1 + outcome.given_up
        if self._is_closed_loop:
            self._record.asked[request.index] = self._asked.pop(request.index)
            self._record.notes[request.index] = outcome.note
        if outcome.following:
            due_ms = (outcome.following.now - self._start_s) * 1000 if self._is_closed_loop else now_ms
            self._agenda.at(max(now_ms, due_ms), self._send, self._request_for(outcome.following))

    def _request_for(self, ask: Ask) -> Request:
        planned = self._planned[ask.number]
        if not self._is_closed_loop:
            return planned
        self._asked[ask.number] = ask
        return replace(planned, now=ask.now, cell=ask.cell, obj=ask.obj, size=self._sizes[ask.obj])
