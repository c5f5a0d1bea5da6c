"""Replacement policies: what one cache evicts to admit an object."""

from collections import OrderedDict, defaultdict

from edgebed.schemes.base import Action, Actions, Capacity, Drop, Keep, ObjectId, Part, Request, Role
from edgebed.schemes.ranking import ScoreHeap


class Policy:
    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        self._free = capacity.limit

    def __contains__(self, obj: ObjectId) -> bool:
        raise NotImplementedError

    def touch(self, obj: ObjectId) -> bool:
        """Note a use of the object, and say whether it is kept here."""
        raise NotImplementedError

    def admit(self, obj: ObjectId) -> Actions:
        """Make room for an object that is not kept here, and keep it."""
        weights = self._capacity.weights
        if weights[obj] > self._capacity.limit:
            return ()
        actions: list[Action] = []
        self._free -= weights[obj]
        while self._free < 0:
            victim = self._evict()
            self._free += weights[victim]
            actions.append(Drop(victim))
        self._insert(obj)
        actions.append(Keep(obj))
        return actions

    def _insert(self, obj: ObjectId) -> None:
        raise NotImplementedError

    def _evict(self) -> ObjectId:
        raise NotImplementedError


class Lru(Policy):
    """Evicts the least recently used object."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._oldest_first: OrderedDict[ObjectId, None] = OrderedDict()

    def __contains__(self, obj: ObjectId) -> bool:
        return obj in self._oldest_first

    def touch(self, obj: ObjectId) -> bool:
        if obj in self._oldest_first:
            self._oldest_first.move_to_end(obj)
            return True
        return False

    def _insert(self, obj: ObjectId) -> None:
        self._oldest_first[obj] = None

    def _evict(self) -> ObjectId:
        return self._oldest_first.popitem(last=False)[0]


class PerfectLfu(Policy):
    """Evicts the object with the fewest uses ever, whether it was held at the time or not."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._uses: defaultdict[ObjectId, int] = defaultdict(int)
        self._clock = 0
        self._held = ScoreHeap()

    def __contains__(self, obj: ObjectId) -> bool:
        return obj in self._held.scores

    def touch(self, obj: ObjectId) -> bool:
        self._uses[obj] += 1
        if obj in self._held.scores:
            self._insert(obj)
            return True
        return False

    def _insert(self, obj: ObjectId) -> None:
        self._clock += 1
        self._held.set(obj, self._uses[obj] << 64 | self._clock)  # among equals, the oldest use goes first

    def _evict(self) -> ObjectId:
        victim, _ = self._held.lowest()
        del self._held.scores[victim]
        return victim


class AdmitEveryMiss(Part):
    """A cache that keeps whatever it relays. Serving a peer is not a use."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return () if role is Role.PEER or self._policy.touch(request.obj) else self._policy.admit(request.obj)


POLICIES: dict[str, type[Policy]] = {"lru": Lru}
