"""Caches that hold their highest-scoring objects.

On equal scores the lower object id is admitted first, and the higher is evicted first. A tie evicts nothing.
"""

from heapq import heapify, heappop, heappush, heapreplace

import numpy as np
from numpy.typing import NDArray

from edgebed.schemes.base import Capacity, ObjectId


def top(
    scores: NDArray[np.float64] | NDArray[np.int64], eligible: NDArray[np.bool_], capacity: Capacity
) -> list[ObjectId]:
    """Returns the best eligible objects that fit, passing over those that are too large for what is left."""
    order = np.argsort(-scores, kind="stable")
    return capacity.fit(order[eligible[order]].tolist())


class ScoreHeap:
    """A heap of objects whose scores change. It finds the lowest score in O(log n), and among equals the highest id."""

    def __init__(self) -> None:
        self.scores: dict[ObjectId, float] = {}  # callers may raise a score directly in this dict
        # Each object has an entry at or below its score. A rise is noticed only when that entry reaches the top.
        self._heap: list[tuple[float, int]] = []

    def set(self, obj: ObjectId, score: float) -> None:
        before = self.scores.get(obj)
        self.scores[obj] = score
        if before is None or score < before:
            heappush(self._heap, (score, -obj))
            if len(self._heap) > 4 * len(self.scores) + 64:
                self._heap = [(score, -obj) for obj, score in self.scores.items()]
                heapify(self._heap)

    def lowest(self) -> tuple[ObjectId, float]:
        heap, scores = self._heap, self.scores
        while True:
            noted, negated = heap[0]
            score = scores.get(-negated)
            if score == noted:
                return -negated, noted
            if score is None:
                heappop(heap)
            else:
                heapreplace(heap, (score, negated))


class RankedCache(ScoreHeap):
    """The objects that a cache holds, each with its score."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__()
        self.held = self.scores
        self.free = self._limit = capacity.limit
        self._weights = capacity.weights

    def could_hold(self, obj: ObjectId) -> bool:
        return self._weights[obj] <= self._limit

    def has_room(self, obj: ObjectId) -> bool:
        return self._weights[obj] <= self.free

    def turns_down(self, obj: ObjectId, score: float) -> bool:
        """Returns True if a quick check shows that `offer` would not admit the object."""
        weight = self._weights[obj]
        return weight > self.free and (weight > self._limit or score <= self._heap[0][0])

    def offer(self, obj: ObjectId, score: float) -> dict[ObjectId, float] | None:
        """Admits the object if evicting only lower scores makes room. Returns the victims, or None if it stays out."""
        if self.turns_down(obj, score):
            return None
        missing = self._weights[obj] - self.free
        victims: dict[ObjectId, float] = {}
        while missing > 0:
            weakest, its_score = self.lowest()
            if its_score >= score:
                for spared, spared_score in victims.items():
                    self.set(spared, spared_score)
                return None
            victims[weakest] = self.held.pop(weakest)
            missing -= self._weights[weakest]
        self.free = -missing
        self.set(obj, score)
        return victims


class Candidates:
    """A heap of the objects that wait for space in a cache, with the highest score on top."""

    def __init__(self) -> None:
        self._scores: dict[ObjectId, float] = {}
        self._heap: list[tuple[float, ObjectId]] = []  # scores are negated. An outdated entry is removed at the top

    def set(self, obj: ObjectId, score: float) -> bool:
        """Sets an object's score, and returns whether that is no lower than before."""
        scores = self._scores
        if score == (before := scores.get(obj)):
            return True
        scores[obj] = score
        heappush(self._heap, (-score, obj))
        if len(self._heap) > 4 * len(scores) + 64:
            self._heap = [(-score, obj) for obj, score in scores.items()]
            heapify(self._heap)
        return before is None or score > before

    def remove(self, obj: ObjectId) -> None:
        del self._scores[obj]

    def best(self) -> tuple[ObjectId, float] | None:
        while self._heap:
            negated, obj = self._heap[0]
            if self._scores.get(obj) == -negated:
                return obj, -negated
            heappop(self._heap)
        return None
