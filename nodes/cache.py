"""The cache daemon. It holds real bytes, and runs its own part of the scheme on the requests that reach it."""

import asyncio
import sys
from collections import Counter, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import NamedTuple

from aiohttp import web

from edgebed.common.fatal import die
from edgebed.experiment.addresses import HTTP_PORT, PORTS, address_of, object_ip
from edgebed.experiment.caching.hops import Hop, Lookup, Trail
from edgebed.experiment.caching.state import Letter, Release, Station
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import (
    Barrier,
    CacheTally,
    Collect,
    Directions,
    Holding,
    Idle,
    Measure,
    Moved,
    Poll,
    Ready,
    Ring,
)
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.nodes.content import blocks
from edgebed.nodes.headers import REQUEST_HEADER, fill_tag, request_in, request_tag, trail_headers
from edgebed.nodes.http_client import Address, Fetcher, Receiver, RotatingPorts
from edgebed.nodes.http_server import Answer, listen
from edgebed.nodes.loop import on_message, run_forever, sender_when_free
from edgebed.nodes.reuse import reusable_up_to
from edgebed.nodes.upstream_fetch import NOT_HELD, Flight
from edgebed.schemes.base import Actions, ObjectId, Request, Role, Source
from edgebed.schemes.plugins.watchdog import watch_for_hangs
from edgebed.topologies.network import Host

_FETCH_FAILED = 502
_TIMER_YIELDS_S = 0.0002


class Routes(NamedTuple):
    """Where a cache's fetches go."""

    steered: Callable[[ObjectId], Address] | None  # None with no switch, where the controller gives directions
    origin: Address
    first_port: int
    reusable_up_to: int = 0  # the real bytes of a fetch that may go upstream on a kept connection


class Cache:
    def __init__(
        self,
        plan: Plan,
        deployment: Deployment,
        node: Host,
        send: Callable[[object], None],
        routes: Routes,
        extras: Sequence[Mapping[str, str]] = (),
    ) -> None:
        self._plan = plan
        self._node = node
        self._label = deployment.label
        self._send = send
        self._routes = routes
        self._upstream = deployment.scheme.upstream(node)
        self._directions: dict[ObjectId, Source | None] = {}
        self._part = deployment.parts[node]
        self._counters_before = dict(self._part.counters())
        self._station = Station(deployment.scheme.world, deployment.stores[node], self._part, self)
        self._bodies = {obj: list(blocks(plan, obj)) for obj in self._station.complete}
        self._flights: dict[Hashable, Flight] = {}  # by `Station.fetch_key`
        self._ports = RotatingPorts(routes.first_port)
        self._fetcher = Fetcher(self._ports, keep_alive=False, patience_s=plan.wall_patience_s)
        self._keeping_fetcher = Fetcher(self._ports, keep_alive=True, patience_s=plan.wall_patience_s)
        self._traffic = Traffic()
        self._polled = False
        self._extras = extras  # by request: the trace's further columns, which may be too long for a header
        self._meter = deployment.meter
        self._meter.cpu_s = self._meter.blocking_s = 0
        self._rings: deque[Ring] = deque()

    async def serve(self, role: Role, http: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        tag = http.headers.get(REQUEST_HEADER) or self._guest_tag(role, http, obj)
        try:
            request = request_in(tag, obj, self._plan.sizes[obj])
            if request and not 0 <= request.cell < len(self._plan.topology.cells):
                raise ValueError("no such cell")
        except ValueError:
            return web.Response(status=400, text=f"Cannot read the {REQUEST_HEADER} header.\n")
        if request and 0 <= request.index < len(self._extras):
            request.extra = self._extras[request.index]
        body = self._bodies.get(obj, ())
        asker = request.index if request else tag
        lookup = self._station.arrive(request, role) if request else self._station.look_up(obj, role, asker)
        if lookup is Lookup.HIT:
            return await Answer(http, self._plan, obj).held(body, trail_headers((Hop(self._node, lookup),)))
        if lookup is Lookup.REFUSE:
            return web.Response(status=NOT_HELD, headers=trail_headers((Hop(self._node, lookup),)))
        if lookup is Lookup.FETCH:
            self._start_flight(obj, self._add_flight(obj, tag, request))
        flight, answer = self._flights[self._station.fetch_key(obj, asker)], Answer(http, self._plan, obj)
        trail = await flight.first_byte()
        if trail is None:
            return web.Response(status=_FETCH_FAILED, reason=flight.failure)
        headers = trail_headers((Hop(self._node, lookup, flight.refused_by), *trail))
        if flight.is_whole:
            return await answer.held(flight.chunks, headers)
        return await answer.streamed(flight.as_it_comes(), headers)

    def receive(self, message: Letter | Release | Directions | Barrier | Ring | Moved | Poll | Collect) -> None:
        if isinstance(message, Directions):
            self._directions.update(message.sources)
        elif isinstance(message, Barrier):
            assert message.obj is not None
            self._start_flight(message.obj, self._flights[message.obj])
        elif isinstance(message, Ring):
            self._rings.append(message)
            if len(self._rings) == 1:
                self._begin_timer()
        elif isinstance(message, Moved):
            self._send(Moved(self._station.take_moved()))
        elif isinstance(message, Poll):
            self._polled = bool(self._flights or self._rings)
            if not self._polled:
                self._send(Idle(waited=False))
        elif isinstance(message, Collect):
            self._traffic.scheme_cpu_s = self._meter.cpu_s
            self._traffic.scheme_blocking_ms = self._plan.scenario_ms(self._meter.blocking_s)
            self._traffic.counters.update(self._part.counters())
            self._traffic.counters.subtract(self._counters_before)
            self._send(CacheTally(self._traffic, self._ports.turn))
        else:
            self._station.receive(message)

    def post(self, mail: Letter | Release) -> None:
        self._traffic.scheme_messages += isinstance(mail, Letter)
        self._send(mail)

    def stored(self, obj: ObjectId) -> None:
        self._bodies[obj] = self._flights[obj].chunks
        self._traffic.controller_updates += 1
        self._send(Holding(self._node, obj, True))

    def evicted(self, obj: ObjectId) -> None:
        del self._bodies[obj]
        self._traffic.controller_updates += 1
        self._send(Holding(self._node, obj, False))

    def fill(self, obj: ObjectId) -> None:
        # A fill often follows the eviction that changes its rule, so it starts when the barrier comes back.
        self._add_flight(obj, fill_tag(self._label, self._node), None, is_own_fill=True)
        self._send(Barrier(self._node, obj))

    def _guest_tag(self, role: Role, http: web.BaseRequest, obj: ObjectId) -> str:
        """For an ordinary program's request. One that no user could have sent is passed on like a fill."""
        describe = self._plan.guest_request
        request = describe(self._node, http.remote or "", obj) if describe and role is Role.RELAY else None
        return request_tag(self._label, request) if request else fill_tag(self._label, self._node)

    def _begin_timer(self) -> None:
        """In a thread, so that the cache serves on. The virtual clock waits for it."""
        ring, release = self._rings[0], self._plan.clock.hold()
        sys.setswitchinterval(_TIMER_YIELDS_S)
        self._station.begin_timer()
        work = asyncio.get_running_loop().run_in_executor(None, self._part.on_timer, ring.now, ring.loads or Counter())
        work.add_done_callback(self._end_timer)
        work.add_done_callback(lambda _: release())

    def _end_timer(self, work: "asyncio.Future[Actions]") -> None:
        self._station.end_timer(work.result(), self._rings.popleft().now)
        if self._rings:
            self._begin_timer()
        self._answer_poll()

    def _add_flight(self, obj: ObjectId, tag: str, request: Request | None, is_own_fill: bool = False) -> Flight:
        def get(address: Address, receiver: Receiver) -> None:
            fetcher = self._keeping_fetcher if self._reuses(obj) else self._fetcher
            fetcher.get(address, self._plan.names[obj], tag, receiver)

        def on_first_byte(trail: Trail) -> None:
            if request:
                self._station.answered(request, trail)

        asker = request.index if request else tag
        on_end = partial(self._finish, obj, asker, request, is_own_fill)
        flight = Flight(self._plan.wall_size(obj), get, on_first_byte, on_end)
        self._flights[self._station.fetch_key(obj, asker)] = flight
        return flight

    def _reuses(self, obj: ObjectId) -> bool:
        return 0 < self._plan.wall_size(obj) <= self._routes.reusable_up_to

    def _start_flight(self, obj: ObjectId, flight: Flight) -> None:
        if self._routes.steered and not self._reuses(obj):
            address = self._routes.steered(obj)
        else:
            address = address_of(
                self._directions.get(obj) or self._upstream, self._plan.ips, self._plan.topology.origin
            )
        flight.start(address, self._routes.origin)

    def _finish(self, obj: ObjectId, asker: Hashable, request: Request | None, is_own_fill: bool) -> None:
        key = self._station.fetch_key(obj, asker)
        flight = self._flights[key]
        if flight.trail is None:
            if request:
                self._station.answered(request, None)
        elif is_own_fill and not flight.failure:
            self._traffic.add_fill(self._plan.sizes[obj], self._node, flight.trail, self._plan.topology)
        self._station.finished(obj, flight.trail if flight.is_whole else None, asker)
        del self._flights[key]
        self._answer_poll()

    def _answer_poll(self) -> None:
        if self._polled and not (self._flights or self._rings):
            self._polled = False
            self._send(Idle(waited=True))


def run_cache(
    plan: Plan,
    job: Measure,
    node: Host,
    has_switch: bool,
    first_port: int,
    hub: Connection,
    make: Callable[..., Cache] = Cache,
) -> None:
    async def start() -> list[asyncio.Server]:
        origin = (plan.ips[plan.topology.origin], HTTP_PORT)
        steered = (lambda obj: (object_ip(obj), HTTP_PORT)) if has_switch else None
        routes = Routes(steered, origin, first_port, reusable_up_to(plan, job.deployment.scheme, node))
        cache = make(plan, job.deployment, node, sender_when_free(hub), routes, job.extras)
        on_message(hub, cache.receive)
        servers = [
            await listen(plan, (plan.ips[node], port), partial(cache.serve, role)) for role, port in PORTS.items()
        ]
        hub.send(Ready())
        return servers

    if job.deployment.is_own:
        watch_for_hangs(die)
    run_forever(plan.clock, start())
