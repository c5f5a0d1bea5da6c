"""The sandbox's first process. It has the testbed built, starts each scheme's daemons and runs its requests."""

import os
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from multiprocessing.connection import Connection

from edgebed.common.clocks.virtual import VirtualClock
from edgebed.common.errors import RunFailed
from edgebed.emulation.caches import CacheDaemons
from edgebed.emulation.message_queue import MessageQueue
from edgebed.emulation.network.hosts import Hosts
from edgebed.emulation.phases import PhaseTracker
from edgebed.emulation.router import Daemons, Router
from edgebed.emulation.sandbox.namespaces import furnish
from edgebed.emulation.sandbox.processes import Processes
from edgebed.emulation.testbed import Testbed
from edgebed.emulation.virtual.daemons import SharedLoop
from edgebed.emulation.virtual.testbed import VirtualTestbed
from edgebed.experiment.caching.timers import BytesByHop, link_loads
from edgebed.experiment.delivery import CLIENT, CONTROLLER, LINKS
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import (
    AwaitIdle,
    Barrier,
    BytesMoved,
    Collect,
    Finished,
    Idle,
    LinkTally,
    Measure,
    Measured,
    PhaseChanged,
    Ready,
    SendPurges,
    Settle,
    Started,
    Steer,
    StopClock,
    TimeReached,
    TimerTick,
)
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.nodes.client import start_client
from edgebed.schemes.plugins.loading import execute


class Conductor:
    """Starts a scheme's daemons, has its requests sent, and collects the counts. It does so alike on both clocks."""

    def __init__(
        self, plan: Plan, daemons: Daemons, router: Router, network: Hosts, take_link_tally: Callable[[], LinkTally]
    ) -> None:
        self._plan = plan
        self._daemons = daemons
        self._router = router
        self._hosts = network.hosts
        self._take_link_tally = take_link_tally
        self._caches = CacheDaemons(plan, daemons, router, network)
        self._requests_sent = 0
        self._phase = 0

    def deploy(self, job: Measure) -> None:
        """Starts the scheme's daemons, and waits for its rules."""
        deployment, in_use = job.deployment, job.source.objects() | self._plan.layout.later_slices()
        self._router.queue = MessageQueue()  # messages may still wait for a cache that never came back
        order = Steer(
            deployment.scheme,
            deployment.meter,
            deployment.holders(),
            in_use,
            deployment.expiries(),
            deployment.controller,
        )
        self._has_controller_part = deployment.controller is not None
        self._daemons.send(CONTROLLER, order)
        self._purges = deque(job.purges)
        self._caches.start(job)
        self._router.expect(Ready, [CONTROLLER], timeout_s=None)
        self._settle()

    def start_clock(self, started: Started) -> None:
        """Starts the run's clock. Link traces, events, the links' windows and control delays count from this moment."""
        plan = self._plan
        self._daemons.send(LINKS, started)
        if plan.topology.phases or plan.run.control_delay or self._has_controller_part:
            self._router.tracker, self._phase = PhaseTracker(plan, started.at), 0

    def measure(self, job: Measure) -> Measured:
        plan, deployment = self._plan, job.deployment
        self.deploy(job)
        self._take_link_tally()
        if job.radio_users:
            self._daemons.send(LINKS, job.radio_users)
        self._daemons.start(CLIENT, partial(start_client, plan, job, self._requests_sent, self._hosts))
        self._requests_sent += len(job.requests)
        indices = count()  # at sequential pace, this numbers the request that the client is about to send
        while not isinstance(message := self._receive_from_client(), Finished):
            if isinstance(message, Started):
                self.start_clock(message)
            elif isinstance(message, TimerTick):
                self._tick(message.now, deployment.moved)
            elif isinstance(message, TimeReached):
                self._pass_time(message, deployment)
            else:
                self._settle()
                if now := job.tick_before.get(index := next(indices)):
                    self._tick(now, deployment.moved)
                if plan.content:
                    self._pass_time(TimeReached(job.requests[index].now), deployment)
                    self._settle()
                self._daemons.send(CLIENT, Settle())
        tracker = self._stop_clock()
        self._settle()

        links = self._take_link_tally()
        traffic = self._caches.stop()
        for ends, size in links.sent_bytes.items():
            traffic.link_bytes[ends] = round(size / plan.run.size_scale)
        traffic.add(self._router.ask([CONTROLLER], Collect(), Traffic)[CONTROLLER])
        self._daemons.stop([CLIENT])
        return Measured(traffic, links, tracker.slowest_reaction_s if tracker else None)

    def _receive_from_client(self) -> object:
        """Returns the client's next message, and carries out any events that fall due first.

        Links change by themselves.
        """
        router = self._router
        while (tracker := router.tracker) and self._phase + 1 < len(tracker.starts):
            if router.wait_for(CLIENT, tracker.starts[self._phase + 1]):
                break
            self._phase += 1
            self._caches.leave_dead(
                tracker.networks[self._phase].dead, self._plan.topology.phases[self._phase - 1].start_s
            )
            router.post(
                PhaseChanged,
                CONTROLLER,
                PhaseChanged(self._phase),
                tracker.news_arrival(self._phase, self._plan.clock.now()),
            )
        return router.expect(object, [CLIENT], timeout_s=None)[CLIENT]

    def _stop_clock(self) -> PhaseTracker | None:
        """Ends the events and link traces, so that the last prefetches can finish on an undisturbed network."""
        tracker, self._router.tracker = self._router.tracker, None
        self._router.queue.flush()
        if self._plan.topology.varying_key:
            self._daemons.send(LINKS, StopClock())
        return tracker

    def _pass_time(self, reached: TimeReached, deployment: Deployment) -> None:
        self._daemons.send(CONTROLLER, reached)
        due = []
        while self._purges and self._purges[0].at <= reached.now:
            due.append(self._purges.popleft())
        if due:
            self._daemons.send(self._plan.topology.origin, SendPurges(due, deployment.scheme.world.caches_with_room))

    def _tick(self, now: float, moved: BytesByHop) -> None:
        topology, tracker = self._plan.topology, self._router.tracker
        for answer in self._router.ask(self._caches.alive, BytesMoved(), BytesMoved, timeout_s=None).values():
            moved.update(answer.legs)
        tick = TimerTick(now, link_loads(tracker.networks[self._phase] if tracker else topology, moved))
        moved.clear()
        nodes = [*topology.caches, CONTROLLER] if self._has_controller_part else topology.caches
        for node in nodes:
            self._router.post(TimerTick, node, tick)
            if self._plan.run.pace == "sequential":
                self._settle()

    def _settle(self) -> None:
        """Waits until every message, prefetch and rule change has been carried out."""
        router, content = self._router, self._plan.content
        purger = [self._plan.topology.origin] if content and content.purges else []  # first, as it gives caches work
        while True:
            router.drain()
            passed_on = router.passed_on
            busy = self._daemons.busy_caches()
            answers = router.ask(
                [*purger, *(self._caches.alive if busy is None else busy)], AwaitIdle(), Idle, timeout_s=None
            )
            if router.passed_on != passed_on or any(idle.waited for idle in answers.values()):
                continue
            router.ask([CONTROLLER], Barrier(), Barrier)
            if router.passed_on == passed_on and not router.queue and not self._daemons.busy_caches():
                return


def main(serve: Callable[[Plan, Connection], None] | None = None) -> None:
    outside = Connection(int(sys.argv[1]))
    os.set_inheritable(outside.fileno(), False)
    with suppress(EOFError, BrokenPipeError):  # the run is over
        try:
            furnish()
            plan, programs = outside.recv()
            for program in programs:
                execute(program)
            (serve or _measure_all)(plan, outside)
        except RunFailed as failure:
            outside.send(failure)


def _measure_all(plan: Plan, outside: Connection) -> None:
    processes = Processes()
    if plan.run.is_virtual:
        measure_next = _set_up_virtual_clock(replace(plan, clock=VirtualClock()), processes, outside)
    else:
        measure_next = _set_up_real_clock(plan, processes, outside)
    while True:
        processes.watch_until_readable(outside)  # a warm-up may take minutes, and a death meanwhile fails the run
        outside.send(measure_next())


def _set_up_real_clock(plan: Plan, processes: Processes, outside: Connection) -> Callable[[], Measured]:
    router = Router(processes, outside)
    testbed = Testbed(plan, processes, router)
    conductor = Conductor(plan, processes, router, testbed.network, testbed.take_link_tally)
    outside.send(testbed.probe())
    return lambda: conductor.measure(outside.recv())


def _set_up_virtual_clock(plan: Plan, processes: Processes, outside: Connection) -> Callable[[], Measured]:
    testbed = VirtualTestbed(plan, processes, outside)
    outside.send(testbed.probe())

    def measure(daemons: SharedLoop, router: Router) -> Measured:
        testbed.start_origin(daemons, router)
        conductor = Conductor(plan, daemons, router, testbed.network, partial(testbed.take_link_tally, router))
        return conductor.measure(outside.recv())

    return partial(testbed.in_worker, measure)


if __name__ == "__main__":
    main()
