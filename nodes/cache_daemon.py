"""The aiohttp cache daemon: how it starts, and how it answers control messages and runs the scheme's timer."""

import asyncio
import pickle
from collections import Counter, deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from edgebed.common.fatal import die
from edgebed.experiment.addresses import PORTS
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.experiment.messages import (
    AwaitIdle,
    Barrier,
    BytesMoved,
    CacheTally,
    Collect,
    Directions,
    Idle,
    Ready,
    SavedState,
    SaveState,
    TimerTick,
)
from edgebed.nodes.backend import CacheStart
from edgebed.nodes.cache import Cache
from edgebed.nodes.cache_handler import CacheHandler
from edgebed.nodes.context import Context
from edgebed.nodes.http_server import Listener
from edgebed.nodes.upstream import Upstream
from edgebed.schemes.base import Actions, ObjectId, Part, Source
from edgebed.schemes.plugins.meter import Meter
from edgebed.schemes.plugins.watchdog import watch_for_hangs
from edgebed.schemes.store import Store


class _Bookkeeping(NamedTuple):
    """The state that a cache keeps through a failure. Its bytes are lost."""

    part: Part
    meter: Meter
    store: Store
    waiting: list[Message]
    directions: dict[ObjectId, Source | None]


class CacheControl:
    """Sets a cache up, and answers the messages that it gets from the conductor, the controller and other caches."""

    def __init__(self, how: CacheStart, context: Context) -> None:
        deployment, node = how.job.deployment, how.node
        upstream = Upstream.of(how, context.new_socket)
        waiting: list[Message] = []
        if how.saved:
            part, meter, store, waiting, upstream.directions = pickle.loads(how.saved.state)
            store.has_bytes = False
            deployment = replace(deployment, parts={**deployment.parts, node: part}, stores={node: store}, meter=meter)
        self._plan = how.plan
        self._context = context
        self._loop = asyncio.get_running_loop()
        self._part = deployment.parts[node]
        self._store = deployment.stores[node]
        self._meter = deployment.meter
        self._counters_before = dict(self._part.counters())
        self._ticks: deque[TimerTick] = deque()  # the timer is running for the first of these
        self._owes_idle = False
        self._owes_saved_state = False
        self.cache = Cache(how.plan, deployment, node, upstream, self._send)
        self.cache.on_fetches_changed = self._report_activity
        for message in waiting:
            self.cache.state.receive(message)

    def receive(self, message: object) -> None:
        match message:
            case Message() | Release():
                self.cache.state.receive(message)
            case Directions():
                self.cache.upstream.directions.update(message.sources)
            case Barrier() if message.obj is not None:
                self.cache.start_fill(message.obj)
            case TimerTick():
                self._tick(message)
            case BytesMoved():
                self._send(BytesMoved(self.cache.state.take_moved()))
            case AwaitIdle() if self._is_busy:
                self._owes_idle = True
            case AwaitIdle():
                self._send(Idle(waited=False))
            case Collect():
                self._send_tally()
            case SaveState():
                self._save()
            case _:
                raise TypeError(message)

    def _send(self, message: object) -> None:
        self._loop.call_soon(self._context.send, message)  # deferred, so that the present request is passed on first

    @property
    def _is_busy(self) -> bool:
        return self.cache.is_fetching or bool(self._ticks)

    def _report_activity(self) -> None:
        is_busy = self._is_busy
        self._context.set_busy(is_busy)
        if self._owes_idle and not is_busy:
            self._owes_idle = False
            self._send(Idle(waited=True))

    def _tick(self, tick: TimerTick) -> None:
        self._ticks.append(tick)
        self._report_activity()
        if len(self._ticks) == 1:
            self._begin_timer()

    def _begin_timer(self) -> None:
        """Runs the part's timer in the background, so that the cache goes on serving."""
        tick = self._ticks[0]
        self.cache.state.begin_timer()
        work = self._plan.clock.in_background(partial(self._part.on_timer, tick.now, tick.loads or Counter()))
        work.add_done_callback(self._end_timer)

    def _end_timer(self, work: "asyncio.Future[Actions]") -> None:
        self.cache.state.end_timer(work.result(), self._ticks.popleft().now)
        if self._ticks:
            self._begin_timer()
        self._report_activity()
        if self._owes_saved_state:
            self._save()

    def _send_tally(self) -> None:
        traffic = self.cache.traffic
        traffic.add(self.cache.state.counts())
        traffic.scheme_cpu_s, blocking_s = self._meter.take()
        traffic.scheme_blocking_ms = self._plan.scenario_ms(blocking_s)
        traffic.figures[self.cache.node] = self._part.figures()
        traffic.counters.update(self._part.counters())
        traffic.counters.subtract(self._counters_before)
        self._send(CacheTally(traffic, self.cache.upstream.ports.turn))

    def _save(self) -> None:
        """Sends the tally and the bookkeeping, once no timer runs. The conductor then kills this daemon."""
        self._owes_saved_state = True
        if self._ticks:
            return
        waiting = self.cache.state.give_up()
        self._send_tally()
        bookkeeping = _Bookkeeping(self._part, self._meter, self._store, waiting, self.cache.upstream.directions)
        self._send(SavedState(pickle.dumps(bookkeeping)))


async def start_cache(how: CacheStart, context: Context) -> list[Listener]:
    plan = how.plan
    if how.job.deployment.is_plugin:
        watch_for_hangs(die)
    control = CacheControl(how, context)
    handler = CacheHandler(plan, control.cache, how.job.extras)
    context.on_message(control.receive)
    context.on_kill(control.cache.upstream.close)
    listeners = []
    for role, port in PORTS.items():
        listener = Listener(plan, partial(handler.serve, role), handler.purge if plan.content else None)
        await listener.open((plan.ips[how.node], port), context.new_socket())
        context.on_kill(listener.close)
        listeners.append(listener)
    context.send(Ready())
    if how.saved:
        control.cache.state.come_back(how.saved.back_at)
    return listeners
