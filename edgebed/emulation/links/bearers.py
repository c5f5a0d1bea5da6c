"""The radio bearers of the `userspace` links. Each user has one in each cell, and all its answers there cross it."""

from weakref import WeakValueDictionary

from edgebed.emulation.links.frames import FIN, RST, Direction, begins_message, flags, payload_start
from edgebed.emulation.links.queue import BearerQueue, LinkQueue
from edgebed.experiment.plan import Plan
from edgebed.experiment.radio_users import RadioUsers
from edgebed.nodes.headers import request_in_head
from edgebed.schemes.base import Request


class Bearers:
    """Gives each frame on a radio link its queue.

    A request's tag has its user and its rate. So the request sets its bearer up as it crosses the uplink.
    """

    def __init__(self, plan: Plan, users: RadioUsers) -> None:
        self._plan = plan
        self._users = users
        self._by_connection: dict[bytes, BearerQueue] = {}
        # By user and cell. A bearer lasts as long as a connection uses it.
        self._by_user: WeakValueDictionary[tuple[int, int], BearerQueue] = WeakValueDictionary()
        self._heads: dict[bytes, bytes] = {}  # by connection: a long request, as far as it has come

    def queue_for(self, link: LinkQueue, frame: bytes, direction: Direction, started_at: float | None) -> LinkQueue:
        """Returns the bearer that a frame on a radio link takes, or else the link's own queue, which has no rate."""
        connection, from_server = direction
        if from_server:
            return self._by_connection.get(connection, link)
        if flags(frame) & (FIN | RST):
            self._by_connection.pop(connection, None)
        elif request := self._completed_request(connection, frame):
            self._by_connection[connection] = self._bearer_for(request, started_at)
        return link

    def _completed_request(self, connection: bytes, frame: bytes) -> Request | None:
        """Returns the request whose headers end in this frame."""
        head = b"" if begins_message(frame) else self._heads.pop(connection, None)
        if head is None:
            return None
        head += frame[payload_start(frame) :]
        if head.endswith(b"\r\n\r\n"):
            return request_in_head(head)
        self._heads[connection] = head
        return None

    def _bearer_for(self, request: Request, started_at: float | None) -> BearerQueue:
        assert request.user
        key = request.user.number, request.cell
        queue = self._by_user.get(key)
        if queue is None:
            self._by_user[key] = queue = BearerQueue(self._plan, self._plan.topology.cells[request.cell])
        queue.set_rate(request.user.rate)
        if self._users.have_tracks and started_at is not None:  # the clock does not start at sequential pace
            queue.follow(self._users.bearer(request), started_at)
        return queue
