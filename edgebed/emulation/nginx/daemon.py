"""The nginx back end: a process that starts nginx on its host, watches its size, and answers the conductor."""

import asyncio
from collections import Counter
from functools import singledispatchmethod

from edgebed.common.errors import RunFailed
from edgebed.common.fatal import die
from edgebed.common.linux import open_pidfd, set_sysctls
from edgebed.emulation.nginx import warm_up
from edgebed.emulation.nginx.configuration import configuration, max_size
from edgebed.emulation.nginx.server import Server
from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.messages import AwaitIdle, CacheTally, Collect, Idle, Ready, SavedState, SaveState
from edgebed.experiment.record import Traffic
from edgebed.nodes.backend import CacheStart
from edgebed.nodes.context import Context
from edgebed.nodes.http_client import RotatingPorts
from edgebed.schemes.plugins.wrapping import unwrapped
from edgebed.schemes.policies.part import PolicyPart
from edgebed.workloads.content import AGELESS

_LOOK_EVERY_S = 0.1
_PORTS = 4096


class _Keeper:
    """Runs one cache's nginx, keeps it within its size and answers the conductor for it."""

    def __init__(self, how: CacheStart, context: Context) -> None:
        self._how, self._context, self._loop = how, context, asyncio.get_running_loop()
        plan, deployment, node = how.plan, how.job.deployment, how.node
        self._next_port = _set_ports_aside(how.first_port)
        self._server = Server(node, (plan.ips[node], HTTP_PORT), configuration(plan, deployment, node))
        self._max_size = max_size(plan, deployment, node)
        self._peak_size = self._last_size = 0
        self._has_loader, self._has_connections = True, how.saved is not None
        self._ended = open_pidfd(self._server.master.pid)
        self._loop.add_reader(self._ended, die, RunFailed("nginx has ended."))

    async def start(self) -> None:
        """Starts nginx. After a failure it comes back empty."""
        plan, deployment, node = self._how.plan, self._how.job.deployment, self._how.node
        if not self._how.saved and isinstance(part := unwrapped(deployment.parts[node]), PolicyPart):
            copies = {obj: deployment.stores[node].copies.get(obj, AGELESS) for obj in part.held}
            await warm_up.load(plan, node, deployment.scheme.upstream(node).host, copies, self._how.job.requests[0].now)
        self._look()
        self._context.on_message(self._receive)
        self._context.send(Ready())

    def _look(self) -> None:
        self._timer = self._loop.call_later(_LOOK_EVERY_S, self._look)
        self._has_loader = self._has_loader and not self._server.dismiss_loader()
        size = self._server.stored_bytes()
        if self._max_size and self._max_size < size != self._last_size:
            self._server.evict_now()
        self._peak_size, self._last_size = max(self._peak_size, size), size

    @singledispatchmethod
    def _receive(self, message: object) -> None:
        raise NotImplementedError(message)

    @_receive.register
    def _await_idle(self, _: AwaitIdle) -> None:
        """Answers `AwaitIdle`. nginx stores an object before it reads the next request.

        The first of these comes once every cache is up.
        """
        if self._has_connections:
            self._context.send(Idle(waited=False))
            return
        self._has_connections = True
        self._opening = asyncio.ensure_future(self._open_connections())
        self._opening.add_done_callback(asyncio.Task.result)  # a fault ends the process

    async def _open_connections(self) -> None:
        await warm_up.open_connections(self._how.plan, self._how.node, self._how.job.requests)
        self._context.send(Idle(waited=True))

    @_receive.register
    def _collect(self, _: Collect) -> None:
        """Stops nginx and sends the tally, as this process is killed next."""
        peak_size = max(self._peak_size, self._server.stored_bytes())
        self._timer.cancel()
        self._loop.remove_reader(self._ended)
        later_slices = self._server.later_slices()
        self._server.stop()
        counters = Counter(max_size=self._max_size, peak_size=peak_size) if self._max_size else Counter()
        self._context.send(CacheTally(Traffic(counters=counters, later_slices=later_slices), self._next_port))

    @_receive.register
    def _save(self, _: SaveState) -> None:
        self._collect(Collect())
        self._context.send(SavedState(b""))


def _set_ports_aside(turn: int) -> int:
    """Reserves ports for nginx's fetches, as the switches still track earlier schemes' ports.

    Returns the next daemon's turn.
    """
    with RotatingPorts(turn)() as sock:
        first = sock.getsockname()[1]
    if first + _PORTS > 2**16:
        return _set_ports_aside(turn + _PORTS)
    set_sysctls({"ipv4/ip_local_port_range": f"{first} {first + _PORTS - 1}"})
    return turn + _PORTS


async def start_nginx(how: CacheStart, context: Context) -> object:
    keeper = _Keeper(how, context)
    await keeper.start()
    return keeper
