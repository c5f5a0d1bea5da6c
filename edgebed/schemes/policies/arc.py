"""The adaptive replacement cache (Megiddo and Modha, FAST 2003)."""

from collections.abc import KeysView

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.schemes.policies.queue import Queue
from edgebed.topologies.network import Host


class Arc(Policy):
    """ARC: divides the cache between objects used once and used again, as its ghosts' hits suggest."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._capacity = world.capacities[node]
        # These are the paper's T1, T2, B1, B2 and p.
        self._once, self._again, self._once_ghosts, self._again_ghosts = (Queue(self._capacity) for _ in range(4))
        self._once_target = 0.0
        self._newcomers_ghosts: Queue | None = None  # the ghosts that the newcomer was among

    def on_hit(self, request: Request) -> None:
        self.on_remove(request.obj)
        self._again.push(request.obj)

    on_delayed_hit = on_hit

    def admit(self, request: Request) -> bool:
        self._newcomers_ghosts = None
        if request.obj in self._once_ghosts.objects:
            self._adapt(request.obj, self._once_ghosts, self._again_ghosts, direction=1)
        elif request.obj in self._again_ghosts.objects:
            self._adapt(request.obj, self._again_ghosts, self._once_ghosts, direction=-1)
        return True

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        excess = self._once.weight - self._once_target
        is_over = excess > 0 or (excess == 0 and self._newcomers_ghosts is self._again_ghosts)
        from_once = not self._again.objects or (self._once.objects and is_over)
        queue, ghosts = (self._once, self._once_ghosts) if from_once else (self._again, self._again_ghosts)
        victim = queue.pop()
        ghosts.push(victim)
        return victim

    def on_insert(self, request: Request) -> None:
        (self._again if self._newcomers_ghosts else self._once).push(request.obj)
        limit = self._capacity.limit
        while self._once.weight + self._once_ghosts.weight > limit:
            self._once_ghosts.pop()
        room_for_ghosts = 2 * limit - self._once.weight - self._again.weight
        while self._once_ghosts.weight + self._again_ghosts.weight > room_for_ghosts:
            self._again_ghosts.pop()

    def on_remove(self, obj: ObjectId) -> None:
        if not self._again.take(obj):
            self._once.take(obj)

    def _adapt(self, obj: ObjectId, ghosts: Queue, other_ghosts: Queue, direction: int) -> None:
        step = direction * max(other_ghosts.weight / ghosts.weight, 1) * self._capacity.weights[obj]
        self._once_target = min(max(self._once_target + step, 0), self._capacity.limit)
        ghosts.take(obj)
        self._newcomers_ghosts = ghosts
