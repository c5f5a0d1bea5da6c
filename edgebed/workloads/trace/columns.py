"""A trace's columns, which grow piece by piece in little memory."""

from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Named(NamedTuple):
    """A column of text, as numbers into a list of names. Names are numbered in order of first appearance."""

    numbers: NDArray[np.int32]
    names: Sequence[str]

    def at(self, places: NDArray[np.intp]) -> "Named":
        """The column at these places, with only the names that occur there."""
        numbers = self.numbers[places]
        first = np.full(len(self.names), len(numbers))
        np.minimum.at(first, numbers, np.arange(len(numbers)))
        order = np.argsort(first)[: np.count_nonzero(first < len(numbers))]
        renumbered = np.zeros(len(self.names), np.int32)
        renumbered[order] = np.arange(len(order))
        return Named(renumbered[numbers], np.array(self.names, object)[order].tolist())

    def texts(self) -> list[str]:
        texts: list[str] = np.array(self.names, object)[self.numbers].tolist()
        return texts


class Naming:
    """A `Named` that is still growing."""

    def __init__(self) -> None:
        self.numbers = array("i")
        self.known: dict[str, int] = {}  # not a defaultdict, which the garbage collector would walk again and again

    def extend(self, names: Iterable[str]) -> None:
        known = self.known
        self.numbers.fromlist([known.setdefault(name, len(known)) for name in names])

    def finish(self) -> Named:
        return Named(np.asarray(self.numbers, np.int32), list(self.known))


def narrowed(numbers: "array[int]") -> NDArray[np.int64]:
    """Whole numbers from 0 up, in the smallest type that holds them."""
    column = np.asarray(numbers)
    return column.astype(np.min_scalar_type(-1 - int(column.max(initial=0))))


def largest_sizes(objects: Named, sizes: NDArray[np.int64]) -> tuple[NDArray[np.int64], int]:
    """Each object's largest size, or 0 if it has none, and how many objects came with several above 0."""
    largest = np.zeros(len(objects.names), sizes.dtype)
    if not len(sizes):
        return largest.astype(np.int64), 0
    np.maximum.at(largest, objects.numbers, sizes)
    smaller = (sizes > 0) & (sizes < largest[objects.numbers])
    return largest.astype(np.int64), int(np.count_nonzero(np.bincount(objects.numbers[smaller])))
