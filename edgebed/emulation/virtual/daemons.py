"""Runs the daemons, the client and the links in one event loop, in place of a process for each."""

import asyncio
import socket
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from typing import Any

from edgebed.common.clocks.virtual import VirtualClock
from edgebed.common.linux import Namespace
from edgebed.emulation.links.capture import Capture
from edgebed.emulation.links.capture_writer import CaptureFiles
from edgebed.emulation.virtual.controller_channel import ControllerChannel
from edgebed.emulation.virtual.links import VirtualLinks
from edgebed.emulation.virtual.loop import VirtualLoop
from edgebed.emulation.virtual.network import TapNetwork
from edgebed.experiment.delivery import CONTROLLER, LINKS
from edgebed.experiment.plan import Plan
from edgebed.nodes.context import Context, Daemon, die_on_faults


class SharedLoop:
    """The event loop that all daemons share. The conductor starts and messages them here, as it does with processes.

    The loop runs only while the conductor waits in `receive`.
    """

    def __init__(
        self, plan: Plan, network: TapNetwork, controller: Connection, files: CaptureFiles | None, outside: Connection
    ) -> None:
        assert isinstance(plan.clock, VirtualClock)
        self.clock = plan.clock
        self._files = files
        self._inbox: list[tuple[str, Any]] = []  # messages for the conductor, with their senders
        self._busy: set[str] = set()
        self._controller = ControllerChannel(plan, controller, self._on_controller_answers)
        context = _LocalContext(LINKS, None, self._post, self._busy)
        capture = Capture(plan.run, plan.topology, files) if files else None
        links = VirtualLinks(plan, network, self._controller.exchange, capture, context.send, outside.send)
        context.on_message(links.on_message)
        self._contexts = {LINKS: context}
        self._loop = VirtualLoop(plan.clock, links, self._controller, self._inbox)
        die_on_faults(self._loop)

    def start(self, name: str, daemon: Daemon, host: Namespace | None = None) -> None:
        self._contexts[name] = context = _LocalContext(name, host, self._post, self._busy)
        context.started = self._loop.create_task(daemon(context))
        context.started.add_done_callback(asyncio.Task.result)  # a fault ends the process

    def send(self, name: str, message: object) -> None:
        if name == CONTROLLER:
            self._controller.send(message)
        else:
            self._loop.call_soon(self._contexts[name].deliver, message)

    def receive(self, timeout_s: float | None = None) -> list[tuple[str, Any]]:
        """Runs the loop until there are messages, and returns them with their senders.

        After the timeout it returns none.
        """
        timer = None if timeout_s is None else self._loop.call_later(timeout_s, self._loop.stop)
        self._loop.run_forever()
        if timer:
            timer.cancel()
        messages = self._inbox.copy()
        self._inbox.clear()
        return messages

    def stop(self, names: Iterable[str]) -> None:
        for name in names:
            self._contexts.pop(name).kill()

    def busy_caches(self) -> list[str] | None:
        return sorted(self._busy)

    def _post(self, sender: str, message: object) -> None:
        self._inbox.append((sender, message))
        self._loop.stop()

    def _on_controller_answers(self, answers: list[object]) -> None:
        if self._files:
            self._files.collect_openflow(self.clock.time)
        for answer in answers:
            self._post(CONTROLLER, answer)


class _LocalContext(Context):
    """The context of a daemon that shares its process. Once the daemon is killed, nothing reaches or leaves it."""

    def __init__(self, name: str, host: Namespace | None, post: Callable[[str, object], None], busy: set[str]) -> None:
        self.started: asyncio.Task[object] | None = None  # it keeps what the daemon has set up alive
        self._name = name
        self._host = host
        self._post = post
        self._busy = busy
        self._closers: list[Callable[[], None]] = []
        self._is_alive = True

    def send(self, message: object) -> None:
        if self._is_alive:
            self._post(self._name, message)

    def on_message(self, handle: Callable[[Any], None]) -> None:
        self._handle = handle

    def new_socket(self) -> socket.socket:
        assert self._host
        return self._host.new_socket()

    def on_kill(self, close: Callable[[], None]) -> None:
        self._closers.append(close)

    def set_busy(self, is_busy: bool) -> None:
        if is_busy and self._is_alive:
            self._busy.add(self._name)
        elif self._is_alive:
            self._busy.discard(self._name)

    def deliver(self, message: object) -> None:
        if self._is_alive:
            self._handle(message)

    def kill(self) -> None:
        self.set_busy(False)
        self._is_alive = False
        for close in self._closers:
            close()
