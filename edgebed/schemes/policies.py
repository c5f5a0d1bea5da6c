"""Replacement policies: what one cache evicts to admit an object."""

from collections import OrderedDict
from collections.abc import Sequence

from edgebed.schemes.base import Action, Actions, Capacity, Drop, Keep, ObjectId


class Policy:
    def __init__(self, capacity: Capacity) -> None:
        self.capacity = capacity

    def touch(self, obj: ObjectId) -> bool:
        """Note a use of the object, and say whether it is kept here."""
        raise NotImplementedError

    def admit(self, obj: ObjectId) -> Actions:
        """Make room for an object that is not kept here, and keep it."""
        raise NotImplementedError


class Lru(Policy):
    """Evicts the least recently used object."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._weights: Sequence[int] = capacity.weights
        self._free = capacity.limit
        self._oldest_first: OrderedDict[ObjectId, int] = OrderedDict()

    def touch(self, obj: ObjectId) -> bool:
        if obj in self._oldest_first:
            self._oldest_first.move_to_end(obj)
            return True
        return False

    def admit(self, obj: ObjectId) -> Actions:
        weight = self._weights[obj]
        if weight > self.capacity.limit:
            return ()
        actions: list[Action] = []
        while weight > self._free:
            victim, freed = self._oldest_first.popitem(last=False)
            self._free += freed
            actions.append(Drop(victim))
        self._oldest_first[obj] = weight
        self._free -= weight
        actions.append(Keep(obj))
        return actions


POLICIES: dict[str, type[Policy]] = {"lru": Lru}
