"""A placement that the LVC paper does not have: neighbours hold different layers, so that they can help each other."""

import numpy as np

from edgebed.common.seeds import stream
from edgebed.schemes.base import ObjectId
from edgebed.schemes.lvc.thresholds import Floats, Problem, Thresholds
from edgebed.topologies.network import Host

_STEPS = 20


def spread(problem: Problem, cells: list[Thresholds], seed: int) -> dict[Host, list[ObjectId]]:
    """The UEs' stores, beside small cells with these thresholds."""
    savings, objects = _savings(problem, cells), problem.objects.ravel()
    placement = {}
    for size_class in problem.ue_classes:
        capacity = size_class.capacity
        chances = _chances(savings, problem.weights(capacity).ravel(), capacity.limit)
        candidates, chances = objects[chances > 0], chances[chances > 0]
        for ue in size_class.hosts:
            # Rosén's Pareto sampling: the first of this order are each drawn with about their chance.
            draws = stream(seed, "spread", ue).random(len(candidates))
            order = np.argsort(draws * (1 - chances) / ((1 - draws) * chances), kind="stable")
            placement[ue] = capacity.fit(candidates[order].tolist())
    return placement


def _savings(problem: Problem, cells: list[Thresholds]) -> Floats:
    """[object, step] seconds that a download saves when UEs store the object with one step more of chance."""
    shares = (one.share * problem.holds(own) for one, own in zip(problem.cell_classes, cells, strict=True))
    in_cell = sum(shares, np.zeros(problem.objects.shape))
    beyond_d2d_s = problem.macro_s - problem.d2d_s - (problem.macro_s - problem.small_s) * in_cell
    chance = np.linspace(0, 1, _STEPS + 1)
    byte_s = (1 - chance) * (problem.d2d_s + np.outer(beyond_d2d_s, np.exp(-problem.neighbours * chance)))
    asked_bytes = np.outer(problem.popularity, problem.needed) * problem.sizes
    return np.asarray(asked_bytes.reshape(-1, 1) * -np.diff(byte_s))


def _chances(savings: Floats, weights: Floats, limit: int) -> Floats:
    """Each object's cost is convex in its chance, so the best steps can be taken in one sorted pass."""
    worth = (savings / weights[:, None]).ravel()
    steps = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)] // _STEPS
    taken = steps[np.cumsum(weights[steps]) <= float(limit) * _STEPS]
    return np.asarray(np.bincount(taken, minlength=len(weights)) / _STEPS)
