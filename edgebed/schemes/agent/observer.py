"""What an agent sees of the objects that it decides about."""

from collections.abc import Sequence
from math import log1p

from edgebed.schemes.base import ObjectId, Request, World
from edgebed.topologies.network import Host

_HALF_LIFE = 10  # in multiples of the cache's capacity
_UNSEEN = 0, 0, 0.0, 0.0


class Observer:
    """Keeps the statistics from which one cache's observations are made.

    It knows only the requests that reach its cache, as it will in that cache's daemon.
    """

    def __init__(self, node: Host, world: World) -> None:
        self.node, self.world = node, world
        self._weights, self._limit = world.capacities[node].weights, world.capacities[node].limit
        self._requests, self._half_lives = 0, 0.0
        # For each object: both clocks at its last request, its count of requests, and its fading count at that time.
        self._seen: dict[ObjectId, tuple[int, int, float, float]] = {}

    def note(self, request: Request) -> None:
        """Counts a request that has arrived. Any decision about it comes afterwards."""
        self._requests += 1
        self._half_lives = now = self._half_lives + min(1, self._weights[request.obj] / self._limit) / _HALF_LIFE
        _, count, then, recent = self._seen.get(request.obj, _UNSEEN)
        self._seen[request.obj] = self._requests, count + 1, now, recent * 2 ** (then - now) + 1

    def features(self, obj: ObjectId, held: bool) -> Sequence[float]:
        """Returns the object's row of an observation.

        It is as long for every object, even one that was never asked for.
        """
        last, count, then, recent = self._seen.get(obj, _UNSEEN)
        recent *= 2 ** (then - self._half_lives)
        return held, log1p(self._requests - last), log1p(count), log1p(recent), self._weights[obj] / self._limit
