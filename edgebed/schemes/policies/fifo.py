"""First in, first out."""

from collections import OrderedDict
from collections.abc import KeysView

from edgebed.schemes.base import ObjectId, Options, Request, World
from edgebed.schemes.policies.base import Policy
from edgebed.topologies.network import Host


class Fifo(Policy):
    """Evicts the object that came in first."""

    def __init__(self, world: World, node: Host, options: Options) -> None:
        super().__init__(world, node, options)
        self._oldest_first: OrderedDict[ObjectId, None] = OrderedDict()

    def on_insert(self, request: Request) -> None:
        self._oldest_first[request.obj] = None

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        return self._oldest_first.popitem(last=False)[0]

    def on_remove(self, obj: ObjectId) -> None:
        del self._oldest_first[obj]
