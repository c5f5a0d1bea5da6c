"""Makes popularity differ between cells and over time, by letting some objects trade places."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgebed.common.seeds import stream

Objects = NDArray[np.int32]


def cell_rankings(object_count: int, cell_count: int, share: float, seed: int, alike: int = 1) -> Iterator[Objects]:
    """Yields, for each cell, the object that takes each object's place there.

    Each run of `alike` cells has one ranking.
    """
    for cell in range(cell_count):
        ranking = np.arange(object_count, dtype=np.int32)
        _trade_places(ranking, share, stream(seed, "locality", str(cell // alike)))
        yield ranking


def localise(objects: Objects, cells: NDArray[np.int32], rankings: Iterator[Objects]) -> None:
    for cell, ranking in enumerate(rankings):
        in_cell = cells == cell
        objects[in_cell] = ranking[objects[in_cell]]


def drift(objects: Objects, periods: NDArray[np.int32], object_count: int, share: float, seed: int) -> None:
    """Lets popularity drift over time.

    `periods` has each request's, from 0 and in order. Objects trade places when each ends, alike in all cells.
    """
    ranking, random = np.arange(object_count, dtype=np.int32), stream(seed, "drift")
    starts = np.searchsorted(periods, np.arange(1, periods[-1] + 1, dtype=np.int32))
    for requests in np.split(objects, starts):
        requests[:] = ranking[requests]
        _trade_places(ranking, share, random)


def _trade_places(ranking: Objects, share: float, random: np.random.Generator) -> None:
    # At least two, or a small share would silently do nothing.
    count = min(len(ranking), max(2, round(share * len(ranking))))
    places = random.choice(len(ranking), count, replace=False)
    ranking[places] = ranking[random.permutation(places)]
