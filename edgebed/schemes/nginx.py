"""nginx, the production cache. The emulation runs the real program, and this class only stands in for its warm-up."""

from edgebed.common.errors import Unsuited
from edgebed.schemes.base import Options, Role, Source, World
from edgebed.schemes.classic.onpath import LeaveCopyEverywhere
from edgebed.schemes.policies import Lru
from edgebed.schemes.registry import scheme
from edgebed.topologies.network import Host


class NginxOptions(Options):
    """The option of `nginx`: a user's own template of its configuration."""

    template_file: str | None = None


@scheme("nginx")
class Nginx(LeaveCopyEverywhere):
    """The real nginx runs on every cache's host. It needs the emulation, and the real clock."""

    takes = NginxOptions

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options, Lru)
        self._upstreams = {node: self._next_with_room(node) for node in world.topology.caches}
        if len(set(world.sizes)) == 1:
            return
        for node, capacity in world.capacities.items():
            if not self.counts_bytes(node) and 0 < capacity.limit < len(world.sizes):
                raise Unsuited(
                    f"counts bytes, and {node} has room for {capacity.limit:,} objects, which differ in size. "
                    'Give the capacities under [caches] like "500MB" or "2%".'
                )

    def _next_with_room(self, node: Host) -> Source:
        """Returns the next cache on the path that has room, or else the origin.

        A device goes through its base station.
        """
        if self.is_device(node):
            return self.upstream(node)
        return Source(next(filter(self.has_room, self.path_up(node)[1:]), self.world.topology.origin), Role.RELAY)
