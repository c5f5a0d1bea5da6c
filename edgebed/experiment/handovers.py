"""Works out when users change their serving station, and what the stations are told of it. Both engines drive this."""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.caching.mailbox import Message
from edgebed.experiment.delivery import CLIENT
from edgebed.experiment.radio_users import RadioUsers, latest_measurements, measurement_times
from edgebed.experiment.user_numbers import user_numbers
from edgebed.schemes.base import Handover, Request
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.video.viewings import viewings_of

FOLLOWED_S = 30  # after each request. A network does not know where an idle user is


class _Stay(NamedTuple):
    """The cell that serves a user, as far as the stations have been told."""

    cell: int
    since: float
    latest_request: Request


class Handovers:
    """Follows each user for a while after each of its requests.

    A user who has moved while it was not followed hands over just before its next request.
    """

    def __init__(self, topology: Topology, workload: Workload, radio_users: RadioUsers | None) -> None:
        self._stations = [cell.station for cell in topology.cells]
        self._caches = set(topology.caches)
        self._radio_users = radio_users
        self._walks, self._viewings = workload.walks, viewings_of(workload)
        self._numbers, self._clients = user_numbers(workload, topology), workload.clients
        self._is_anonymous = workload.anonymous_clients(topology)
        self._warmup = workload.warmup
        self._start_s = float(workload.times[workload.warmup])
        self._end_s = inf if self._viewings else float(workload.times[-1])  # a closed loop's end is not known ahead
        self._stays: dict[int, _Stay] = {}  # by user
        self._followed_to: dict[int, int] = {}  # by user: the number of the last measurement that was looked at
        self._foreseen: list[tuple[float, int, int]] = []  # a heap of times, each with a user and its next cell

    @property
    def next_at(self) -> float:
        return self._foreseen[0][0] if self._foreseen else inf

    def before(self, request: Request) -> list[Message]:
        """Returns the messages for the handovers up to a request, and goes on following its user.

        Call it before the request is attached, as that may change the request's cell.
        """
        news = self.due(request.now)
        place = self._warmup + request.index
        if self._is_anonymous[self._clients[place]] and not self._viewings:  # a passer-by asks once, and is gone
            return news
        user = int(self._numbers[place])
        cell = self._radio_users.reception(request).user.serving if self._radio_users else request.cell
        if user not in self._stays:
            self._stays[user] = _Stay(cell, request.now, request)
        elif request.now >= self._stays[user].since:  # a video's later layers have the time of its first
            news += self._hand_over(user, cell, request.now)
        self._stays[user] = self._stays[user]._replace(latest_request=request)
        if self._walks or (self._viewings and self._viewings.moves):
            self._follow(user, request)
        return news

    def due(self, now: float) -> list[Message]:
        """Returns the messages for the handovers up to this time."""
        news = []
        while self.next_at <= now:
            at, user, cell = heappop(self._foreseen)
            news += self._hand_over(user, cell, at)
        return news

    def _hand_over(self, user: int, to_cell: int, now: float) -> list[Message]:
        from_cell, _, request = self._stays[user]
        old, new = self._stations[from_cell], self._stations[to_cell]
        if old == new:
            return []
        self._stays[user] = _Stay(to_cell, now, request)
        handover = Handover(now, from_cell, to_cell, request)
        return [Message(CLIENT, station, handover, now, None) for station in (old, new) if station in self._caches]

    def _follow(self, user: int, request: Request) -> None:
        """Works out the user's handovers from this request until it is no longer followed."""
        until_s = min(request.now + FOLLOWED_S, self._end_s)
        first, last = latest_measurements([request.now, until_s], self._start_s).tolist()
        first = max(first, self._followed_to.get(user, first))
        if last <= first:
            return
        self._followed_to[user] = last
        times = measurement_times(np.arange(first, last + 1), self._start_s)
        cells = self._cells_at(request, times)
        if self._radio_users:
            cells = self._radio_users.serving_over_time(user, times, cells)
        for place in (1 + np.flatnonzero(np.diff(cells))).tolist():
            heappush(self._foreseen, (float(times[place]), user, int(cells[place])))

    def _cells_at(self, request: Request, times: NDArray[np.float64]) -> NDArray[np.integer]:
        if self._viewings and request.index >= 0:
            return self._viewings.cells_at(request.index, times)
        if not self._walks:
            return np.full(len(times), request.cell)
        client = self._clients[self._warmup + request.index]
        return self._walks.cells_at(np.full(len(times), client), times, request.cell)


class HandoverAlarm:
    """At timed pace, tells the stations of each handover when it happens.

    `call_at(now, action)` must call `action(now)` at the scenario time `now`, unless the run has ended by then.
    """

    def __init__(
        self,
        handovers: Handovers,
        tell: Callable[[Message], None],
        call_at: Callable[[float, Callable[[float], None]], None],
    ) -> None:
        self._handovers, self._tell, self._call_at = handovers, tell, call_at
        self._set_for = inf

    def before(self, request: Request) -> None:
        self._announce(self._handovers.before(request))

    def _ring(self, now: float) -> None:
        if self._set_for <= now:
            self._set_for = inf
        self._announce(self._handovers.due(now))

    def _announce(self, news: list[Message]) -> None:
        for message in news:
            self._tell(message)
        if self._handovers.next_at < self._set_for:
            self._set_for = self._handovers.next_at
            self._call_at(self._set_for, self._ring)
