"""The users. One process keeps the clock for all of them, and makes each one's sockets on that user's own host."""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection

from edgebed.addresses import HTTP_PORT
from edgebed.control import Finished, Row, Rows, Settle
from edgebed.linux import Alarm, Namespace
from edgebed.nodes.content import Verifier
from edgebed.nodes.fetching import Fetcher, Head
from edgebed.nodes.loop import on_message, run_forever
from edgebed.nodes.protocol import request_tag, trail_in
from edgebed.plan import Plan
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host
from edgebed.trail import Trail

_LEAD_S = 0.05
_REPORT_EVERY_S = 0.1


class Download:
    """Times one request and verifies its body."""

    def __init__(self, plan: Plan, request: Request, due: float, on_row: Callable[[Row], None]) -> None:
        self._index = request.index
        self._due = due
        self._on_row = on_row
        self._sent = self._first_byte = self._complete = time.monotonic()
        self._verifier = Verifier(plan.names[request.obj], plan.wall_size(request.obj))
        self._trail: Trail = ()
        self._failure: str | None = None

    def began(self, head: Head) -> None:
        self._first_byte = time.monotonic()
        self._trail = trail_in(head.headers)
        if head.status != 200:
            self._failure = f"HTTP {head.status} {head.reason}"

    def received(self, chunk: bytes) -> None:
        self._complete = time.monotonic()
        if not self._failure and not self._verifier.accepts(chunk):
            self._failure = "wrong bytes"

    def ended(self, failure: str | None) -> None:
        failure = self._failure or failure or ("short body" if self._verifier.missing else None)
        self._on_row(Row(self._index, self._due, self._sent, self._first_byte, self._complete, self._trail, failure))


class Client:
    def __init__(
        self, plan: Plan, label: str, requests: Sequence[Request], hosts: Mapping[Host, Namespace], hub: Connection
    ) -> None:
        self._plan = plan
        self._label = label
        self._hub = hub
        self._loop = asyncio.get_running_loop()
        self._fetchers = [
            Fetcher(partial(_socket_on, hosts[cell.users]), keep_alive=True, patience_s=2 * plan.wall_patience_s)
            for cell in plan.topology.cells
        ]
        self._unsent = deque(requests)
        self._unended = len(requests)
        self._rows: list[Row] = []
        self._first_now = requests[0].now
        self._start = time.monotonic() + _LEAD_S
        self._alarm = Alarm()
        self._is_sequential = plan.run.pace == "sequential"

    def start(self) -> None:
        if self._is_sequential:
            on_message(self._hub, lambda settled: self._send_next(time.monotonic()))
            self._hub.send(Settle())
        else:
            self._loop.add_reader(self._alarm.fd, self._ring)
            self._alarm.set(self._next_due())

    def _ring(self) -> None:
        """An open loop: each request leaves when it is due, however slow the earlier ones are."""
        self._send_next(self._next_due())
        self._alarm.set(self._next_due() if self._unsent else None)

    def _next_due(self) -> float:
        return self._start + self._plan.wall_seconds((self._unsent[0].now - self._first_now) * 1000)

    def _send_next(self, due: float) -> None:
        plan, request = self._plan, self._unsent.popleft()
        self._fetchers[request.cell].get(
            (plan.ips[plan.topology.cells[request.cell].station], HTTP_PORT),
            plan.names[request.obj],
            request_tag(self._label, request),
            Download(plan, request, due, self._note),
        )

    def _note(self, row: Row) -> None:
        if not self._rows:
            self._loop.call_later(_REPORT_EVERY_S, self._report)
        self._rows.append(row)
        self._unended -= 1
        if not self._unended:
            self._report()
            self._hub.send(Finished())
        elif self._is_sequential:
            self._hub.send(Settle())

    def _report(self) -> None:
        if self._rows:
            self._hub.send(Rows(self._rows))
            self._rows = []


def _socket_on(host: Namespace) -> socket.socket:
    with host.visited():
        return socket.socket()


def run_client(
    plan: Plan, label: str, requests: Sequence[Request], hosts: Mapping[Host, Namespace], hub: Connection
) -> None:
    async def start() -> None:
        Client(plan, label, requests, hosts, hub).start()

    run_forever(start())
