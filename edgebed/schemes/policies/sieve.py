"""SIEVE (Zhang et al., NSDI 2024)."""

from collections import OrderedDict
from collections.abc import KeysView

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.topologies.network import Host


class Sieve(Policy):
    """SIEVE: a hand sweeps from old to new, and evicts the first object not used since it last passed."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._visited: set[ObjectId] = set()
        # These are one queue, oldest first, which is cut in two at the hand.
        self._behind: OrderedDict[ObjectId, None] = OrderedDict()
        self._ahead: OrderedDict[ObjectId, None] = OrderedDict()

    def on_hit(self, request: Request) -> None:
        self._visited.add(request.obj)

    on_delayed_hit = on_hit

    def on_insert(self, request: Request) -> None:
        self._ahead[request.obj] = None

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        while True:
            obj, _ = self._ahead.popitem(last=False)
            is_spared = obj in self._visited
            if is_spared:
                self._visited.remove(obj)
                self._behind[obj] = None
            self._wrap_round()
            if not is_spared:
                return obj

    def on_remove(self, obj: ObjectId) -> None:
        self._visited.discard(obj)
        self._behind.pop(obj, None)
        self._ahead.pop(obj, None)
        self._wrap_round()

    def _wrap_round(self) -> None:
        if not self._ahead:
            self._ahead, self._behind = self._behind, self._ahead
