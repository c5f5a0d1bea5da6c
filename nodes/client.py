"""The users. One client keeps the clock for all of them, and makes each one's sockets on that user's own host."""

import asyncio
import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

from edgebed.common.linux import Namespace
from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.handovers import HandoverAlarm
from edgebed.experiment.messages import (
    Attached,
    Finished,
    Measure,
    Measurement,
    Measurements,
    Settle,
    Started,
    TimeReached,
    TimerTick,
)
from edgebed.experiment.plan import Plan
from edgebed.nodes.access import Access, RadioAccess
from edgebed.nodes.context import Context
from edgebed.nodes.fallback import OriginFallback
from edgebed.nodes.headers import request_tag
from edgebed.nodes.http_client import Address, Receiver
from edgebed.nodes.transfer import Transfer
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host
from edgebed.workloads.source import Ask

_LEAD_S = 0.05
_REPORT_EVERY_S = 0.1


class Client:
    """Sends every user's requests when they are due, verifies the answers and times them."""

    def __init__(
        self, plan: Plan, job: Measure, first_turn: int, hosts: Mapping[Host, Namespace], context: Context
    ) -> None:
        self._plan = plan
        self._label = job.deployment.label
        self._context = context
        self._loop = asyncio.get_running_loop()
        self._access = (
            Access(plan, first_turn, hosts)
            if job.radio_users is None
            else RadioAccess(plan, first_turn, hosts, job.radio_users, job.deployment, context.send)
        )
        self._is_sequential, self._is_closed_loop = plan.run.pace == "sequential", job.is_closed_loop
        self._planned, self._source = job.requests, job.source
        self._asked: dict[int, Ask] = {}  # a closed loop's requests that have not ended yet
        self._unsent = deque(job.requests if self._is_sequential else map(self._request_for, job.source.first()))
        self._attaching: dict[int, tuple[Request, float]] = {}  # layers that are due, and wait for their cell
        self._unended = len(job.requests)
        self._rows: list[Measurement] = []
        self._first_now = job.requests[0].now
        self._now = plan.clock.now
        # Starting on a whole second makes all later times round in the same way in every run.
        self._start = math.ceil(self._now()) + 1 if plan.clock.is_virtual else self._now() + _LEAD_S
        self._alarm = plan.clock.alarm(self._send_due)
        self._tick_times = deque(() if job.is_closed_loop else job.tick_before.values())
        self._purge_times = deque(dict.fromkeys(at for at, _ in job.purges))
        self._handovers = job.deployment.handovers
        self._handover_alarm = None
        if self._handovers and not self._is_sequential:
            self._handover_alarm = HandoverAlarm(self._handovers, context.send, self._call_at)
        self._period, self._last_tick = job.deployment.scheme.period, 0.0

    def start(self) -> None:
        self._context.on_message(self._on_message)
        if self._is_sequential:
            self._await_turn()
            return
        self._context.send(Started(self._start))
        self._access.prepare(list(self._unsent), self._due)
        self._set_alarm()
        self._await_timer()
        self._await_purge()

    def _await_turn(self) -> None:
        """At sequential pace, the next request leaves when the conductor has returned `Settle`."""
        if self._handovers:
            for news in self._handovers.before(self._unsent[0]):
                self._context.send(news)
        self._context.send(Settle())

    def _call_at(self, now: float, action: Callable[[float], None]) -> None:
        """Calls `action(now)` at the scenario time `now`, unless all requests have ended by then."""

        def unless_finished() -> None:
            if self._unended:
                action(now)

        self._loop.call_later(self._due_at(now) - self._now(), unless_finished)

    def _await_purge(self) -> None:
        if self._purge_times:
            self._call_at(self._purge_times.popleft(), self._send_purge)

    def _send_purge(self, now: float) -> None:
        self._context.send(TimeReached(now))
        self._await_purge()

    def _request_for(self, ask: Ask) -> Request:
        if not self._is_closed_loop:
            return self._planned[ask.number]
        self._asked[ask.number] = ask
        return replace(
            self._planned[ask.number], now=ask.now, cell=ask.cell, obj=ask.obj, size=self._plan.sizes[ask.obj]
        )

    def _await_timer(self) -> None:
        if self._tick_times:
            self._call_at(self._tick_times[0], self._send_tick)

    def _send_tick(self, now: float) -> None:
        self._tick_times.popleft()
        self._context.send(TimerTick(now))
        self._await_timer()

    def _tick_after(self, now: float) -> None:
        """Schedules the timer's tick at the end of the period that holds `now`.

        A closed loop's times are not known ahead, so each request schedules the tick that ends its period.
        """
        if self._period and (end := (now // self._period + 1) * self._period) > self._last_tick:
            self._last_tick = end
            self._tick_times.append(end)
            if len(self._tick_times) == 1:
                self._await_timer()

    def _on_message(self, message: Settle | Attached) -> None:
        if isinstance(message, Attached):
            self._access.attached(message)
            if message.index in self._attaching:
                self._send(*self._attaching.pop(message.index))
                return
        if not self._is_sequential:
            self._set_alarm()
        elif self._access.is_ready(self._unsent[0]):
            self._send(self._unsent.popleft(), self._now())
        else:
            self._access.prepare([self._unsent[0]], lambda _: self._now())

    def _send_due(self) -> None:
        request = self._unsent.popleft()
        if self._plan.content:
            self._context.send(TimeReached(request.now))
        self._send(request, self._due(request))
        if self._is_closed_loop:
            self._tick_after(request.now)
        self._set_alarm()

    def _set_alarm(self) -> None:
        is_ready = self._unsent and self._access.is_ready(self._unsent[0])
        self._alarm.set(self._due(self._unsent[0]) if is_ready else None)

    def _due(self, request: Request) -> float:
        return self._due_at(request.now)

    def _due_at(self, now: float) -> float:
        return self._plan.time_after(self._start, now - self._first_now)

    def _now_at(self, wall: float) -> float:
        return self._first_now + self._plan.scenario_ms(wall - self._start) / 1000

    def _send(self, request: Request, due: float) -> None:
        if self._handover_alarm:
            self._handover_alarm.before(request)
        plan, (get_named, attachment) = self._plan, self._access.connect(request)
        name, tag = plan.names[request.obj], request_tag(self._label, request)
        cache = plan.topology.first_caches[request.cell]
        transfer = Transfer(plan, request, due, self._note, attachment)

        def get(address: Address, receiver: Receiver) -> None:
            get_named(address, name, tag, receiver, unless="*" if request.is_conditional else None, part=transfer.part)

        receiver: Receiver = transfer
        if cache in plan.topology.ever_dead:
            origin = plan.ips[plan.topology.origin], HTTP_PORT
            receiver = OriginFallback(get, origin, transfer, lambda _: transfer.found_dead(cache))
        get((plan.ips[cache], HTTP_PORT), receiver)

    def _note(self, row: Measurement) -> None:
        ended_at = self._now() if row.failure else row.complete
        outcome = self._source.ended(row.number, self._now_at(ended_at), is_lost=row.failure is not None)
        if not self._rows:
            self._loop.call_later(_REPORT_EVERY_S, self._report)
        self._rows.append(row._replace(asked=self._asked.pop(row.number, None), note=outcome.note))
        self._unended -= 1 + outcome.given_up
        if not self._unended:
            self._report()
            self._context.send(Finished())
        elif self._is_sequential:
            self._await_turn()
        elif outcome.following and self._is_closed_loop:
            following = self._request_for(outcome.following)
            insort(self._unsent, following, key=lambda request: request.now)
            self._access.prepare([following], self._due)
            self._set_alarm()
        elif outcome.following:
            self._send_when_attached(self._request_for(outcome.following), ended_at)

    def _send_when_attached(self, request: Request, due: float) -> None:
        if self._access.is_ready(request):
            self._send(request, due)
        else:
            self._attaching[request.index] = request, due
            self._access.prepare([request], lambda _: due)

    def _report(self) -> None:
        if self._rows:
            self._context.send(Measurements(self._rows))
            self._rows = []


async def start_client(
    plan: Plan, job: Measure, first_turn: int, hosts: Mapping[Host, Namespace], context: Context
) -> None:
    Client(plan, job, first_turn, hosts, context).start()
