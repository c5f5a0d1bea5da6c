"""Control messages that are on their way, with no I/O."""

from collections import Counter
from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

from edgebed.experiment.caching.state import Letter
from edgebed.experiment.messages import Barrier, Holding
from edgebed.topologies.network import Host


class Parcel(NamedTuple):
    due: float
    number: int
    to: str
    message: object


class Transit:
    """Messages on one way keep their order. Those for a cache that has failed wait until it is back."""

    def __init__(self) -> None:
        self._parcels: list[Parcel] = []
        self._numbers = count()
        self._last_due: dict[object, float] = {}
        self._held: dict[Host, list[Parcel]] = {}
        self._back_since: dict[Host, int] = {}  # the number of the first parcel after a cache's return
        self._barriers_out: Counter[Host] = Counter()
        self._barriers_void: Counter[Host] = Counter()

    def __bool__(self) -> bool:
        return bool(self._parcels)

    @property
    def next_due(self) -> float:
        return self._parcels[0].due if self._parcels else inf

    def post(self, way: object, to: str, message: object, due: float) -> None:
        self._last_due[way] = due = max(due, self._last_due.get(way, due))
        heappush(self._parcels, Parcel(due, next(self._numbers), to, message))

    def asked_barrier(self, cache: Host) -> None:
        self._barriers_out[cache] += 1

    def arrived(self, now: float) -> Iterator[tuple[str, object]]:
        while self._parcels and self._parcels[0].due <= now:
            _, number, to, message = parcel = heappop(self._parcels)
            answers_barrier = isinstance(message, Barrier) and message.asker == to
            if to in self._held:
                self._held[to].append(parcel)
            elif answers_barrier and self._barriers_void[to]:
                self._barriers_void[to] -= 1
            else:
                if answers_barrier:
                    self._barriers_out[to] -= 1
                if isinstance(message, Letter) and number < self._back_since.get(to, 0):
                    message = message._replace(after=None)  # its request may have ended with the former daemon
                yield to, message

    def hurry(self) -> None:
        """All that is on its way arrives now."""
        self._parcels = sorted(parcel._replace(due=-inf) for parcel in self._parcels)
        self._last_due.clear()

    def cache_failed(self, cache: Host) -> None:
        """What it said that it holds is void, and so are the fills that it was about to start."""
        self._held.setdefault(cache, [])
        self._barriers_void[cache] += self._barriers_out.pop(cache, 0)
        self._parcels = [p for p in self._parcels if not (isinstance(p.message, Holding) and p.message.node == cache)]
        heapify(self._parcels)

    def cache_is_back(self, cache: Host) -> None:
        self._back_since[cache] = next(self._numbers)
        for parcel in self._held.pop(cache):
            heappush(self._parcels, parcel)
