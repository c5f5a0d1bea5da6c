"""Random eviction."""

from collections.abc import KeysView

from edgebed.common.seeds import stream
from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.topologies.network import Host


class RandomEviction(Policy):
    """Evicts any object, each with the same chance."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._random = stream(world.seed, "eviction", node)
        self._slots: list[ObjectId] = []
        self._slot_of: dict[ObjectId, int] = {}

    def on_insert(self, request: Request) -> None:
        self._slot_of[request.obj] = len(self._slots)
        self._slots.append(request.obj)

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        victim = self._slots[int(self._random.random() * len(self._slots))]
        self.on_remove(victim)
        return victim

    def on_remove(self, obj: ObjectId) -> None:
        slot, last = self._slot_of.pop(obj), self._slots.pop()
        if last != obj:
            self._slots[slot] = last
            self._slot_of[last] = slot
