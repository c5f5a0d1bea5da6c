"""Segmented LRU (Karedla, Love and Wherry, IEEE Computer 1994)."""

from collections.abc import KeysView

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.schemes.policies.queue import Queue, heaviest_to_admit
from edgebed.topologies.network import Host

PROTECTED_PERCENT = 80


class Slru(Policy):
    """Segmented LRU: objects that were used again are protected, in up to 80% of the cache."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._capacity = capacity = world.capacities[node]
        self._probation, self._protected = Queue(capacity), Queue(capacity)
        self._protected_limit = capacity.limit * PROTECTED_PERCENT // 100
        self._heaviest = heaviest_to_admit(capacity, capacity.limit - self._protected_limit)

    def on_hit(self, request: Request) -> None:
        self.on_remove(request.obj)
        self._protected.push(request.obj)
        while self._protected.weight > self._protected_limit:
            self._probation.push(self._protected.pop())

    def on_delayed_hit(self, request: Request) -> None:
        self.on_hit(request)

    def admit(self, request: Request) -> bool:
        return self._capacity.weights[request.obj] <= self._heaviest

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        return self._pop_oldest()

    def on_insert(self, request: Request) -> None:
        self._probation.push(request.obj)

    def on_remove(self, obj: ObjectId) -> None:
        if not self._protected.take(obj):
            self._probation.take(obj)

    def _pop_oldest(self) -> ObjectId:
        return (self._probation if self._probation.objects else self._protected).pop()
