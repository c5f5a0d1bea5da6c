"""Belady's MIN, which must be told every request that will reach its cache."""

from array import array
from collections.abc import Sequence

from edgebed.schemes.base import Actions, Capacity, Drop, Keep, ObjectId, Part, Request, Role
from edgebed.schemes.ranking import RankedCache

_NEVER = 2**62


class Belady(Part):
    """Knows the future, and goes without the object that is next needed last, which may be the newcomer."""

    decides_on_arrival = True

    def __init__(self, capacity: Capacity, indices: Sequence[int], objects: Sequence[ObjectId]) -> None:
        """Takes the `indices` and `objects` of the requests that will arrive here, in order."""
        self._cache = RankedCache(capacity)
        self._indices, self._objects = array("q", indices), array("q", objects)
        self._next_uses = array("q", [_NEVER]) * len(indices)
        upcoming: dict[ObjectId, int] = {}
        for place in reversed(range(len(indices))):
            self._next_uses[place] = upcoming.get(objects[place], _NEVER)
            if indices[place] >= 0:  # a hit in the warm-up is worth nothing
                upcoming[objects[place]] = indices[place]
        self._passed = 0
        self._needed_at: dict[ObjectId, int] = {}

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return self._serve(request.index, request.obj)

    def rehearse(self) -> list[bool]:
        """Runs through the whole future, which uses this part up. Returns whether each request missed."""
        misses = []
        for index, obj in zip(self._indices, self._objects, strict=True):
            misses.append(obj not in self._cache.held)
            self._serve(index, obj)
        return misses

    def _serve(self, index: int, obj: ObjectId) -> Actions:
        # At timed pace a foreseen request may never come, as it joins a fetch below. So pass all that are due.
        while self._passed < len(self._indices) and self._indices[self._passed] <= index:
            passed = self._objects[self._passed]
            self._needed_at[passed] = self._next_uses[self._passed]
            if passed in self._cache.held:
                self._cache.set(passed, -self._needed_at[passed])
            self._passed += 1
        needed_at = self._needed_at.get(obj, _NEVER)
        if obj in self._cache.held or needed_at == _NEVER or not self._cache.could_hold(obj):
            return ()
        victims = self._cache.offer(obj, -needed_at)
        return () if victims is None else [*map(Drop, victims), Keep(obj)]
