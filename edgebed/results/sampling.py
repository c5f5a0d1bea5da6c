"""Corrects a sample of a trace's objects for having more or fewer requests and bytes than its share.

A few popular objects draw many of the requests, so it matters much whether they fell into the sample. SHARDS
(Waldspurger et al., FAST 2015) puts the surplus or shortfall down to the most popular objects. So does this: it weights
each object until the sample's totals are its share of the whole trace's, and the more requests or bytes an object has,
the further its weight moves from 1. Statisticians call that raking.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.link_use import class_of
from edgebed.results.schema import LinkClass
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import SampleFit

_STEPS, _STEP_LENGTH = 40, 0.5
_MOST_LOG_WEIGHT = 5
# Where all sizes are nearly equal, no weights give both totals. This much slack keeps the weights moderate there.
_SLACK = 1e-5


def repeats(objects: NDArray[np.int32], sizes: NDArray[np.int64], fit: SampleFit) -> NDArray[np.intp]:
    """Returns how many times the summary counts each request, given each request's object and bytes."""
    requests, volumes = np.bincount(objects), np.bincount(objects, sizes)
    shares = np.column_stack([requests * fit.requests / len(objects), volumes * fit.bytes / max(volumes.sum(), 1)])
    weights = _raked(shares)[objects]
    weights *= len(objects) / fit.requests / weights.sum()

    # Rounding the running total keeps the sum right, where rounding each weight would not.
    return np.diff(weights.cumsum().round(), prepend=0).astype(np.intp)


def link_weights(
    topology: Topology, link_bytes: Mapping[tuple[Host, Host], int], link_classes: Mapping[str, LinkClass]
) -> dict[tuple[Host, Host], float]:
    """Returns the factor that brings each link's bytes in line with the corrected bytes of its class."""
    classes = {ends: class_of(topology, *ends) for ends in link_bytes}
    counted: Counter[str] = Counter()
    for ends, size in link_bytes.items():
        counted[classes[ends]] += size
    return {ends: (link_classes[name].bytes or 0) / max(counted[name], 1) for ends, name in classes.items()}


def _raked(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns a weight for each row, such that each column's weighted sum is 1. This is Newton's method."""
    tilts = np.zeros(shares.shape[1])
    for _ in range(_STEPS):
        weights = np.exp(np.minimum(shares @ tilts, _MOST_LOG_WEIGHT))
        gaps = 1 - weights @ shares - _SLACK * tilts
        slopes = (shares.T * weights) @ shares + _SLACK * np.eye(len(tilts))
        tilts += _STEP_LENGTH * np.linalg.solve(slopes, gaps)
    return np.asarray(weights)
