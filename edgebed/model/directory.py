"""The model's stand-in for the controller: who holds what, and where that sends a miss."""

from collections import defaultdict

from edgebed.experiment.deployment import Deployment
from edgebed.schemes.base import ObjectId, Source
from edgebed.schemes.plugins.wrapping import overrides
from edgebed.schemes.store import out_of_reach
from edgebed.topologies.network import Host

NOBODY: frozenset[Host] = frozenset()


class Directory:
    def __init__(self, deployment: Deployment, steering: bool) -> None:
        self.holders = defaultdict(set, deployment.holders())
        self._scheme = scheme = deployment.scheme
        self._topology = topology = scheme.world.topology
        self._reachable = {node: topology.reachable(node) for node in topology.caches}
        self.locate = scheme.locate if steering else lambda at, *_: scheme.upstream(at)
        # The caches whose misses do not all go one way.
        self.steered = {
            at for at in topology.caches if overrides(scheme, "upstream") or (steering and scheme.steers(at))
        }

    def source(self, at: Host, obj: ObjectId) -> Source:
        source = (
            self.locate(at, obj, self.holders.get(obj, NOBODY)) if at in self.steered else self._scheme.upstream(at)
        )
        self.require_reachable(at, source[0])
        return source

    def require_reachable(self, at: Host, server: Host) -> None:
        if server not in self._reachable[at]:
            raise out_of_reach(self._topology, at, server)
