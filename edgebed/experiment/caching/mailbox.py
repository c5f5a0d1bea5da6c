"""A scheme's messages, and the order in which a cache's part gets them."""

from collections import OrderedDict, deque
from collections.abc import Callable
from typing import Any, NamedTuple

from edgebed.experiment.caching.hops import Hops, reached
from edgebed.experiment.delivery import CLIENT, Delivery
from edgebed.schemes.base import CONTROLLER
from edgebed.topologies.network import Host

_BLOCK = 256
# A message and its request arrive within one fetch of each other, so a million requests back is long enough.
_BLOCKS_KEPT = 4096


class Message(NamedTuple):
    """A scheme's message. It travels outside the links, so it could overtake the request that caused it.

    The addressee therefore handles it only once request `after` has arrived there, or has been served elsewhere.

    The news of a handover travels in the same way. Its sender is `CLIENT`, and the station has it at once.
    """

    sender: Host
    to: Host
    body: Any
    now: float
    after: int | None

    def delivery(self, sender: str) -> Delivery:
        if self.sender == CLIENT:
            return Delivery(self.to)
        return Delivery(self.to, via=self.to, is_delayed=CONTROLLER in (self.sender, self.to))


class Release(NamedTuple):
    """The news that request `after` was served without reaching the addressee."""

    to: Host
    after: int

    def delivery(self, sender: str) -> Delivery:
        return Delivery(self.to, via=self.to)


class Outbox:
    """Sends a cache's messages, and releases those whose request never reaches their addressee."""

    def __init__(self, node: Host, post: Callable[[Message | Release], None]) -> None:
        self._node = node
        self._post = post
        self._addressees: dict[int, set[Host]] = {}  # for each forwarded request, the caches whose messages wait for it

    def forwarded(self, index: int) -> None:
        """Notes that a request is on its way upstream, so the messages that it causes must wait for it."""
        self._addressees[index] = set()

    def send(self, to: Host, body: Any, now: float, cause: int | None) -> None:
        if cause in self._addressees and to != CONTROLLER:
            self._addressees[cause].add(to)
        else:
            cause = None
        self._post(Message(self._node, to, body, now, cause))

    def answered(self, index: int, hops: Hops) -> None:
        addressees = self._addressees.pop(index, None)
        if addressees:
            for host in sorted(addressees.difference(reached(hops))):
                self._post(Release(host, index))

    def release_all(self) -> None:
        for index in list(self._addressees):
            self.answered(index, ())


class Inbox:
    """Hands each sender's messages on in order, and none before the request that caused it has arrived."""

    def __init__(self, deliver: Callable[[Message], None]) -> None:
        self._deliver = deliver
        self._seen = _SeenRequests()
        self._queues: dict[Host, deque[Message]] = {}  # by sender
        self._blocked_senders: dict[int, list[Host]] = {}  # by the request that their next message waits for

    def receive(self, mail: Message | Release) -> None:
        if isinstance(mail, Release):
            self.request_arrived(mail.after)
        elif mail.sender in self._queues:
            self._queues[mail.sender].append(mail)
        else:
            self._deliver_due(mail.sender, deque((mail,)))

    def request_arrived(self, index: int) -> None:
        self._seen.add(index)
        for sender in self._blocked_senders.pop(index, ()):
            self._deliver_due(sender, self._queues.pop(sender))

    def undelivered(self) -> list[Message]:
        """Returns the messages that are still queued, changed so that they no longer wait for a request."""
        return [message._replace(after=None) for queue in self._queues.values() for message in queue]

    def _deliver_due(self, sender: Host, queue: deque[Message]) -> None:
        while queue:
            after = queue[0].after
            if after is not None and after not in self._seen:
                self._queues[sender] = queue
                self._blocked_senders.setdefault(after, []).append(sender)
                return
            self._deliver(queue.popleft())


class _SeenRequests:
    """The set of requests that have reached a cache. It uses one bit for each, so that memory does not grow."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[int, int] = OrderedDict()

    def add(self, index: int) -> None:
        block, bit = divmod(index, _BLOCK)
        self._blocks[block] = self._blocks.get(block, 0) | 1 << bit
        if len(self._blocks) > _BLOCKS_KEPT:
            self._blocks.popitem(last=False)

    def __contains__(self, index: int) -> bool:
        block, bit = divmod(index, _BLOCK)
        return bool(self._blocks.get(block, 0) >> bit & 1)
