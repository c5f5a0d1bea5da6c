"""Copies that a scheme has dropped for objects whose bytes have yet to come."""

from collections import OrderedDict

from edgebed.schemes.base import ObjectId
from edgebed.schemes.store import Store


class Victims:
    """Lets a dropped copy serve on until the bytes that replace it have arrived, as it would in a real cache.

    Otherwise a scheme that decides early, or fetches ahead, would leave room empty for the length of each fetch. The
    bytes in the cache never exceed its capacity.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.copies: OrderedDict[ObjectId, None] = OrderedDict()  # the first to be dropped comes first
        self.awaited: set[ObjectId] = set()  # objects that the scheme has kept, and whose fetch is under way
        self._copies_weight = 0
        self._reserved: dict[ObjectId, int] = {}  # the weights of the awaited objects that it still keeps
        self._reserved_weight = 0

    def add(self, obj: ObjectId) -> None:
        if obj not in self.copies:
            self.copies[obj] = None
            self._copies_weight += self._store.weights[obj]

    def discard(self, obj: ObjectId) -> None:
        if obj in self.copies:
            del self.copies[obj]
            self._copies_weight -= self._store.weights[obj]

    def reserve_room(self, obj: ObjectId) -> None:
        self.awaited.add(obj)
        if obj not in self._reserved:
            self._reserved[obj] = self._store.weights[obj]
            self._reserved_weight += self._store.weights[obj]

    def release_room(self, obj: ObjectId) -> None:
        self._reserved_weight -= self._reserved.pop(obj, 0)

    def fetch_ended(self, obj: ObjectId) -> None:
        self.awaited.discard(obj)
        self.release_room(obj)

    def next_to_go(self) -> ObjectId | None:
        """Returns the oldest victim if the room is needed, or if no more bytes are on their way."""
        has_room = self._copies_weight <= self._store.free + self._reserved_weight
        if not self.copies or (has_room and self.awaited):
            return None
        return next(iter(self.copies))
