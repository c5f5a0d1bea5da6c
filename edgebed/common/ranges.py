"""Requests for a part of an object, and the slices in which caches keep large objects.

A slice is an object like any other to a scheme. A request names the first slice that it needs, and runs on into those
that follow.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Caching(IntEnum):
    """The ways in which a cache may treat a request."""

    NORMAL = 0
    HIT_ONLY = 1  # a copy may serve it, but a miss is passed on as it is, and leaves no copy
    BYPASS = 2  # it is always passed on


class Portion(NamedTuple):
    """The bytes that a request asks for, counted from the start of its object. They may run on into later slices."""

    start: int
    size: int
    caching: Caching = Caching.NORMAL


class Portions(NamedTuple):
    """The `Portion` of each request, as columns."""

    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    caching: NDArray[np.uint8]

    def are_prefixes(self) -> bool:
        """Returns whether every request is an ordinary one from its object's first byte, as where sizes vary."""
        return not (self.starts.any() or self.caching.any())

    def with_whole_objects(self, places: NDArray[np.intp], sizes: NDArray[np.int64]) -> "Portions":
        """Inserts ordinary requests for whole objects of these sizes."""
        caching = np.insert(self.caching, places, Caching.NORMAL)
        return Portions(np.insert(self.starts, places, 0), np.insert(self.sizes, places, sizes), caching)

    def at(self, places: slice | NDArray[np.intp], object_sizes: NDArray[np.int64]) -> list[Portion | None]:
        """Returns the portions at these places, with None for an ordinary request for its whole object."""
        starts, sizes, caching = (column[places] for column in self)
        portions: list[Portion | None] = [None] * len(sizes)
        rows = np.flatnonzero((starts > 0) | (sizes != object_sizes) | (caching > 0))
        rules = map(list(Caching).__getitem__, caching[rows].tolist())
        for row, portion in zip(
            rows.tolist(), map(Portion, starts[rows].tolist(), sizes[rows].tolist(), rules), strict=True
        ):
            portions[row] = portion
        return portions


class Slices(NamedTuple):
    """The place of each object in its file. An object that is not a slice is a whole file."""

    size: int  # the bytes of every slice but a file's last
    offsets: NDArray[np.int64]
    file_sizes: NDArray[np.int64]
    following: NDArray[np.int32]  # the file's next slice, or -1 if nobody asks for it

    def renumbered(self, old: NDArray[np.intp], new: NDArray[np.int32]) -> "Slices":
        """Returns the slices under new object ids.

        `old` holds the former id of each object, and `new` is its inverse.
        """
        following = self.following[old]
        return Slices(self.size, self.offsets[old], self.file_sizes[old], np.where(following < 0, -1, new[following]))

    def counts(self, starts: NDArray[np.int64], sizes: NDArray[np.int64]) -> NDArray[np.int64]:
        """Counts the slices that each of these portions needs."""
        return np.asarray((starts + sizes - 1) // self.size + 1)

    def needed(self, firsts: NDArray[np.int32], counts: NDArray[np.int64]) -> NDArray[np.int32]:
        """Lists the slices of one request after another, given each request's first slice and its count of slices."""
        needed = np.repeat(firsts, counts)
        places, left = np.cumsum(counts) - counts, counts - 1
        while (is_longer := left > 0).any():
            places, left = places[is_longer] + 1, left[is_longer] - 1
            needed[places] = self.following[needed[places - 1]]
        return needed


def split(obj: int, portion: Portion, sizes: Sequence[int], slices: Slices | None) -> list[tuple[int, Portion]]:
    """Splits a request's portion into one for each slice that it needs."""
    start, left, caching = portion
    pieces = []
    while start + left > sizes[obj]:
        assert slices
        piece = Portion(start, sizes[obj] - start, caching)
        pieces.append((obj, piece))
        obj, start, left = int(slices.following[obj]), 0, left - piece.size
    return [*pieces, (obj, Portion(start, left, caching))]


def runs(firsts: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Joins the ranges that begin at `firsts` and have `counts` numbers."""
    return np.asarray(np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum()))
