"""The timed model's clock, and the events that are still to come."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any


class Agenda:
    """The queue of future events. Events of one moment happen in the order in which they were scheduled."""

    __slots__ = ("heap", "now_ms", "order")

    def __init__(self) -> None:
        self.now_ms = 0.0
        self.heap: list[tuple[float, int, Callable[[Any], object], Any]] = []
        self.order = count()

    def at(self, when_ms: float, action: Callable[[Any], object], argument: object) -> None:
        heappush(self.heap, (when_ms, next(self.order), action, argument))

    def run_until(self, until_ms: float) -> None:
        heap = self.heap
        while heap and heap[0][0] <= until_ms:
            self.now_ms, _, action, argument = heappop(heap)
            action(argument)
        self.now_ms = until_ms

    def run_out(self) -> None:
        while self.heap:
            self.run_until(self.heap[0][0])
