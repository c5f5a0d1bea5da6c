"""Belady's policy, under the strategies where the requests that reach each cache can be worked out beforehand."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import Unsuited
from edgebed.schemes.base import Options, Part, World
from edgebed.schemes.classic.base import MissRouting
from edgebed.schemes.classic.offpath import HashedRouting
from edgebed.schemes.classic.onpath import EdgeRouting
from edgebed.schemes.policies import Belady
from edgebed.topologies.network import Host

_Places = NDArray[np.intp]  # positions in the list of future lookups, in order


class _Foreseeing(MissRouting):
    """The base class of the strategies that give each cache Belady's policy, with the requests that will reach it."""

    offline: ClassVar[bool] = True

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        assert world.future
        cells, objects, lookups = world.future
        self._requests, self._objects = lookups or (np.arange(len(objects)), objects)
        self._cells = cells[self._requests]
        self._arrivals: dict[Host, _Places] = {}

    def part(self, node: Host) -> Part:
        return self._belady(node, self.arrivals(node)) if self.keeps(node) else Part()

    def arrivals(self, node: Host) -> _Places:
        raise NotImplementedError

    def is_stacked(self) -> bool:
        """Returns whether a request can meet one cache after another."""
        return False

    def figures(self) -> Mapping[str, Any]:
        """Returns whether no policy could have more hits under this strategy, and if one could, why."""
        if self.is_stacked():
            return {"is_bound": False, "because": "each cache is best for itself, and not for those above it"}
        in_bytes = any(map(self.counts_bytes, filter(self.keeps, self.world.topology.caches)))
        if in_bytes and len(set(self.world.sizes)) > 1:
            return {"is_bound": False, "because": "objects differ in size"}
        if (np.diff(self._requests) == 0).any():
            return {"is_bound": False, "because": "a request is a hit by its first slice alone"}
        return {"is_bound": True}

    def _belady(self, node: Host, places: _Places) -> Belady:
        indices, objects = self._requests[places] - self.world.warmup, self._objects[places]
        return Belady(self.world.capacities[node], indices.tolist(), objects.tolist())


class BeladyEverywhere(_Foreseeing):
    """Belady's policy at every cache on the path to the origin."""

    def arrivals(self, node: Host) -> _Places:
        if not self._arrivals:
            self._rehearse()
        return self._arrivals.get(node, np.empty(0, np.intp))

    def is_stacked(self) -> bool:
        return any(len(path) > 1 for path in self.paths)

    def _rehearse(self) -> None:
        """Works out each cache's requests, from the users up: a cache's misses are the requests of the next."""
        inflows: defaultdict[Host, list[_Places]] = defaultdict(list)
        for path, places in zip(self.paths, _places_by(self._cells, len(self.paths)), strict=True):
            if path:
                inflows[path[0]].append(places)
        paths_onward = {node: path[step + 1 :] for path in self.paths for step, node in enumerate(path)}
        for node in sorted(paths_onward, key=lambda node: -len(paths_onward[node])):
            self._arrivals[node] = places = np.sort(np.concatenate(inflows.pop(node)))
            if paths_onward[node]:
                inflows[paths_onward[node][0]].append(places[np.array(self._belady(node, places).rehearse(), bool)])


class BeladyAtEdge(BeladyEverywhere, EdgeRouting):
    """Belady's policy at the base stations alone."""


class BeladyHashed(_Foreseeing, HashedRouting):
    """Belady's policy under hash routing."""

    def arrivals(self, node: Host) -> _Places:
        if not self._arrivals:
            homes = np.array(self.home_of, np.int32)[self._objects]
            self._arrivals = dict(zip(self.homes, _places_by(homes, len(self.homes)), strict=True))
        return self._arrivals[node]


class Unforeseeable(MissRouting):
    """Stands for Belady's policy under a strategy whose requests cannot be foreseen, and refuses to run."""

    def __init__(self, world: World, options: Options) -> None:
        raise Unsuited(
            "would be no bound, as this strategy overrules what Belady's policy would keep or where it expects "
            "requests. Use edge:belady, hash:belady or lce:belady."
        )


def _places_by(keys: NDArray[np.int32], count: int) -> list[_Places]:
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys, minlength=count))[:-1])
