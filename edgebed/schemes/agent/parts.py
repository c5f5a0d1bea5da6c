"""The parts that put a cache's decisions to an agent."""

import operator
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.schemes.agent.observer import Observer
from edgebed.schemes.base import PEER, Action, Actions, Capacity, Drop, Keep, Loads, ObjectId, Part, Request, Role

Observation = NDArray[np.float32]
# It yields each observation, is sent the agent's checked answer, and returns what the cache is to do.
Decision = Generator[Observation, Any, Actions]


class AgentPart(Part):
    """The base class of the parts that ask an agent.

    `decide` takes a decision to its end: at once in a scheme, and step by step in the environment.
    """

    decides_on_arrival = True

    def __init__(
        self, capacity: Capacity, observer: Observer, rows: int, decide: Callable[["AgentPart", Decision], Actions]
    ) -> None:
        self._capacity, self._free = capacity, capacity.limit
        self.node = observer.node
        self.shape = rows, len(observer.features(0, False))
        self._observer, self._decide = observer, decide
        self._held: OrderedDict[ObjectId, None] = OrderedDict()  # the least recently used first

    def checked(self, action: Any) -> Any:
        raise NotImplementedError

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        if role is PEER:
            return ()
        self._observer.note(request)
        obj = request.obj
        if obj in self._held:
            self._held.move_to_end(obj)
            return ()
        return self._on_miss(obj) if self._capacity.weights[obj] <= self._capacity.limit else ()

    def on_lost(self, objects: Sequence[ObjectId], now: float) -> Actions:
        return [self._dropped(obj) for obj in objects if obj in self._held]

    def _on_miss(self, obj: ObjectId) -> Actions:
        raise NotImplementedError

    def _observation(self, objects: Iterable[ObjectId]) -> Observation:
        features, held = self._observer.features, self._held
        rows = [features(obj, obj in held) for obj in objects]
        observation = np.zeros(self.shape, np.float32)
        observation[: len(rows)] = rows
        return observation

    def _dropped(self, obj: ObjectId) -> Drop:
        del self._held[obj]
        self._free += self._capacity.weights[obj]
        return Drop(obj)

    def _kept(self, obj: ObjectId) -> Keep:
        self._held[obj] = None
        self._free -= self._capacity.weights[obj]
        return Keep(obj)


class Evicting(AgentPart):
    """The part that asks the agent what to evict when a missed object does not fit. It may choose the new object."""

    def checked(self, action: Any) -> int:
        try:
            if 0 <= (row := operator.index(action)) < self.shape[0]:
                return row
        except TypeError:
            pass
        raise ValueError(f"the action is {action!r:.60}. Give the number of a row, from 0 to {self.shape[0] - 1}")

    def _on_miss(self, obj: ObjectId) -> Actions:
        return self._decide(self, self._making_room(obj))

    def _making_room(self, obj: ObjectId) -> Decision:
        actions: list[Action] = []
        while self._capacity.weights[obj] > self._free:
            shown = [obj, *islice(self._held, self.shape[0] - 1)]
            row = yield self._observation(shown)
            if not row:
                return actions
            actions.append(self._dropped(shown[row if row < len(shown) else 1]))
        return [*actions, self._kept(obj)]


class Placing(AgentPart):
    """The part that has the agent score cached objects and recent misses each period, and holds the best that fit."""

    decides_on_arrival = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._missed: OrderedDict[ObjectId, None] = OrderedDict()  # the latest miss comes last

    def checked(self, action: Any) -> NDArray[np.float64]:
        scores = np.asarray(action)
        if scores.shape != self.shape[:1] or scores.dtype.kind not in "biuf" or np.isnan(scores).any():
            raise ValueError(f"the action is {action!r:.60}. Give {self.shape[0]} numbers: a score for each row")
        return scores.astype(np.float64)

    def _on_miss(self, obj: ObjectId) -> Actions:
        self._missed[obj] = None
        self._missed.move_to_end(obj)
        if len(self._missed) > self.shape[0]:
            self._missed.popitem(last=False)
        return ()

    def on_timer(self, now: float, loads: Loads) -> Actions:
        return self._decide(self, self._placing()) if self._missed else ()

    def _placing(self) -> Decision:
        held, weights = list(islice(self._held, self.shape[0] // 2)), self._capacity.weights
        shown = [*held, *islice(reversed(self._missed), self.shape[0] - len(held))]
        scores = yield self._observation(shown)
        room = Capacity(self._free + sum(weights[obj] for obj in held), weights)
        best = dict.fromkeys(room.fit(shown[row] for row in np.argsort(-scores[: len(shown)], kind="stable")))
        actions: list[Action] = [self._dropped(obj) for obj in held if obj not in best]
        for obj in best:
            if obj not in self._held:
                del self._missed[obj]
                actions.append(self._kept(obj))
        return actions
