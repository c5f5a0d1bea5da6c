"""The users. One process keeps the clock for all of them, and makes each one's sockets on that user's own host."""

import asyncio
import socket
import time
from collections.abc import Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection

from edgebed.addresses import HTTP_PORT
from edgebed.control import Finished, Row, Rows, Settle
from edgebed.linux import Alarm, Namespace
from edgebed.nodes.content import Verifier
from edgebed.nodes.fetching import FETCH_ERRORS, Fetcher, fast_open_socket, reason_for
from edgebed.nodes.loop import on_message, run_forever, spawn
from edgebed.nodes.protocol import CACHE_STATUS, request_tag, trail_in
from edgebed.plan import Plan
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host
from edgebed.trail import Trail

_LEAD_S = 0.05
_REPORT_EVERY_S = 0.1


async def measure(fetcher: Fetcher, address: tuple[str, int], plan: Plan, label: str, request: Request, due: float) -> Row:
    """Fetch one object and verify its body."""
    sent = first_byte = complete = time.monotonic()
    name = plan.names[request.obj]
    trail: Trail = ()
    failure = None
    try:
        async with fetcher.get(address, name, request_tag(label, request)) as response:
            first_byte = time.monotonic()
            trail = trail_in(response.headers.get(CACHE_STATUS, ""))
            verifier = Verifier(name, plan.wall_size(request.obj))
            if response.status != 200:
                failure = f"HTTP {response.status} {response.reason}"
            while verifier.missing and not failure:
                chunk = await response.content.readany()
                complete = time.monotonic()
                if not chunk:
                    failure = "short body"
                elif not verifier.accepts(chunk):
                    failure = "wrong bytes"
            if not failure and not response.content.at_eof():
                failure = "wrong bytes"
    except FETCH_ERRORS as error:
        failure = reason_for(error)
    return Row(request.index, due, sent, first_byte, complete, trail, failure)


class Client:
    def __init__(self, plan: Plan, label: str, hosts: Mapping[Host, Namespace], hub: Connection) -> None:
        self._plan = plan
        self._label = label
        self._hub = hub
        self._fetchers = [
            Fetcher(partial(_socket_on, hosts[cell.users]), keep_alive=True, patience_s=2 * plan.wall_patience_s)
            for cell in plan.topology.cells
        ]
        self._rows: list[Row] = []
        self._under_way = 0
        self._all_ended = asyncio.Event()
        self._settled = asyncio.Event()
        on_message(hub, lambda _: self._settled.set())

    async def run(self, requests: Sequence[Request]) -> None:
        spawn(self._report_regularly())
        await (self._one_by_one if self._plan.run.pace == "sequential" else self._on_time)(requests)
        self._report()
        self._hub.send(Finished())

    async def _one_by_one(self, requests: Sequence[Request]) -> None:
        for request in requests:
            self._under_way += 1
            await self._ask(request, time.monotonic())
            self._settled.clear()
            self._hub.send(Settle())
            await self._settled.wait()

    async def _on_time(self, requests: Sequence[Request]) -> None:
        """An open loop: each request leaves when it is due, however slow the earlier ones are."""
        alarm, rang = Alarm(), asyncio.Event()

        def ring() -> None:
            alarm.set(None)
            rang.set()

        asyncio.get_running_loop().add_reader(alarm.fd, ring)
        start = time.monotonic() + _LEAD_S
        for request in requests:
            due = start + self._plan.wall_seconds((request.now - requests[0].now) * 1000)
            rang.clear()
            alarm.set(due)
            await rang.wait()
            self._under_way += 1
            spawn(self._ask(request, due))
        self._all_ended.clear()
        await self._all_ended.wait()

    async def _ask(self, request: Request, due: float) -> None:
        address = (self._plan.ips[self._plan.topology.cells[request.cell].station], HTTP_PORT)
        row = await measure(self._fetchers[request.cell], address, self._plan, self._label, request, due)
        self._rows.append(row)
        self._under_way -= 1
        if not self._under_way:
            self._all_ended.set()

    async def _report_regularly(self) -> None:
        while True:
            await asyncio.sleep(_REPORT_EVERY_S)
            self._report()

    def _report(self) -> None:
        if self._rows:
            self._hub.send(Rows(self._rows))
            self._rows = []


def _socket_on(host: Namespace) -> socket.socket:
    with host.visited():
        return fast_open_socket()


def run_client(
    plan: Plan, label: str, requests: Sequence[Request], hosts: Mapping[Host, Namespace], hub: Connection
) -> None:
    async def start() -> None:
        await Client(plan, label, hosts, hub).run(requests)

    run_forever(start())
