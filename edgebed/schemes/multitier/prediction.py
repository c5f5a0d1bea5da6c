"""Predicts what each station of one level should store, from the level's past requests.

`past` is always [station, object] counts.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgebed.schemes.base import Capacity, Demand, ObjectId
from edgebed.schemes.multitier.clustering import DECIMALS

Predictor = Literal["cap-cf", "pure-cf", "ground-truth"]

_Floats = NDArray[np.float64]


def similarity(past: Demand) -> _Floats:
    """Returns the similarity of each pair of stations, by the objects that both have seen.

    One that many stations have seen counts for less.
    """
    seen = past > 0
    worth = 1 / np.log1p(np.maximum(1, seen.sum(axis=0)))
    breadth = np.maximum(1, seen.sum(axis=1))
    weights = (seen * worth) @ seen.T / np.sqrt(np.outer(breadth, breadth))
    np.fill_diagonal(weights, 0)
    return np.asarray(weights.round(DECIMALS))


def scores(past: Demand, neighbours: int) -> _Floats:
    """Returns, as [station, object], the counts of each station's most similar others, weighted by that similarity."""
    weights = similarity(past)
    np.put_along_axis(weights, np.argsort(-weights, kind="stable")[:, neighbours:], 0, axis=1)
    return weights @ past


def predict(
    predictor: Predictor, past: Demand, clusters: Sequence[int], capacities: Sequence[Capacity], neighbours: int
) -> list[list[ObjectId]]:
    """Returns each station's store, in the order of filling."""
    stores = [_Filling(counts, capacity) for counts, capacity in zip(past, capacities, strict=True)]
    learns_from_others = predictor != "ground-truth" and len(past) > 1
    if learns_from_others and predictor == "cap-cf":
        means = {label: past[np.equal(clusters, label)].mean(axis=0) for label in set(clusters)}
        for store, label, capacity in zip(stores, clusters, capacities, strict=True):
            store.fill(means[label], capacity.limit // 2)
    for store, key, capacity in zip(
        stores, scores(past, neighbours) if learns_from_others else past, capacities, strict=True
    ):
        store.fill(key, capacity.limit)
    return [store.objects for store in stores]


class _Filling:
    """One station's store while it is being filled."""

    def __init__(self, own_counts: _Floats, capacity: Capacity) -> None:
        self.objects: list[ObjectId] = []
        self._own_counts = own_counts.round(DECIMALS)
        self._capacity = capacity
        self._used = 0

    def fill(self, key: _Floats, up_to: int) -> None:
        """Adds objects by falling key and then falling own count, until one does not fit."""
        key = key.round(DECIMALS)
        is_wanted = (key > 0) | (self._own_counts > 0)
        is_wanted[self.objects] = False
        wanted = np.flatnonzero(is_wanted)
        for obj in wanted[np.lexsort((-self._own_counts[wanted], -key[wanted]))].tolist():
            weight = self._capacity.weights[obj]
            if weight > self._capacity.limit:
                continue  # stopping at what could never fit would leave the cache empty
            if self._used + weight > up_to:
                break
            self.objects.append(obj)
            self._used += weight
