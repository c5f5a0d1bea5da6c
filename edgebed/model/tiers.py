"""Runs LRU caches at sequential pace one cache at a time, each on the requests that the caches below it missed.

A cache that keeps every miss learns nothing from the caches above it. So it can go through a whole batch before they
begin, which is several times as fast as leading each request up its path.
"""

from collections import defaultdict
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from edgebed.common.ranges import Caching
from edgebed.experiment.build import Experiment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Record
from edgebed.model.sequential import SequentialModel
from edgebed.schemes.base import RELAY, Part
from edgebed.schemes.policies.part import LruPart
from edgebed.topologies.network import Host

_Places = NDArray[np.intp]  # the positions of some requests in their batch
_NO_OBJECT = -1  # a request that bypasses the caches looks this id up, so it never hits


def runs_by_tier(experiment: Experiment, deployment: Deployment) -> bool:
    """Returns whether each cache is a plain LRU or keeps nothing, and sends all its misses to one upstream server."""
    scheme = deployment.scheme
    if deployment.is_plugin or scheme.period is not None or experiment.topology.radio:
        return False
    for node, part in deployment.parts.items():
        is_empty = type(part) is Part and not deployment.stores[node].kept
        if not (is_empty or type(part) is LruPart) or scheme.steers(node) or scheme.upstream(node).role is not RELAY:
            return False
    return True


class TierModel(SequentialModel):
    """The sequential model for the schemes that `runs_by_tier` accepts. It gives the same results."""

    largest_batch = 250_000

    def __init__(self, experiment: Experiment, deployment: Deployment) -> None:
        super().__init__(experiment, deployment)
        self._deployment, self._workload = deployment, experiment.workload
        self._lru_parts = {node: part for node, part in deployment.parts.items() if isinstance(part, LruPart)}
        self._upstreams = {node: deployment.scheme.upstream(node).host for node in deployment.parts}
        from_origin = TopologicalSorter({node: [above] for node, above in self._upstreams.items()}).static_order()
        self._from_users = [node for node in from_origin if node in self._upstreams][::-1]
        # Caches share their lists of weights, so there are only a few to convert.
        lists = {id(capacity.weights): capacity.weights for capacity in self._capacities.values()}
        arrays = {key: np.array(weights) for key, weights in lists.items()} if self._lru_parts else {}
        self._weights = {node: arrays[id(self._capacities[node].weights)] for node in self._lru_parts}

    def _serve(self, batch: slice, record: Record | None) -> NDArray[np.intp]:
        cells = self._workload.cells[batch]
        misses = np.zeros(len(cells), np.intp)  # by request: the number of caches that lacked its object
        arriving = self._by_first_cache(cells)
        for node in self._from_users:
            if node not in arriving:
                continue
            places = np.sort(np.concatenate(arriving.pop(node)), kind="stable")
            if node in self._lru_parts:
                places = self._missed(node, batch, places)
            misses[places] += 1
            arriving[self._upstreams[node]].append(places)
        if record is None:  # the warm-up has no use for the paths
            return np.empty(0, np.intp)
        return self._path_numbers(cells, misses)

    def _update_stores(self) -> None:
        """Copies what each part holds to its cache's store, which the batches leave alone."""
        for node, part in self._lru_parts.items():
            store = self._deployment.stores[node]
            store.kept.clear()
            store.kept.update(part.held)
            store.free = part.free

    def _by_first_cache(self, cells: NDArray[np.int32]) -> defaultdict[Host, list[_Places]]:
        first_caches, arriving = self._experiment.topology.first_caches, defaultdict(list)
        narrow_cells = cells.astype(np.min_scalar_type(len(first_caches)))  # numpy sorts these in linear time
        by_cell = np.split(np.argsort(narrow_cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
        for cell, places in enumerate(by_cell):
            if len(places):
                arriving[first_caches[cell]].append(places)
        return arriving

    def _missed(self, node: Host, batch: slice, places: _Places) -> _Places:
        """Serves these requests at one cache, and returns those that it missed."""
        part, portions = self._lru_parts[node], self._workload.portions
        objects = self._workload.objects[batch][places]
        weights = self._weights[node][objects].tolist()
        if portions:
            caching = portions.caching[batch][places]
            objects[caching == Caching.BYPASS] = _NO_OBJECT
            for place in np.flatnonzero(caching != Caching.NORMAL).tolist():
                weights[place] = self._capacities[node].limit + 1  # so that a miss leaves no copy
        hits, evictions = part.serve_all(objects.tolist(), weights)
        self._caches.evictions += evictions
        return np.delete(places, hits)

    def _path_numbers(self, cells: NDArray[np.int32], misses: NDArray[np.intp]) -> NDArray[np.intp]:
        """Returns the number of each request's path, which its cell and its misses determine."""
        tree, stride = self._caches.tree, int(misses.max()) + 1
        keys = cells * np.intp(stride) + misses
        numbers = np.bincount(keys)
        for key in np.flatnonzero(numbers).tolist():
            cell, count = divmod(key, stride)
            tip = self._caches.starts[cell]
            for _ in range(count):
                tip = tip.onward or tree.branch(tip, self._deployment.scheme.upstream(tip.host))
            numbers[key] = tip.number
        return numbers[keys]
