"""W-TinyLFU (Einziger, Friedman and Manes): a small LRU window in front of a segmented LRU."""

from collections import deque
from collections.abc import KeysView
from itertools import chain

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.queue import Queue
from edgebed.schemes.policies.slru import PROTECTED_PERCENT, Slru
from edgebed.topologies.network import Host

_MAIN_PERCENT = 99
_HIGHEST_COUNT = 15
_SAMPLE_PER_OBJECT = 10


class WindowTinyLfu(Slru):
    """W-TinyLFU: an object that leaves a small LRU window stays only if it is used more than what it would evict."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        main_limit = self._capacity.limit * _MAIN_PERCENT // 100
        self._protected_limit = main_limit * PROTECTED_PERCENT // 100
        self._window, self._window_limit = Queue(self._capacity), self._capacity.limit - main_limit
        self._counts: dict[ObjectId, int] = {}  # exact, where the paper saves memory with a sketch
        self._sampled = 0
        self._missing = 0  # the room that is still needed for the newcomer
        self._victims: deque[ObjectId] = deque()

    def on_miss(self, request: Request) -> None:
        self._count(request.obj)

    def on_hit(self, request: Request) -> None:
        self._count(request.obj)
        if request.obj in self._window.objects:
            self._window.objects.move_to_end(request.obj)
        else:
            super().on_hit(request)

    def admit(self, request: Request) -> bool:
        """Takes the newcomer in and chooses all its victims, which `evict` then names one by one."""
        obj, weights = request.obj, self._capacity.weights
        in_use = self._window.weight + self._probation.weight + self._protected.weight
        self._missing = in_use + weights[obj] - self._capacity.limit
        if weights[obj] > self._window_limit:
            return self._wins_a_place(obj)
        self._window.push(obj)
        while self._window.weight > self._window_limit:
            candidate = self._window.pop()
            if not self._wins_a_place(candidate):
                self._condemn(candidate)
        while self._missing > 0:  # the window takes back room that it had left unused
            self._condemn(self._pop_oldest())
        return True

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        return self._victims.popleft()

    def on_insert(self, request: Request) -> None:
        """Does nothing, since `admit` has placed the object already."""

    def on_remove(self, obj: ObjectId) -> None:
        if not self._window.take(obj):
            super().on_remove(obj)

    def _count(self, obj: ObjectId) -> None:
        self._counts[obj] = min(self._counts.get(obj, 0) + 1, _HIGHEST_COUNT)
        self._sampled += 1
        held = len(self._window.objects) + len(self._probation.objects) + len(self._protected.objects)
        if self._sampled >= _SAMPLE_PER_OBJECT * max(held, 1):
            self._sampled //= 2
            self._counts = {counted: count // 2 for counted, count in self._counts.items() if count > 1}

    def _wins_a_place(self, candidate: ObjectId) -> bool:
        """Compares the candidate's count with the sum of its victims'. If it wins, it enters the main cache."""
        weights = self._capacity.weights
        missing, lead = min(self._missing, weights[candidate]), self._counts.get(candidate, 0)
        rivals = 0
        for rival in chain(self._probation.objects, self._protected.objects):
            if missing <= 0 or lead <= 0:
                break
            rivals += 1
            missing -= weights[rival]
            lead -= self._counts.get(rival, 0)
        if missing > 0 or (rivals and lead <= 0):
            return False
        for _ in range(rivals):
            self._condemn(self._pop_oldest())
        self._enter_main_cache(candidate)
        return True

    def _enter_main_cache(self, obj: ObjectId) -> None:
        self._probation.push(obj)

    def _condemn(self, victim: ObjectId) -> None:
        self._victims.append(victim)
        self._missing -= self._capacity.weights[victim]
