"""The cache daemon. It holds real bytes, and runs its own part of the scheme on the requests that reach it."""

import asyncio
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

from aiohttp import ClientResponse, web

from edgebed.addresses import HTTP_PORT, PORTS, object_ip
from edgebed.control import Barrier, CacheTally, Collect, Holding, Idle, Poll, Ready
from edgebed.experiment import Deployment
from edgebed.nodes.content import blocks
from edgebed.nodes.fetching import FETCH_ERRORS, Fetcher, RotatingPorts, reason_for
from edgebed.nodes.flight import Flight
from edgebed.nodes.loop import on_message, run_forever, spawn
from edgebed.nodes.protocol import CACHE_STATUS, REQUEST_HEADER, fill_tag, request_in, trail_headers, trail_in
from edgebed.nodes.serving import listen, respond
from edgebed.plan import Plan
from edgebed.record import Traffic
from edgebed.schemes.base import ObjectId, Request, Role
from edgebed.station import Letter, Release, Station
from edgebed.topologies.network import Host
from edgebed.trail import Hop, Lookup

_NOT_HELD = 504
_FETCH_FAILED = 502


class Cache:
    def __init__(
        self,
        plan: Plan,
        deployment: Deployment,
        node: Host,
        send: Callable[[object], None],
        first_port: int = 0,
        steered_address: Callable[[ObjectId], tuple[str, int]] = lambda obj: (object_ip(obj), HTTP_PORT),
        origin_address: tuple[str, int] | None = None,
    ) -> None:
        self._plan = plan
        self._node = node
        self._label = deployment.label
        self._send = send
        self._steered_address = steered_address
        self._origin_address = origin_address or (plan.ips[plan.topology.origin], HTTP_PORT)
        self._part = deployment.parts[node]
        self._counters_before = dict(self._part.counters())
        self._station = Station(deployment.scheme.world, deployment.stores[node], self._part, self)
        self._bodies = {obj: b"".join(blocks(plan.names[obj], plan.wall_size(obj))) for obj in self._station.complete}
        self._flights: dict[ObjectId, Flight] = {}
        self._ports = RotatingPorts(first_port)
        # A rule steers a connection, so each fetch needs its own.
        self._fetcher = Fetcher(self._ports, keep_alive=False, patience_s=plan.wall_patience_s)
        self._traffic = Traffic()
        self._polled = False

    async def serve(self, role: Role, http: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        tag = http.headers.get(REQUEST_HEADER, "")
        try:
            request = request_in(tag, obj, self._plan.sizes[obj])
        except ValueError:
            return web.Response(status=400, text=f"Cannot read the {REQUEST_HEADER} header.\n")
        name, size = self._plan.names[obj], self._plan.wall_size(obj)
        body = self._bodies.get(obj, b"")
        lookup = self._station.arrive(request, role) if request else self._station.look_up(obj, role)
        if lookup is Lookup.HIT:
            return await respond(http, name, size, body, trail_headers((Hop(self._node, lookup),)))
        if lookup is Lookup.REFUSE:
            return web.Response(status=_NOT_HELD, headers=trail_headers((Hop(self._node, lookup),)))
        if lookup is Lookup.FETCH:
            self._flights[obj] = Flight()
            spawn(self._fetch(obj, tag, request))
        flight = self._flights[obj]
        trail = await flight.first_byte()
        if trail is None:
            return web.Response(status=_FETCH_FAILED, reason=flight.failure)
        headers = trail_headers((Hop(self._node, lookup, flight.refused_by), *trail))
        return await respond(http, name, size, self._bodies.get(obj) or flight.body(), headers)

    def receive(self, message: Letter | Release | Barrier | Poll | Collect) -> None:
        if isinstance(message, Barrier):
            assert message.obj is not None
            spawn(self._fetch(message.obj, fill_tag(self._label, self._node), None, is_own_fill=True))
        elif isinstance(message, Poll):
            self._polled = bool(self._flights)
            if not self._polled:
                self._send(Idle(waited=False))
        elif isinstance(message, Collect):
            self._traffic.counters.update(self._part.counters())
            self._traffic.counters.subtract(self._counters_before)
            self._send(CacheTally(self._traffic, self._ports.turn))
        else:
            self._station.receive(message)

    async def close(self) -> None:
        await self._fetcher.close()

    def post(self, mail: Letter | Release) -> None:
        self._traffic.scheme_messages += isinstance(mail, Letter)
        self._send(mail)

    def stored(self, obj: ObjectId) -> None:
        self._bodies[obj] = b"".join(self._flights[obj].chunks)
        self._traffic.controller_updates += 1
        self._send(Holding(self._node, obj, True))

    def evicted(self, obj: ObjectId) -> None:
        del self._bodies[obj]
        self._traffic.controller_updates += 1
        self._send(Holding(self._node, obj, False))

    def fill(self, obj: ObjectId) -> None:
        # A fill often follows the eviction that changes its rule, so it starts when the barrier comes back.
        self._flights[obj] = Flight()
        self._send(Barrier(self._node, obj))

    async def _fetch(self, obj: ObjectId, tag: str, request: Request | None, is_own_fill: bool = False) -> None:
        flight = self._flights[obj]
        failure: str | None = "refused by the origin"
        try:
            for address in (self._steered_address(obj), self._origin_address):
                async with self._fetcher.get(address, self._plan.names[obj], tag) as response:
                    trail = trail_in(response.headers.get(CACHE_STATUS, ""))
                    if response.status == _NOT_HELD and trail:
                        flight.refused_by = trail[0].host
                        continue
                    if response.status != 200:
                        failure = response.reason
                        break
                    flight.begin(trail)
                    if request:
                        self._station.answered(request, trail)
                    failure = await _download(response, flight, self._plan.wall_size(obj))
                    break
        except FETCH_ERRORS as error:
            failure = f"{reason_for(error)} at {self._node}"
        if request and flight.trail is None:
            self._station.answered(request, None)
        if is_own_fill and flight.trail is not None and not failure:
            self._traffic.add_fill(self._plan.sizes[obj], flight.trail, self._plan.topology.origin)
        self._finish(obj, failure)

    def _finish(self, obj: ObjectId, failure: str | None) -> None:
        self._station.finished(obj, whole=not failure)
        self._flights.pop(obj).end(failure)
        if self._polled and not self._flights:
            self._polled = False
            self._send(Idle(waited=True))


async def _download(response: ClientResponse, flight: Flight, size: int) -> str | None:
    """Gives the reason if it fails."""
    if response.content_length != size:
        return "wrong length"
    received = 0
    while received < size and (chunk := await response.content.readany()):
        received += len(chunk)
        flight.add(chunk)
    return None if received == size else "short body"


def run_cache(plan: Plan, deployment: Deployment, node: Host, first_port: int, hub: Connection) -> None:
    async def start() -> list[asyncio.Server]:
        cache = Cache(plan, deployment, node, hub.send, first_port)
        on_message(hub, cache.receive)
        servers = [await listen(plan, (plan.ips[node], port), partial(cache.serve, role)) for role, port in PORTS.items()]
        hub.send(Ready())
        return servers

    run_forever(start())
