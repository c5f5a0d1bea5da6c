"""Least frequently used. Among equals, the object with the oldest use goes first."""

from collections import defaultdict
from collections.abc import KeysView

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.schemes.ranking import ScoreHeap
from edgebed.topologies.network import Host

_TICK_BITS = 64  # a score is the priority, followed by the tick of the last use


class Lfu(Policy):
    """Evicts the object with the fewest uses since it came in."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._uses: defaultdict[ObjectId, int] = defaultdict(int)
        self._tick = 0
        self._ranking = ScoreHeap()
        self._evicted_priority = 0

    def on_hit(self, request: Request) -> None:
        self._uses[request.obj] += 1
        self._rank(request.obj)

    on_delayed_hit = on_insert = on_hit

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        victim, score = self._ranking.lowest()
        self._evicted_priority = int(score) >> _TICK_BITS
        self.on_remove(victim)
        return victim

    def on_remove(self, obj: ObjectId) -> None:
        del self._ranking.scores[obj], self._uses[obj]

    def _rank(self, obj: ObjectId) -> None:
        self._tick += 1
        self._ranking.set(obj, self._priority(obj) << _TICK_BITS | self._tick)

    def _priority(self, obj: ObjectId) -> int:
        return self._uses[obj]
