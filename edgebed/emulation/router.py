"""Passes control messages between the daemons, while the conductor waits for answers of its own."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from math import inf
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar

from edgebed.common.clocks.base import DIGITS, Clock
from edgebed.common.errors import RunFailed
from edgebed.common.linux import Namespace
from edgebed.emulation.message_queue import MessageQueue
from edgebed.emulation.phases import PhaseTracker
from edgebed.experiment.delivery import CONTROLLER, OUTSIDE, Delivery
from edgebed.experiment.messages import Measurements, Reacted
from edgebed.nodes.context import Daemon

_T = TypeVar("_T")
PROMPTLY_S = 120.0


class Daemons(Protocol):
    """The place where daemons run.

    Each has its own process on the real clock, and all share one loop on the virtual clock.
    """

    @property
    def clock(self) -> Clock: ...
    def start(self, name: str, daemon: Daemon, host: Namespace | None = None) -> None: ...
    def send(self, name: str, message: object) -> None: ...
    def receive(self, timeout_s: float | None = None) -> list[tuple[str, Any]]: ...
    def stop(self, names: Iterable[str]) -> None: ...
    def busy_caches(self) -> list[str] | None:
        """Returns the caches that have a fetch or a timer under way, or None if all must be asked."""


class Router:
    """Delivers the daemons' control messages, and collects the answers that the conductor waits for."""

    def __init__(self, daemons: Daemons, outside: Connection) -> None:
        self.passed_on = 0
        self.queue = MessageQueue()
        self.tracker: PhaseTracker | None = None  # set while a scheme's clock runs
        self._now = daemons.clock.now
        self._daemons = daemons
        self._outside = outside
        self._answers: defaultdict[str, deque[Any]] = defaultdict(deque)
        self._handlers: dict[type, Callable[[Any], None]] = {Reacted: self._on_reacted, Measurements: self._on_rows}

    def ask(
        self, names: Collection[str], question: object, kind: type[_T], timeout_s: float | None = PROMPTLY_S
    ) -> dict[str, _T]:
        for name in names:
            self._daemons.send(name, question)
        return self.expect(kind, names, timeout_s)

    def expect(self, kind: type[_T], names: Collection[str], timeout_s: float | None = PROMPTLY_S) -> dict[str, _T]:
        """Waits for one answer from each of these processes."""
        deadline = round(self._now() + (timeout_s or inf), DIGITS)
        answers = {}
        for name in names:
            if not self.wait_for(name, deadline):
                raise RunFailed(f"the process {name} has not answered for {timeout_s:g} s")
            answers[name] = answer = self._answers[name].popleft()
            assert isinstance(answer, kind), f"{name} answered {answer!r}"
        return answers

    def wait_for(self, name: str, deadline: float) -> bool:
        """Returns whether this process has an answer by then."""
        while not self._answers[name] and self._now() < deadline:
            self._listen(deadline)
        return bool(self._answers[name])

    def drain(self) -> None:
        self._deliver()
        while self.queue:
            self._listen(inf)

    def post(self, channel: object, to: str, message: object, due: float = 0.0) -> None:
        self.queue.post(channel, to, message, due)
        self._deliver()

    def _listen(self, deadline: float) -> None:
        wake_at = min(deadline, self.queue.next_due)
        for sender, message in self._daemons.receive(None if wake_at == inf else max(0, wake_at - self._now())):
            self._route(sender, message)
        self._deliver()

    def _deliver(self) -> None:
        for to, message in self.queue.arrived(self._now()):
            self.passed_on += 1
            self._daemons.send(to, message)

    def _route(self, sender: str, message: object) -> None:
        if hasattr(message, "delivery") and (delivery := message.delivery(sender)):
            self._pass_on(sender, delivery, message)
        elif handle := self._handlers.get(type(message)):
            handle(message)
        elif isinstance(message, RunFailed):
            raise message
        else:
            self._answers[sender].append(message)

    def _pass_on(self, sender: str, delivery: Delivery, message: object) -> None:
        (to, via, is_delayed), due = delivery, 0.0
        if to == OUTSIDE:
            self._outside.send(message)
            return
        if via and (tracker := self.tracker):
            start, end = (tracker.site if place == CONTROLLER else place for place in (sender, via))
            due = tracker.arrival(start, end, self._now(), is_delayed)
        self.post((sender, via) if via else sender, to, message, due)

    def _on_reacted(self, reacted: Reacted) -> None:
        if self.tracker:
            self.tracker.note_reaction(reacted, self._now())

    def _on_rows(self, rows: Measurements) -> None:
        if self.tracker and len(self.tracker.networks) > 1:
            rows = Measurements([self.tracker.stamped(row, self._now()) for row in rows.rows])
        self._outside.send(rows)
