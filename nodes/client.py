"""The users. One client keeps the clock for all of them, and makes each one's sockets on that user's own host."""

import asyncio
import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

from edgebed.common.linux import Namespace
from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.caching.hops import Hop, Hops, Lookup, without_body
from edgebed.experiment.caching.mailbox import Message
from edgebed.experiment.cell_choice import Attachment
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
from edgebed.nodes.content import Verifier, body_of
from edgebed.nodes.context import Context
from edgebed.nodes.fallback import OriginFallback
from edgebed.nodes.headers import hops_in, request_tag, version_in
from edgebed.nodes.http_client import Address, Head, Receiver
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host
from edgebed.workloads.source import Ask

_LEAD_S = 0.05
_REPORT_EVERY_S = 0.1


class Transfer:
    """Times one request and verifies its body."""

    def __init__(
        self,
        plan: Plan,
        request: Request,
        due: float,
        on_row: Callable[[Measurement], None],
        attachment: Attachment | None = None,
    ) -> None:
        self._now = plan.clock.now
        self._hosts = plan.ips
        self._attachment = attachment
        self._index = request.index
        self._due = due
        self._on_row = on_row
        self._sent = self._first_byte = self._complete = self._now()
        self._plan, self._request, self._version = plan, request, 0
        self.part = plan.layout.range_for(request)
        self._verifier = Verifier(body_of(plan, request.obj), self.part)
        self._hops: Hops = ()
        self._failure: str | None = None

    def found_dead(self, cache: Host) -> None:
        self._hops = (Hop(cache, Lookup.FETCH, refused_by=cache, got_304=self._request.is_conditional),)

    def began(self, head: Head) -> None:
        self._first_byte = self._now()
        self._hops = self._hops or tuple(hop for hop in hops_in(head.headers) if hop.host in self._hosts)
        if self._plan.content and (version := version_in(head.headers)):  # the body must then be that version's
            self._version, self._verifier = (
                version,
                Verifier(body_of(self._plan, self._request.obj, version), self.part),
            )
        if head.status != (304 if self._request.is_conditional else 206 if self.part else 200):
            self._failure = f"HTTP {head.status} {head.reason}"
        elif self._request.is_conditional:
            self._hops, self._complete, self._verifier.missing = without_body(self._hops), self._first_byte, 0

    def received(self, chunk: bytes) -> None:
        self._complete = self._now()
        if not self._failure:
            self._failure = self._verifier.check(chunk)

    def ended(self, failure: str | None) -> None:
        failure = self._failure or failure or ("short body" if self._verifier.missing else None)
        times = (self._due, self._sent, self._first_byte, self._complete)
        self._on_row(Measurement(self._index, *times, self._hops, failure, self._attachment, version=self._version))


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
            self._announce(self._handovers.before(self._unsent[0]))
        self._context.send(Settle())

    def _announce(self, news: list[Message]) -> None:
        """Tells the stations of these handovers. At timed pace it also schedules the next."""
        assert self._handovers
        for message in news:
            self._context.send(message)
        if not self._is_sequential and (now := self._handovers.new_alarm()) is not None:
            self._loop.call_later(self._due_at(now) - self._now(), self._announce_due, now)

    def _announce_due(self, now: float) -> None:
        if self._handovers and self._unended:
            self._announce(self._handovers.due(now))

    def _await_purge(self) -> None:
        if self._purge_times:
            self._loop.call_later(self._due_at(self._purge_times[0]) - self._now(), self._send_purge)

    def _send_purge(self) -> None:
        if self._unended:
            self._context.send(TimeReached(self._purge_times.popleft()))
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
            self._loop.call_later(self._due_at(self._tick_times[0]) - self._now(), self._send_tick)

    def _send_tick(self) -> None:
        if self._unended:
            self._context.send(TimerTick(self._tick_times.popleft()))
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
        if self._handovers and not self._is_sequential:
            self._announce(self._handovers.before(request))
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
