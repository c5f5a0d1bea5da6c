"""The client's users when each is new, and is given a cell and a radio bearer before its request is due."""

import asyncio
import socket
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from multiprocessing.connection import Connection

import numpy as np
from numpy.typing import NDArray

from edgebed.common.linux import Namespace
from edgebed.experiment.messages import Attach, Attached
from edgebed.experiment.plan import Plan
from edgebed.nodes.http_client import Address, Fetcher, Receiver
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host

ATTACH_AHEAD_S = 0.03

_PORTS = range(1024, 32768)  # below those that the kernel hands out


class Roaming:
    """A user is told apart on the radio link by its port. Ports take turns from `first_turn` on."""

    def __init__(
        self,
        plan: Plan,
        rates_alone: NDArray[np.float64],
        first_turn: int,
        hosts: Mapping[Host, Namespace],
        hub: Connection,
    ) -> None:
        self.attached: dict[int, Attached] = {}
        self._rates_alone = rates_alone
        self._first_turn = first_turn
        self._hosts = [hosts[cell.users] for cell in plan.topology.cells]
        self._hub = hub
        self._now = plan.clock.now
        self._ahead_s = 0 if plan.clock.is_virtual else ATTACH_AHEAD_S
        self._fetcher = Fetcher(socket.socket, keep_alive=False, patience_s=2 * plan.wall_patience_s)

    def attach(self, request: Request) -> None:
        port = _PORTS[(self._first_turn + request.index) % len(_PORTS)]
        self._hub.send(Attach(request, self._rates_alone[request.index].tolist(), port))

    def attach_ahead(self, requests: Iterable[Request], due: Callable[[Request], float]) -> None:
        """One timer at a time, which keeps the users in order."""
        upcoming = iter(requests)
        if request := next(upcoming, None):

            def attach_and_go_on() -> None:
                self.attach(request)
                self.attach_ahead(upcoming, due)

            asyncio.get_running_loop().call_later(due(request) - self._ahead_s - self._now(), attach_and_go_on)

    def get(self, user: Attached, address: Address, name: str, tag: str, receiver: Receiver) -> None:
        self._fetcher.get(address, name, tag, receiver, own_socket=partial(self._socket_of, user))

    def _socket_of(self, user: Attached) -> socket.socket:
        sock = self._hosts[user.attachment.cell].new_socket()
        sock.setblocking(False)
        sock.bind(("", user.port))
        return sock
