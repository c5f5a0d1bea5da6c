"""How users reach their cell: on which connections, and with a radio model in which cell and at what rate."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from edgebed.common.linux import Namespace
from edgebed.experiment.cell_choice import Attachment, CellChooser
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import Attach, Attached
from edgebed.experiment.plan import Plan
from edgebed.experiment.radio_users import RadioUsers
from edgebed.experiment.wire import FRAME_BYTES, IDLE_TIMEOUT_S
from edgebed.nodes.http_client import Fetcher, Owner, RotatingPorts
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host

Get = Callable[..., None]  # as `Fetcher.get`

_ATTACH_AHEAD_S = 0.03


class Access:
    """Connects users to their base station from their cell's host.

    `first_turn` counts the requests of earlier schemes, whose source ports are not used again.
    """

    def __init__(self, plan: Plan, first_turn: int, hosts: Mapping[Host, Namespace], keep_alive: bool = True) -> None:
        # A request may need a second connection, to get round a cache that is dead. It must not take the port of that
        # cache's broken fetch, so users have the odd ports, and a cache on their own host has the even ones.
        turn = 4 * first_turn + 1
        self._fetchers = [
            Fetcher(
                RotatingPorts(turn, hosts[cell.users].new_socket, step=2),
                keep_alive,
                patience_s=2 * plan.wall_patience_s,
                closes_first=True,  # a "Connection: close" header would take time on a bearer
                fast_open=plan.run.fast_open,
            )
            for cell in plan.topology.cells
        ]

    def prepare(self, requests: Iterable[Request], due: Callable[[Request], float]) -> None:
        """Takes the requests in the order of sending. The client gets a message for each that was not ready at once."""

    def attached(self, answer: Attached) -> None:
        pass

    def is_ready(self, request: Request) -> bool:
        return True

    def connect(self, request: Request) -> tuple[Get, Attachment | None]:
        return self._fetchers[request.cell].get, None


class RadioAccess(Access):
    """Gives each request its cell and its rate, and each user connections of its own."""

    def __init__(
        self,
        plan: Plan,
        first_turn: int,
        hosts: Mapping[Host, Namespace],
        users: RadioUsers,
        deployment: Deployment,
        send: Callable[[object], None],
    ) -> None:
        super().__init__(plan, first_turn, hosts, keep_alive=users.ask_again or plan.users_share_connections)
        self._plan, self._users, self._send = plan, users, send
        self._chooser = CellChooser(deployment.scheme)
        # Where users keep to their serving stations, the round trip to the controller's process is saved.
        self._asks_controller = self._chooser.needs_holders(deployment.is_plugin)
        self._attachments: dict[int, Attachment] = {}  # the controller's answers, by request
        self._ahead_s = 0 if plan.clock.is_virtual else _ATTACH_AHEAD_S

    def prepare(self, requests: Iterable[Request], due: Callable[[Request], float]) -> None:
        """Asks the controller ahead of each request. One timer runs at a time, which keeps the users in order."""
        upcoming = iter(requests)
        if self._asks_controller and (request := next(upcoming, None)):

            def ask_and_go_on() -> None:
                self._send(Attach(request, self._users.reception(request)))
                self.prepare(upcoming, due)

            wait_s = due(request) - self._ahead_s - self._plan.clock.now()
            asyncio.get_running_loop().call_later(wait_s, ask_and_go_on)

    def attached(self, answer: Attached) -> None:
        self._attachments[answer.index] = answer.attachment

    def is_ready(self, request: Request) -> bool:
        return not self._asks_controller or request.index in self._attachments

    def connect(self, request: Request) -> tuple[Get, Attachment | None]:
        if self._asks_controller:
            attachment = self._attachments.pop(request.index)
        else:
            attachment = self._chooser.attach(request, *self._users.reception(request), frozenset())
        request.cell, request.user = attachment.cell, attachment.user
        owner = None
        if not self._plan.users_share_connections:
            owner = Owner(attachment.user.number, self._plan.wall_seconds(1000 * IDLE_TIMEOUT_S))
        more_patience_s = partial(self._longest_silence_s, request)
        return partial(self._fetchers[request.cell].get, owner=owner, more_patience_s=more_patience_s), attachment

    def _longest_silence_s(self, request: Request) -> float:
        """Returns twice the time that a weak bearer may take for the answer, behind a full queue."""
        assert request.user
        plan = self._plan
        queued_bytes = plan.usual_queue_at(request.user.rate) * FRAME_BYTES / plan.run.size_scale
        bits = 8 * (request.asked_bytes + queued_bytes)
        return 2 * plan.wall_seconds(1000 * self._users.bearer(request).longest_s(bits))
