"""A list of objects that knows its weight. Several policies are built of these."""

from collections import OrderedDict

from edgebed.schemes.base import Capacity, ObjectId


class Queue:
    """Holds objects, oldest first, and counts how much of a capacity they take together."""

    def __init__(self, capacity: Capacity) -> None:
        self._weights = capacity.weights
        self.objects: OrderedDict[ObjectId, None] = OrderedDict()
        self.weight = 0

    def push(self, obj: ObjectId) -> None:
        self.objects[obj] = None
        self.weight += self._weights[obj]

    def pop(self) -> ObjectId:
        obj, _ = self.objects.popitem(last=False)
        self.weight -= self._weights[obj]
        return obj

    def take(self, obj: ObjectId) -> bool:
        """Removes the object, and says whether it was here."""
        if obj not in self.objects:
            return False
        del self.objects[obj]
        self.weight -= self._weights[obj]
        return True


def heaviest_to_admit(capacity: Capacity, weight: int) -> int:
    """Returns `weight` as the limit on admission, unless that would bar every object, as it does in a tiny cache."""
    return weight if weight >= min(capacity.weights) else capacity.limit
