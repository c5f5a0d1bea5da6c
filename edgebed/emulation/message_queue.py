"""Queues the control messages that are being delayed. This module has no I/O."""

from collections import Counter
from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

from edgebed.experiment.caching.mailbox import Message
from edgebed.experiment.messages import Barrier, CopyChanged
from edgebed.topologies.network import Host


class _Queued(NamedTuple):
    """A control message that is on its way, and when it is due."""

    due: float
    number: int
    to: str
    message: object


class MessageQueue:
    """Holds control messages until they are due.

    Messages on one channel keep their order. Those for a cache that has failed wait until it is back.
    """

    def __init__(self) -> None:
        self._heap: list[_Queued] = []
        self._numbers = count()
        self._last_due: dict[object, float] = {}
        self._held: dict[Host, list[_Queued]] = {}
        self._back_since: dict[Host, int] = {}  # the number of the first message after a cache's return
        self._barriers_out: Counter[Host] = Counter()
        self._barriers_void: Counter[Host] = Counter()

    def __bool__(self) -> bool:
        return bool(self._heap)

    @property
    def next_due(self) -> float:
        return self._heap[0].due if self._heap else inf

    def post(self, channel: object, to: str, message: object, due: float) -> None:
        if isinstance(message, Barrier) and message.asker and message.asker != to:
            self._barriers_out[message.asker] += 1
        self._last_due[channel] = due = max(due, self._last_due.get(channel, due))
        heappush(self._heap, _Queued(due, next(self._numbers), to, message))

    def arrived(self, now: float) -> Iterator[tuple[str, object]]:
        while self._heap and self._heap[0].due <= now:
            _, number, to, message = queued = heappop(self._heap)
            answers_barrier = isinstance(message, Barrier) and message.asker == to
            if to in self._held:
                self._held[to].append(queued)
            elif answers_barrier and self._barriers_void[to]:
                self._barriers_void[to] -= 1
            else:
                if answers_barrier:
                    self._barriers_out[to] -= 1
                if isinstance(message, Message) and number < self._back_since.get(to, 0):
                    message = message._replace(after=None)  # its request may have ended with the former daemon
                yield to, message

    def flush(self) -> None:
        """Makes every message that is on its way arrive now."""
        self._heap = sorted(queued._replace(due=-inf) for queued in self._heap)
        self._last_due.clear()

    def cache_failed(self, cache: Host) -> None:
        """Discards what a failed cache said that it holds, and the prefetches that it was about to start."""
        self._held.setdefault(cache, [])
        self._barriers_void[cache] += self._barriers_out.pop(cache, 0)
        self._heap = [p for p in self._heap if not (isinstance(p.message, CopyChanged) and p.message.node == cache)]
        heapify(self._heap)

    def cache_is_back(self, cache: Host) -> None:
        self._back_since[cache] = next(self._numbers)
        for queued in self._held.pop(cache):
            heappush(self._heap, queued)
