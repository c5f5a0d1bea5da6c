"""The cache daemon. It runs its own part of the scheme on the requests that reach it, and serves real bytes."""

import asyncio
import math
import pickle
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Hashable, Mapping, Sequence
from contextlib import aclosing
from dataclasses import replace
from functools import partial, singledispatchmethod
from typing import NamedTuple

from aiohttp import web

from edgebed.common.fatal import die
from edgebed.common.ranges import Caching
from edgebed.experiment.addresses import HTTP_PORT, PORTS, address_of, object_ip
from edgebed.experiment.caching.expiry import state_for
from edgebed.experiment.caching.hops import Hop, Hops, Lookup, misled, without_body
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.experiment.caching.state import Handling
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import (
    AwaitIdle,
    Barrier,
    BytesMoved,
    CacheTally,
    Collect,
    CopyChanged,
    Directions,
    Idle,
    Ready,
    SavedState,
    SaveState,
    TimerTick,
)
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.experiment.wire import one_flight_bytes
from edgebed.nodes.backend import CacheStart
from edgebed.nodes.content import body_of, etag
from edgebed.nodes.context import Context
from edgebed.nodes.fallback import NOT_HELD
from edgebed.nodes.headers import (
    REQUEST_HEADER,
    fill_tag,
    hops_headers,
    later_slice_tag,
    now_in,
    request_in,
    request_tag,
)
from edgebed.nodes.http_client import Address, Fetcher, Receiver, RotatingPorts, may_lose_syn_acks
from edgebed.nodes.http_server import Answer, Listener, wanted_bytes
from edgebed.nodes.slices import Found, pieces_of, sliced_progress
from edgebed.nodes.upstream_fetch import UpstreamFetch
from edgebed.schemes.base import Actions, ObjectId, Request, Role, Scheme, Source
from edgebed.schemes.plugins.watchdog import watch_for_hangs
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Copy, Purge

_FETCH_FAILED = 502
_SYN_COMES_AGAIN_S = 0.9  # TCP takes that for a loss, and starts the connection's later answers slowly


class FetchTargets(NamedTuple):
    """Where a cache's fetches go."""

    steered: Callable[[ObjectId], Address] | None  # None with no switch, where the controller gives directions
    origin: Address
    first_port: int
    reusable_up_to: int = 0  # the real bytes of a fetch that may go upstream on a kept connection


class _Asking(NamedTuple):
    """An HTTP request that has reached a cache, or one slice of it."""

    role: Role
    obj: ObjectId
    wanted: range  # of the object's file
    tag: str
    request: Request | None  # None for a fill
    now: float
    condition: str | None

    @property
    def asker(self) -> Hashable:
        return self.request.index if self.request else self.tag


class Cache:
    def __init__(
        self,
        plan: Plan,
        deployment: Deployment,
        node: Host,
        context: Context,
        routes: FetchTargets,
        extras: Sequence[Mapping[str, str]] = (),
        saved: SavedState | None = None,
    ) -> None:
        directions: dict[ObjectId, Source | None] = {}
        waiting: list[Message] = []
        if saved:  # it has failed, and comes back with its scheme's bookkeeping and none of its bytes
            part, meter, store, waiting, directions = pickle.loads(saved.state)
            store.has_bytes = False
            deployment = replace(deployment, parts={**deployment.parts, node: part}, stores={node: store}, meter=meter)
        self._plan = plan
        self._node = node
        self._label = deployment.label
        self._context = context
        self._loop = asyncio.get_running_loop()
        self._routes = routes
        self._upstream = deployment.scheme.upstream(node)
        self._directions, self._store = directions, deployment.stores[node]
        self._part = deployment.parts[node]
        self._counters_before = dict(self._part.counters())
        self._state = state_for(deployment, node, self)
        self._latest = 0.0  # of the requests' times
        self._fetches: dict[Hashable, UpstreamFetch] = {}  # by `CacheState.fetch_key`
        self._ports = RotatingPorts(routes.first_port, context.new_socket)
        self._fetcher = Fetcher(
            self._ports,
            keep_alive=False,
            patience_s=plan.wall_patience_s,
            closes_first=may_lose_syn_acks(plan),
            fast_open=plan.run.fast_open,
        )
        self._keeping_fetcher = Fetcher(
            self._ports, keep_alive=True, patience_s=plan.wall_patience_s, fast_open=plan.run.fast_open
        )
        self._traffic = Traffic()
        self._polled = False
        self._extras = extras  # by request: the trace's further columns, which may be too long for a header
        self._meter = deployment.meter
        self._ticks: deque[TimerTick] = deque()
        self._must_save = False
        for message in waiting:
            self._state.receive(message)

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
        now = self._latest = self._latest if (told := now_in(tag)) is None else told
        wanted = wanted_bytes(http, self._plan, obj)
        if request:
            caching = request.portion.caching if request.portion else Caching.NORMAL
            request.portion = self._plan.layout.portion_for(obj, wanted, caching)
        asking = _Asking(role, obj, wanted, tag, request, now, http.headers.get("If-None-Match"))
        if self._handling(asking) is Handling.SLICE:
            return await self._answer_by_slices(http, asking)
        return await self._answer(http, asking, await self._look_up(asking))

    async def _answer(
        self, http: web.BaseRequest, asking: _Asking, found: Found, progress: AsyncIterator[int] | None = None
    ) -> web.StreamResponse:
        if found.failure:
            return web.Response(status=_FETCH_FAILED, reason=found.failure)
        headers = hops_headers(found.hops)
        if found.hops[0].lookup is Lookup.REFUSE:
            return web.Response(status=NOT_HELD, headers=headers)
        answer = Answer(http, self._plan, asking.obj, found.copy, asking.now)
        if progress is None and found.fetch and not found.fetch.is_whole:
            progress = found.fetch.progress()
        return await (answer.held(headers) if progress is None else answer.streamed(progress, headers))

    async def _answer_by_slices(self, http: web.BaseRequest, asking: _Asking) -> web.StreamResponse:
        """The first slice gives the answer its head. The hops of the others go into this cache's tally."""
        request, layout = asking.request, self._plan.layout
        assert request and request.portion
        caching = request.portion.caching

        async def look_up(piece: range, tag: str) -> Found:
            obj = layout.slice_at(asking.obj, piece.start)
            assert obj is not None
            portion = layout.portion_for(obj, piece, caching)
            for_slice = replace(request, obj=obj, size=self._plan.sizes[obj], portion=portion)
            return await self._look_up(_Asking(asking.role, obj, piece, tag, for_slice, asking.now, None))

        async def look_up_later(piece: range) -> Found:
            found = await look_up(piece, later_slice_tag(asking.tag))
            if not found.failure:
                self._traffic.later_slices.append((request.index, found.hops))
            return found

        pieces = pieces_of(asking.wanted, layout.slice_size)
        first = await look_up(pieces[0], asking.tag)
        async with aclosing(sliced_progress(first, pieces, look_up_later)) as progress:
            return await self._answer(http, asking, first, progress)

    def _handling(self, asking: _Asking) -> Handling:
        request = asking.request
        return self._state.handling(request, asking.role) if request and request.portion else Handling.LOOK_UP

    async def _look_up(self, asking: _Asking, has_waited: bool = False) -> Found:
        """With `has_waited`, the request has joined a fetch before, whose copy was too old for it."""
        obj, now = asking.obj, asking.now
        if self._handling(asking) is Handling.PASS_ON:
            held, flaw = None, ""
            lookup = self._pass_on(asking)
        else:
            held, flaw = self._state.copy_of(obj), self._state.flaw(obj, now)  # the scheme may evict it at once
            lookup = self._arrive(asking, held, has_waited)
        if lookup is Lookup.HIT:
            return Found((Hop(self._node, lookup, None, flaw, waited=has_waited),), held or AGELESS)
        if lookup is Lookup.REFUSE:
            return Found((Hop(self._node, lookup),))

        fetch = self._fetches[self._state.fetch_key(obj, asking.asker)]
        hops = await fetch.first_byte()
        if hops is None:
            return Found((), failure=fetch.failure or "no answer")
        if lookup is Lookup.JOIN and not has_waited and not self._state.may_reuse(obj, fetch.copy, now):
            await fetch.turn_to_ask_again(now)
            return await self._look_up(asking, has_waited=True)
        outcome = (flaw, fetch.got_304) if lookup is Lookup.FETCH else ("", False)
        hop = Hop(self._node, lookup, fetch.refused_by, *outcome, waited=has_waited)
        return Found((hop, *hops), fetch.copy, fetch)

    def _arrive(self, asking: _Asking, held: Copy | None, has_waited: bool) -> Lookup:
        role, obj, _, tag, request, now, condition = asking
        size = request.asked_bytes if request else self._plan.sizes[obj]
        may_pass = condition or (request and request.portion)
        is_passed_on = may_pass and self._state.passes_as_asked(obj, role, asking.asker, size)
        lookup = self._state.arrive(obj, role, asking.asker, None if has_waited else request, now)
        if lookup is Lookup.FETCH and is_passed_on:
            self._start_fetch(obj, self._add_fetch(obj, self._range_of(asking), tag, request, condition))
        elif lookup is Lookup.FETCH:
            part, unless = self._plan.layout.range_of(obj), self._condition_for(obj, held)
            self._start_fetch(obj, self._add_fetch(obj, part, tag, request, unless))
        return lookup

    def _pass_on(self, asking: _Asking) -> Lookup:
        role, obj, _, tag, request, _, condition = asking
        assert request and request.portion
        if role is Role.PEER:
            return Lookup.REFUSE
        self._state.pass_on(request)
        fetch = self._add_fetch(obj, self._range_of(asking), tag, request, condition)
        if request.portion.caching is Caching.BYPASS:  # no peer could serve it
            fetch.start(self._address_of(self._upstream), self._routes.origin)
        else:
            self._start_fetch(obj, fetch)
        return Lookup.FETCH

    def _range_of(self, asking: _Asking) -> range | None:
        return None if len(asking.wanted) == self._plan.wall_file_size(asking.obj) else asking.wanted

    async def purge(self, http: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        told = now_in(http.headers.get(REQUEST_HEADER, ""))
        self._state.purge(Purge(math.nextafter(self._latest, math.inf) if told is None else told, obj))
        return web.Response(status=204)

    def come_back(self, now: float) -> None:
        self._state.come_back(now)

    def close(self) -> None:
        self._fetcher.close()
        self._keeping_fetcher.close()

    @singledispatchmethod
    def receive(self, message: Message | Release) -> None:
        self._state.receive(message)

    @receive.register
    def _directed(self, directions: Directions) -> None:
        self._directions.update(directions.sources)

    @receive.register
    def _start_fill(self, barrier: Barrier) -> None:
        assert barrier.obj is not None
        self._start_fetch(barrier.obj, self._fetches[barrier.obj])

    @receive.register
    def _tick(self, tick: TimerTick) -> None:
        self._ticks.append(tick)
        self._context.set_busy(True)
        if len(self._ticks) == 1:
            self._begin_timer()

    @receive.register
    def _report_bytes(self, _: BytesMoved) -> None:
        self._send(BytesMoved(self._state.take_moved()))

    @receive.register
    def _await_idle(self, _: AwaitIdle) -> None:
        self._polled = bool(self._fetches or self._ticks)
        if not self._polled:
            self._send(Idle(waited=False))

    @receive.register
    def _collect(self, _: Collect) -> None:
        self._traffic.add(self._state.counts())
        self._traffic.scheme_cpu_s, blocking_s = self._meter.take()
        self._traffic.scheme_blocking_ms = self._plan.scenario_ms(blocking_s)
        self._traffic.figures[self._node] = self._part.figures()
        self._traffic.counters.update(self._part.counters())
        self._traffic.counters.subtract(self._counters_before)
        self._send(CacheTally(self._traffic, self._ports.turn))

    @receive.register
    def _save(self, _: SaveState) -> None:
        """Once no timer runs. The conductor then kills this daemon, and hears nothing more from it."""
        self._must_save = True
        if not self._ticks:
            waiting = self._state.give_up()
            self._collect(Collect())
            self._send(SavedState(pickle.dumps((self._part, self._meter, self._store, waiting, self._directions))))

    def post(self, mail: Message | Release) -> None:
        self._traffic.scheme_messages += isinstance(mail, Message)
        self._send(mail)

    def stored(self, obj: ObjectId) -> None:
        self._send(CopyChanged(self._node, obj, True, self._copy(obj).expires))

    def evicted(self, obj: ObjectId) -> None:
        self._send(CopyChanged(self._node, obj, False))

    def fill(self, obj: ObjectId, now: float) -> None:
        # A fill often follows the eviction that changes its rule, so it starts when the barrier comes back.
        unless = self._condition_for(obj, self._state.copy_of(obj))
        self._add_fetch(obj, self._plan.layout.range_of(obj), fill_tag(self._label, self._node, now), None, unless, now)
        self._send(Barrier(self._node, obj))

    def _send(self, message: object) -> None:
        self._loop.call_soon(self._context.send, message)  # after the present request has been passed on

    def _guest_tag(self, role: Role, http: web.BaseRequest, obj: ObjectId) -> str:
        """For an ordinary program's request. One that no user could have sent is passed on like a fill."""
        describe = self._plan.guest_request
        request = describe(self._node, http.remote or "", obj) if describe and role is Role.RELAY else None
        return request_tag(self._label, request) if request else fill_tag(self._label, self._node, self._latest)

    def _copy(self, obj: ObjectId) -> Copy:
        return self._state.copy_of(obj) or AGELESS

    def _condition_for(self, obj: ObjectId, held: Copy | None) -> str | None:
        return f'"{etag(self._plan, obj, held.version)}"' if held else None

    def _begin_timer(self) -> None:
        """The part's timer works in the background, so that the cache serves on."""
        tick = self._ticks[0]
        self._state.begin_timer()
        work = self._plan.clock.in_background(partial(self._part.on_timer, tick.now, tick.loads or Counter()))
        work.add_done_callback(self._end_timer)

    def _end_timer(self, work: "asyncio.Future[Actions]") -> None:
        self._state.end_timer(work.result(), self._ticks.popleft().now)
        if self._ticks:
            self._begin_timer()
        self._answer_poll()
        if self._must_save:
            self._save(SaveState())

    def _add_fetch(
        self,
        obj: ObjectId,
        part: range | None,
        tag: str,
        request: Request | None,
        unless: str | None,
        filled_at: float | None = None,
    ) -> UpstreamFetch:
        """`filled_at` is when the scheme ordered it, if it is a fill of this cache."""

        def get(address: Address, receiver: Receiver) -> None:
            fetcher = self._keeping_fetcher if self._reuses(obj, part) else self._fetcher
            fetcher.get(address, self._plan.names[obj], tag, receiver, unless=unless, part=part)

        def on_first_byte(hops: Hops, copy: Copy) -> None:
            if request:
                self._state.answered(request, hops, copy)

        asker = request.index if request else tag
        on_end = partial(self._finish, obj, asker, request, filled_at)
        fetch = UpstreamFetch(self._plan.clock.now, partial(body_of, self._plan, obj), get, on_first_byte, on_end, part)
        self._fetches[self._state.fetch_key(obj, asker)] = fetch
        self._context.set_busy(True)
        return fetch

    def _reuses(self, obj: ObjectId, part: range | None) -> bool:
        size = len(part) if part else self._plan.wall_file_size(obj)
        return self._plan.run.connections == "kept" or 0 < size <= self._routes.reusable_up_to

    def _start_fetch(self, obj: ObjectId, fetch: UpstreamFetch) -> None:
        if self._routes.steered and not self._reuses(obj, fetch.part):
            address = self._routes.steered(obj)
        else:
            address = self._address_of(self._directions.get(obj) or self._upstream)
        fetch.start(address, self._routes.origin)

    def _address_of(self, source: Source) -> Address:
        return address_of(source, self._plan.ips, self._plan.topology.origin)

    def _finish(self, obj: ObjectId, asker: Hashable, request: Request | None, filled_at: float | None) -> None:
        key = self._state.fetch_key(obj, asker)
        fetch = self._fetches[key]
        if filled_at is not None:
            self._traffic.misled_fills += bool(fetch.refused_by) + misled(fetch.hops or ())
        if fetch.hops is None:
            if request:
                self._state.answered(request, None)
        elif filled_at is not None and not fetch.failure and (fetch.hops or not fetch.got_304):
            plan, hops = self._plan, without_body(fetch.hops) if fetch.got_304 else fetch.hops
            self._traffic.add_fill(plan.sizes[obj], self._node, hops, plan.topology, plan.windows.at(filled_at))
        elif request and not fetch.failure:
            times = (
                round(self._plan.scenario_ms(at - fetch.started_at), 6)
                for at in (fetch.began_at, self._plan.clock.now())
            )
            self._state.fetched(request, fetch.hops, *times)
        self._state.finished(obj, fetch.hops if fetch.is_whole else None, key, fetch.copy, not fetch.got_304)
        del self._fetches[key]
        self._answer_poll()

    def _answer_poll(self) -> None:
        if self._fetches or self._ticks:
            return
        self._context.set_busy(False)
        if self._polled:
            self._polled = False
            self._send(Idle(waited=True))


def _reusable_up_to(plan: Plan, scheme: Scheme, node: Host) -> int:
    """The largest fetch, in real bytes, that takes the same path and time on an old connection as on a new one."""
    topology, upstream = plan.topology, scheme.upstream(node).host
    if (plan.run.steering and scheme.steers(node)) or topology.phases:  # a rule steers only a new connection
        return 0
    if not plan.run.fast_open or plan.run.may_pace:  # an old connection would save the handshake, or be paced
        return 0
    is_plain = all(link.only_delays for link in topology.links_on(node, upstream))
    is_short = plan.run.is_virtual or plan.wall_seconds(topology.rtt_ms(node, upstream)) < _SYN_COMES_AGAIN_S
    return one_flight_bytes(plan.run.initial_window) if is_plain and is_short else 0


async def start_cache(how: CacheStart, context: Context) -> list[Listener]:
    """Start the aiohttp back end."""
    plan, job, node, has_switch, first_port, saved = how
    if job.deployment.is_plugin:
        watch_for_hangs(die)
    origin = (plan.ips[plan.topology.origin], HTTP_PORT)
    steered = (lambda obj: (object_ip(obj), HTTP_PORT)) if has_switch else None
    routes = FetchTargets(steered, origin, first_port, _reusable_up_to(plan, job.deployment.scheme, node))
    cache = Cache(plan, job.deployment, node, context, routes, job.extras, saved)
    context.on_message(cache.receive)
    context.on_kill(cache.close)
    listeners = []
    for role, port in PORTS.items():
        listener = Listener(plan, partial(cache.serve, role), cache.purge if plan.content else None)
        await listener.open((plan.ips[node], port), context.new_socket())
        context.on_kill(listener.close)
        listeners.append(listener)
    context.send(Ready())
    if saved:
        cache.come_back(saved.back_at)
    return listeners
