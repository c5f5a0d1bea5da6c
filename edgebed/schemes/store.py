"""What a scheme has told a cache to keep, and the faults of a scheme that both engines report."""

from typing import Any

from edgebed.common.errors import SchemeFault
from edgebed.schemes.base import ObjectId, World
from edgebed.topologies.network import Host, Topology


class Store:
    """The objects that a scheme has told one cache to keep, which may not exceed that cache's capacity."""

    def __init__(self, node: Host, world: World) -> None:
        self.node = node
        self.kept: set[ObjectId] = set()
        # False after the cache has failed. Each object is then stored again when it next passes through.
        self.has_bytes = True
        # Only where objects expire or change:
        self.copies: dict[ObjectId, Any] = {}  # the age and version of each object whose bytes are here
        self.purged: set[ObjectId] = set()  # objects that are still kept, though a purge took their bytes
        self.purged_at: dict[ObjectId, float] = {}
        self.weights = world.capacities[node].weights
        self.free = world.capacities[node].limit

    def keep(self, obj: ObjectId) -> None:
        if obj in self.kept:
            return
        if not 0 <= obj < len(self.weights):
            raise SchemeFault(f"the scheme told {self.node} to keep object {obj}, which does not exist")
        if self.weights[obj] > self.free:
            raise SchemeFault(f"the scheme overfilled {self.node} with object {obj}. Drop others first.")
        self.free -= self.weights[obj]
        self.kept.add(obj)

    def drop(self, obj: ObjectId) -> None:
        if obj not in self.kept:
            raise SchemeFault(f"the scheme told {self.node} to drop object {obj}, which it does not keep")
        self.free += self.weights[obj]
        self.kept.remove(obj)


def no_such_cache(node: Host) -> SchemeFault:
    return SchemeFault(f"the scheme named {node!r}, which is not a cache of this network")


def out_of_reach(topology: Topology, node: Host, server: Host) -> SchemeFault:
    if server not in topology.caches:
        return no_such_cache(server)
    return SchemeFault(f"the scheme sends a miss at {node} to {server}, and no path leads there")


def relay_cycle(node: Host) -> SchemeFault:
    return SchemeFault(f"the scheme relays a miss in a circle through {node}")
