"""S3-FIFO (Yang et al., SOSP 2023)."""

from collections.abc import KeysView

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.schemes.policies.queue import Queue, heaviest_to_admit
from edgebed.topologies.network import Host

_SMALL_PERCENT, _GHOST_PERCENT = 10, 90
_HITS_FOR_MAIN, _MOST_HITS = 2, 3


class S3Fifo(Policy):
    """S3-FIFO: newcomers must be used twice in a small queue, or return soon after it, to enter the main one."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._capacity = capacity = world.capacities[node]
        self._small, self._main, self._ghosts = (Queue(capacity) for _ in range(3))
        self._small_limit = capacity.limit * _SMALL_PERCENT // 100
        self._ghost_limit = capacity.limit * _GHOST_PERCENT // 100
        self._heaviest = heaviest_to_admit(capacity, self._small_limit - 1)
        self._hits: dict[ObjectId, int] = {}
        self._has_evicted = self._was_ghost = False

    def on_hit(self, request: Request) -> None:
        self._hits[request.obj] += 1

    on_delayed_hit = on_hit

    def admit(self, request: Request) -> bool:
        self._was_ghost = self._ghosts.take(request.obj)
        return self._capacity.weights[request.obj] <= self._heaviest

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        self._has_evicted = True
        if self._main.weight <= self._capacity.limit - self._small_limit:
            while self._small.objects:
                obj = self._small.pop()
                if self._hits.pop(obj) < _HITS_FOR_MAIN:
                    self._remember(obj)
                    return obj
                self._hits[obj] = 0
                self._main.push(obj)
        while True:
            obj = self._main.pop()
            hits = self._hits.pop(obj)
            if not hits:
                return obj
            self._hits[obj] = min(hits, _MOST_HITS) - 1
            self._main.push(obj)

    def on_insert(self, request: Request) -> None:
        is_filling = not self._has_evicted and self._small.weight >= self._small_limit
        (self._main if self._was_ghost or is_filling else self._small).push(request.obj)
        self._hits[request.obj] = 0

    def on_remove(self, obj: ObjectId) -> None:
        del self._hits[obj]
        if not self._small.take(obj):
            self._main.take(obj)

    def _remember(self, obj: ObjectId) -> None:
        if self._capacity.weights[obj] <= self._ghost_limit:
            self._ghosts.push(obj)
            while self._ghosts.weight > self._ghost_limit:
                self._ghosts.pop()
