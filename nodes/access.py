"""How users reach their cell: all on one link, or each on a radio bearer of its own."""

import asyncio
import socket
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from edgebed.common.linux import Namespace
from edgebed.experiment.cell_choice import Attachment, CellChooser
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import Attach, Attached
from edgebed.experiment.plan import Plan
from edgebed.experiment.radio_users import RadioUsers
from edgebed.experiment.wire import FRAME_BYTES
from edgebed.nodes.http_client import Fetcher, RotatingPorts
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host

Get = Callable[..., None]  # as `Fetcher.get`

_ATTACH_AHEAD_S = 0.03
_BEARER_PORTS = range(1024, 32768)


class SharedAccess:
    """Connects all of a cell's users to their base station over one link, on persistent connections.

    `first_turn` counts the requests of earlier schemes, whose source ports are not used again.
    """

    def __init__(self, plan: Plan, first_turn: int, hosts: Mapping[Host, Namespace]) -> None:
        # A request may need a second connection, to get round a cache that is dead. It must not take the port of that
        # cache's broken fetch, so users have the odd ports, and a cache on their own host has the even ones.
        turn = 4 * first_turn + 1
        ports = (RotatingPorts(turn, hosts[cell.users].new_socket, step=2) for cell in plan.topology.cells)
        self._fetchers = [
            Fetcher(new_socket, keep_alive=True, patience_s=2 * plan.wall_patience_s, fast_open=plan.run.fast_open)
            for new_socket in ports
        ]

    def prepare(self, requests: Iterable[Request], due: Callable[[Request], float]) -> None:
        """Takes the requests in the order of sending. The client gets a message for each that was not ready at once."""

    def attached(self, user: Attached) -> None:
        pass

    def is_ready(self, request: Request) -> bool:
        return True

    def connect(self, request: Request) -> tuple[Get, Attachment | None]:
        return self._fetchers[request.cell].get, None


class RadioAccess(SharedAccess):
    """Each request first gets its cell and its rate. The radio link tells the users' bearers apart by port."""

    def __init__(
        self,
        plan: Plan,
        first_turn: int,
        hosts: Mapping[Host, Namespace],
        users: RadioUsers,
        deployment: Deployment,
        send: Callable[[object], None],
    ) -> None:
        self._attached: dict[int, Attached] = {}
        self._users, self._first_turn, self._send = users, first_turn, send
        self._chooser = CellChooser(deployment.scheme, users.ask_again)
        self._asks_controller = self._chooser.needs_holders(deployment.is_plugin)
        self._hosts = [hosts[cell.users] for cell in plan.topology.cells]
        self._now = plan.clock.now
        self._ahead_s = 0 if plan.clock.is_virtual else _ATTACH_AHEAD_S
        self._plan = plan
        self._new_fetcher = partial(
            Fetcher,
            socket.socket,
            keep_alive=False,
            closes_first=True,  # on every kernel, as a "Connection: close" header would take time on the bearer
            fast_open=plan.run.fast_open,
        )

    def prepare(self, requests: Iterable[Request], due: Callable[[Request], float]) -> None:
        """Attaches each user ahead of its request. One timer runs at a time, which keeps the users in order."""
        upcoming = iter(requests)
        if request := next(upcoming, None):

            def attach_and_go_on() -> None:
                self._attach(request)
                self.prepare(upcoming, due)

            asyncio.get_running_loop().call_later(due(request) - self._ahead_s - self._now(), attach_and_go_on)

    def attached(self, user: Attached) -> None:
        self._attached[user.index] = user

    def is_ready(self, request: Request) -> bool:
        return request.index in self._attached

    def connect(self, request: Request) -> tuple[Get, Attachment | None]:
        user = self._attached.pop(request.index)
        request.cell, request.user = user.attachment.cell, user.attachment.user
        # A weak bearer may be silent for almost as long as the whole answer takes on it.
        answer_bytes = request.asked_bytes + FRAME_BYTES / self._plan.run.size_scale
        silence_ms = 1000 * self._users.bearer(user.attachment).longest_s(8 * answer_bytes)
        fetcher = self._new_fetcher(patience_s=2 * (self._plan.wall_patience_s + self._plan.wall_seconds(silence_ms)))
        return partial(fetcher.get, own_socket=partial(self._socket_of, user)), user.attachment

    def _attach(self, request: Request) -> None:
        port = _BEARER_PORTS[(self._first_turn + request.index) % len(_BEARER_PORTS)]
        reception = self._users.reception(request)
        if self._asks_controller:
            self._send(Attach(request, reception, port))
        else:  # the user keeps its serving station, so the round trip to the controller's process is saved
            attachment = self._chooser.attach(request, *reception, frozenset())
            self._send(Attached(request.index, port, request.asked_bytes, attachment))

    def _socket_of(self, user: Attached) -> socket.socket:
        sock = self._hosts[user.attachment.cell].new_socket()
        sock.setblocking(False)
        # If its cache dies in mid-body, the user asks the origin from this port before that connection has closed.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(("", user.port))
        return sock
