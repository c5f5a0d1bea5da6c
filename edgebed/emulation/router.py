"""Passes control messages between the sandbox's processes, while the conductor waits for answers of its own."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection
from math import inf
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from edgebed.common.errors import RunFailed
from edgebed.emulation.message_queue import Transit
from edgebed.emulation.phases import Course
from edgebed.emulation.sandbox.processes import Processes
from edgebed.experiment.caching.state import Letter, Release
from edgebed.experiment.messages import (
    Attach,
    Attached,
    Barrier,
    Directions,
    Holding,
    LinkReport,
    Orders,
    Reacted,
    Rows,
)
from edgebed.topologies.network import Host

# The dash keeps these apart from the hosts' names.
CONTROLLER, LINKS, PROBE, CLIENT = "edgebed-control", "edgebed-links", "edgebed-probe", "edgebed-client"

CONDUCTOR = "edgebed-conductor"
_T = TypeVar("_T")
_PROMPTLY_S = 120.0


class Exchange:
    def __init__(self, processes: Processes, outside: Connection) -> None:
        self.passed_on = 0
        self.transit = Transit()
        self.course: Course | None = None  # while a scheme's clock runs
        self.on_rerouted: Callable[[], None] = lambda: None
        self._now = processes.clock.now
        self._processes = processes
        self._outside = outside
        self._answers: defaultdict[str, deque[Any]] = defaultdict(deque)

    def ask(
        self, names: Collection[str], question: object, kind: type[_T], timeout_s: float | None = _PROMPTLY_S
    ) -> dict[str, _T]:
        for name in names:
            self._processes.send(name, question)
        return self.expect(kind, names, timeout_s)

    def expect(self, kind: type[_T], names: Collection[str], timeout_s: float | None = _PROMPTLY_S) -> dict[str, _T]:
        """One answer from each of these processes."""
        deadline = self._now() + (timeout_s or inf)
        answers = {}
        for name in names:
            if not self.wait_for(name, deadline):
                raise RunFailed(f"the process {name} has not answered for {timeout_s:g} s")
            answers[name] = answer = self._answers[name].popleft()
            assert isinstance(answer, kind), f"{name} answered {answer!r}"
        return answers

    def wait_for(self, name: str, deadline: float) -> bool:
        """Whether this process has an answer by then."""
        while not self._answers[name] and self._now() < deadline:
            self._listen(deadline)
        return bool(self._answers[name])

    def empty_transit(self) -> None:
        self._deliver()
        while self.transit:
            self._listen(inf)

    def post(self, way: object, to: str, message: object, due: float = 0.0) -> None:
        self.transit.post(way, to, message, due)
        self._deliver()

    def _listen(self, deadline: float) -> None:
        wake_at = min(deadline, self.transit.next_due)
        for sender, message in self._processes.receive(None if wake_at == inf else max(0, wake_at - self._now())):
            self._route(sender, message)
        self._deliver()

    def _deliver(self) -> None:
        for to, message in self.transit.arrived(self._now()):
            self.passed_on += 1
            self._processes.send(to, message)

    def _route(self, sender: str, message: object) -> None:
        if isinstance(message, Letter | Release):
            self._carry(sender, message.to, message.to, message)
        elif isinstance(message, Holding):
            self._carry(sender, CONTROLLER, CONTROLLER, message)
        elif isinstance(message, Orders):  # the controller holds the switches' connections, so they go back to it
            self._carry(sender, message.node, CONTROLLER, message)
        elif isinstance(message, Barrier) and message.asker and sender != CONTROLLER:
            self.transit.asked_barrier(sender)
            self._carry(sender, CONTROLLER, CONTROLLER, message)
        elif isinstance(message, Barrier) and message.asker:  # this and the next have made their way as orders
            self.post(sender, message.asker, message)
        elif isinstance(message, Directions):
            self.post(sender, message.to, message)
        elif isinstance(message, Attach):
            self.post(sender, CONTROLLER, message)
        elif isinstance(message, Attached):
            self.post(sender, LINKS if sender == CONTROLLER else CLIENT, message)
        elif isinstance(message, Reacted):
            self.on_rerouted()
            if self.course:
                self.course.hear(message, self._now())
        elif isinstance(message, Rows) and self.course and len(self.course.networks) > 1:
            self._outside.send(Rows([self.course.stamped(row, self._now()) for row in message.rows]))
        elif isinstance(message, Rows | LinkReport):
            self._outside.send(message)
        elif isinstance(message, RunFailed):
            raise message
        else:
            self._answers[sender].append(message)

    def _carry(self, start: Host, end: Host, to: str, message: object) -> None:
        """Give it to the process `to`, once it would have crossed the path between these places."""
        due = 0.0
        if course := self.course:
            ends = [course.site if place == CONTROLLER else place for place in (start, end)]
            due = course.arrival(ends[0], ends[1], self._now())
        self.post((start, end), to, message, due)
