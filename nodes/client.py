"""The users. One process keeps the clock for all of them, and makes each one's sockets on that user's own host."""

import asyncio
import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from multiprocessing.connection import Connection

from edgebed.common.linux import Namespace
from edgebed.experiment.caching.hops import Trail
from edgebed.experiment.cell_choice import Attachment
from edgebed.experiment.messages import Attached, Finished, Measure, Ring, Row, Rows, Settle, Started
from edgebed.experiment.plan import Plan
from edgebed.nodes.bypass import ask_first_cache
from edgebed.nodes.content import Verifier
from edgebed.nodes.headers import request_tag, trail_in
from edgebed.nodes.http_client import Address, Fetcher, Head, Receiver, RotatingPorts
from edgebed.nodes.loop import on_message, run_forever
from edgebed.nodes.players import Players
from edgebed.nodes.roaming import Roaming
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host

_LEAD_S = 0.05
_REPORT_EVERY_S = 0.1


class Transfer:
    """Times one request and verifies its body."""

    def __init__(
        self,
        plan: Plan,
        request: Request,
        due: float,
        on_row: Callable[[Row], None],
        attachment: Attachment | None = None,
    ) -> None:
        self._now = plan.clock.now
        self._attachment = attachment
        self._index = request.index
        self._due = due
        self._on_row = on_row
        self._sent = self._first_byte = self._complete = self._now()
        self._verifier = Verifier(plan, request.obj)
        self._trail: Trail = ()
        self._failure: str | None = None

    def began(self, head: Head) -> None:
        self._first_byte = self._now()
        self._trail = trail_in(head.headers)
        if head.status != 200:
            self._failure = f"HTTP {head.status} {head.reason}"

    def received(self, chunk: bytes) -> None:
        self._complete = self._now()
        if not self._failure and not self._verifier.accepts(chunk):
            self._failure = "wrong bytes"

    def ended(self, failure: str | None) -> None:
        failure = self._failure or failure or ("short body" if self._verifier.missing else None)
        times = (self._due, self._sent, self._first_byte, self._complete)
        self._on_row(Row(self._index, *times, self._trail, failure, self._attachment))


class Client:
    def __init__(
        self, plan: Plan, job: Measure, first_turn: int, hosts: Mapping[Host, Namespace], hub: Connection
    ) -> None:
        self._plan = plan
        self._label = job.deployment.label
        self._hub = hub
        self._loop = asyncio.get_running_loop()
        # A request may need a second connection, to get round a cache that is dead.
        ports = (RotatingPorts(2 * first_turn, hosts[cell.users].new_socket) for cell in plan.topology.cells)
        self._fetchers = [Fetcher(one, keep_alive=True, patience_s=2 * plan.wall_patience_s) for one in ports]
        self._roaming = None if job.rates_alone is None else Roaming(plan, job.rates_alone, first_turn, hosts, hub)
        self._is_sequential = plan.run.pace == "sequential"
        requests = job.requests
        self._unsent = deque(requests if self._is_sequential else (download[0] for download in job.downloads))
        self._next_layer = {done.index: layer for download in job.downloads for done, layer in pairwise(download)}
        self._unended = len(requests)
        self._rows: list[Row] = []
        self._first_now = requests[0].now
        self._now = plan.clock.now
        # A whole second rounds every later time alike in each run.
        self._start = math.ceil(self._now()) + 1 if plan.clock.is_virtual else self._now() + _LEAD_S
        self._alarm = plan.clock.alarm(self._send_due)
        self._ring_times = deque(job.ring_before.values())
        self._players = Players(job.viewings, requests, plan.sizes) if job.viewings else None
        self._period, self._last_ring = job.deployment.scheme.period, 0.0
        if self._players:
            self._unsent = deque(self._players.first_requests())
            self._ring_times.clear()

    def start(self) -> None:
        on_message(self._hub, self._hear)
        if self._is_sequential:
            self._hub.send(Settle())
            return
        self._hub.send(Started(self._start))
        if self._roaming:
            self._roaming.attach_ahead(list(self._unsent), self._due)
        self._set_alarm()
        self._await_timer()

    def _await_timer(self) -> None:
        if self._ring_times:
            self._loop.call_later(self._due_at(self._ring_times[0]) - self._now(), self._ring_timer)

    def _ring_timer(self) -> None:
        if self._unended:
            self._hub.send(Ring(self._ring_times.popleft()))
            self._await_timer()

    def _ring_after(self, now: float) -> None:
        """Players' times are not known ahead, so each request sees to the ring that ends its period."""
        if self._period and (end := (now // self._period + 1) * self._period) > self._last_ring:
            self._last_ring = end
            self._ring_times.append(end)
            if len(self._ring_times) == 1:
                self._await_timer()

    def _hear(self, message: Settle | Attached) -> None:
        if self._roaming and isinstance(message, Settle):
            self._roaming.attach(self._unsent[0])
            return
        if self._roaming and isinstance(message, Attached):
            self._roaming.attached[message.index] = message
        if self._is_sequential:
            self._send(self._unsent.popleft(), self._now())
        else:
            self._set_alarm()

    def _send_due(self) -> None:
        """An open loop: each request leaves when it is due, however slow the earlier ones are."""
        request = self._unsent.popleft()
        self._send(request, self._due(request))
        if self._players:
            self._ring_after(request.now)
        self._set_alarm()

    def _set_alarm(self) -> None:
        is_ready = self._unsent and (not self._roaming or self._unsent[0].index in self._roaming.attached)
        self._alarm.set(self._due(self._unsent[0]) if is_ready else None)

    def _due(self, request: Request) -> float:
        return self._due_at(request.now)

    def _due_at(self, now: float) -> float:
        return self._plan.time_after(self._start, now - self._first_now)

    def _now_at(self, wall: float) -> float:
        return self._first_now + self._plan.scenario_ms(wall - self._start) / 1000

    def _send(self, request: Request, due: float) -> None:
        plan = self._plan
        get: Callable[[Address, str, str, Receiver], None] = self._fetchers[request.cell].get
        attachment = None
        if self._roaming:
            user = self._roaming.attached.pop(request.index)
            get, attachment, request.cell = partial(self._roaming.get, user), user.attachment, user.attachment.cell
        name, tag = plan.names[request.obj], request_tag(self._label, request)
        ask_first_cache(
            plan,
            request.cell,
            lambda address, receiver: get(address, name, tag, receiver),
            Transfer(plan, request, due, self._note, attachment),
        )

    def _note(self, row: Row) -> None:
        if self._players:
            row = self._play(self._players, row)
        if not self._rows:
            self._loop.call_later(_REPORT_EVERY_S, self._report)
        self._rows.append(row)
        self._unended -= 1
        if not self._unended:
            self._report()
            self._hub.send(Finished())
        elif self._is_sequential:
            self._hub.send(Settle())
        elif layer := self._next_layer.get(row.number):
            # Due at the last byte of the layer before, so that the layers' times add up to the download's.
            self._send(layer, self._now() if row.failure else row.complete)

    def _play(self, players: Players, row: Row) -> Row:
        ended = self._now_at(self._now() if row.failure else row.complete)
        step, following, given_up = players.ended(row.number, ended, is_lost=row.failure is not None)
        self._unended -= given_up
        if following:
            insort(self._unsent, following, key=lambda request: request.now)
            self._set_alarm()
        return row._replace(step=step)

    def _report(self) -> None:
        if self._rows:
            self._hub.send(Rows(self._rows))
            self._rows = []


def run_client(plan: Plan, job: Measure, first_turn: int, hosts: Mapping[Host, Namespace], hub: Connection) -> None:
    async def start() -> None:
        Client(plan, job, first_turn, hosts, hub).start()

    run_forever(plan.clock, start())
