"""Groups stations that are alike, by the best of several runs of k-means."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

DECIMALS = 9  # closer than this is a tie

_STARTS, _MOST_ROUNDS = 50, 100

_Rows = NDArray[np.float64]


def cluster(rows: _Rows, most: int, random: np.random.Generator) -> list[int]:
    """Returns each row's cluster.

    They are numbered in order of their first row, and equal rows can leave fewer than `most`.
    """
    count = min(most, len(rows))
    # A rotation keeps every distance, and leaves no more columns than rows. The last one is for `_settle`.
    rotated = np.transpose(np.linalg.qr(rows[:, rows.any(axis=0)].T, mode="r"))
    points = np.column_stack([rotated, np.zeros(len(rows))])
    starts: Iterable[Sequence[int]] = combinations(range(len(rows)), count)
    if comb(len(rows), count) > _STARTS:
        starts = (sorted(random.choice(len(rows), count, replace=False)) for _ in range(_STARTS))
    outcomes = {_settle(points, points[list(start)]) for start in starts}
    return list(min(outcomes, key=lambda labels: (_sum_of_squares(points, np.array(labels)), labels)))


def _settle(points: _Rows, centres: _Rows) -> tuple[int, ...]:
    from scipy.cluster.vq import kmeans2  # slow to import, and every run imports every scheme

    # Each centre is moved slightly further away than the one before it, so that rounding cannot decide a tie.
    offsets = np.sqrt(np.arange(len(centres)) * 10.0**-DECIMALS)
    labels: list[int] = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # its centre stays, as it should
        for _ in range(_MOST_ROUNDS):  # one at a time, as kmeans2 does not stop when no row moves
            centres[:, -1] = offsets
            centres, nearest = kmeans2(points, centres, iter=1, minit="matrix", check_finite=False)
            if nearest.tolist() == labels:
                break
            labels = nearest.tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return tuple(numbers[label] for label in labels)


def _sum_of_squares(points: _Rows, labels: NDArray[np.int64]) -> float:
    members = (points[labels == label] for label in range(labels.max() + 1))
    return round(
        sum(float(np.square(cluster_points - cluster_points.mean(axis=0)).sum()) for cluster_points in members),
        DECIMALS,
    )
