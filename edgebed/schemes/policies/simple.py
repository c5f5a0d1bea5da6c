"""Policies that need one list of objects, and no counts."""

from collections import OrderedDict, deque

from edgebed.common.seeds import stream
from edgebed.schemes.base import PEER, Actions, Capacity, Drop, Keep, ObjectId, Request, Role, World
from edgebed.schemes.policies.base import Policy
from edgebed.topologies.network import Host


class Fifo(Policy):
    """Evicts the object that came in first."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._oldest_first: OrderedDict[ObjectId, None] = OrderedDict()

    def __contains__(self, obj: ObjectId) -> bool:
        return obj in self._oldest_first

    def touch(self, obj: ObjectId) -> bool:
        return obj in self._oldest_first

    def _insert(self, obj: ObjectId) -> None:
        self._oldest_first[obj] = None

    def _evict(self) -> ObjectId:
        return self._oldest_first.popitem(last=False)[0]


class Lru(Fifo):
    """Evicts the least recently used object."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._weights = capacity.weights
        self._swap = self._drop, self._keep = Drop(0), Keep(0)

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        """Written out for the usual miss, whose one victim is as large, since every study runs this baseline."""
        if role is PEER:
            return ()
        obj, queue = request.obj, self._oldest_first
        if obj in queue:
            queue.move_to_end(obj)
            return ()
        weights = self._weights
        if (weight := weights[obj]) <= self._free or not queue:
            return self.admit(obj)
        victim, _ = queue.popitem(False)
        if weights[victim] != weight:
            queue[victim] = None
            queue.move_to_end(victim, last=False)
            return self.admit(obj)
        queue[obj] = None
        self._drop.obj = victim
        self._keep.obj = obj
        return self._swap

    def touch(self, obj: ObjectId) -> bool:
        if obj in self._oldest_first:
            self._oldest_first.move_to_end(obj)
            return True
        return False


class RandomEviction(Policy):
    """Evicts any object, each with the same chance."""

    def __init__(self, capacity: Capacity, seed: int, node: Host) -> None:
        super().__init__(capacity)
        self._random = stream(seed, "eviction", node)
        self._slots: list[ObjectId] = []
        self._held: set[ObjectId] = set()

    @classmethod
    def at(cls, node: Host, world: World) -> "RandomEviction":
        return cls(world.capacities[node], world.seed, node)

    def __contains__(self, obj: ObjectId) -> bool:
        return obj in self._held

    def touch(self, obj: ObjectId) -> bool:
        return obj in self._held

    def _insert(self, obj: ObjectId) -> None:
        self._slots.append(obj)
        self._held.add(obj)

    def _evict(self) -> ObjectId:
        slots = self._slots
        slot = int(self._random.random() * len(slots))
        slots[slot], slots[-1] = slots[-1], slots[slot]
        self._held.remove(slots[-1])
        return slots.pop()


class Sieve(Policy):
    """SIEVE: a hand sweeps from old to new, and evicts the first object not used since it last passed."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._is_visited: dict[ObjectId, bool] = {}
        # One queue, oldest first, cut in two at the hand.
        self._behind: deque[ObjectId] = deque()
        self._ahead: deque[ObjectId] = deque()

    def __contains__(self, obj: ObjectId) -> bool:
        return obj in self._is_visited

    def touch(self, obj: ObjectId) -> bool:
        if obj in self._is_visited:
            self._is_visited[obj] = True
            return True
        return False

    def _insert(self, obj: ObjectId) -> None:
        self._is_visited[obj] = False
        self._ahead.append(obj)

    def _evict(self) -> ObjectId:
        while True:
            obj = self._ahead.popleft()
            if is_spared := self._is_visited.pop(obj):
                self._is_visited[obj] = False
                self._behind.append(obj)
            if not self._ahead:
                self._ahead, self._behind = self._behind, self._ahead
            if not is_spared:
                return obj
