"""The baseline of every comparison."""

from collections.abc import Mapping
from typing import Any

from edgebed.schemes.base import Options, Role, Scheme, Source, World
from edgebed.schemes.lvc.thresholds import Problem
from edgebed.schemes.registry import scheme
from edgebed.topologies.hetnet import HetnetTopology


@scheme("nocache", uses_caches=False)
class NoCache(Scheme):
    """Nothing is kept, and everything comes straight from the origin."""

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self._upstreams = dict.fromkeys(world.topology.caches, Source(world.topology.origin, Role.RELAY))

    def figures(self) -> Mapping[str, Any]:
        """Returns the LVC paper's formula for the delay, where it applies, for comparison with its schemes."""
        world = self.world
        if not (isinstance(world.topology, HetnetTopology) and world.layers and world.known_demand is not None):
            return {}
        return {"formula_s": round(Problem(world, world.known_demand).formula_s({}), 6)}
