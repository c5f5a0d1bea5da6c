"""The columns of a parsed trace."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The columns that only some logs have, by name. NaN is unknown.
Details = dict[str, NDArray[Any]]
OBJECT_SIZE, OFFSET, LIFETIME = "object_size", "offset", "lifetime"
NO_STORE = -1.0  # the lifetime of an answer that no shared cache may keep or give


class RowKind(IntEnum):
    """Says what a row of a trace did with its object."""

    WHOLE = 0  # status 200, though its user may have left before the end
    NOT_MODIFIED = 1
    PARTIAL = 2  # status 206
    WRITE = 3  # a write or a delete, which is not a request


class Writes(NamedTuple):
    """The rows that write or delete an object. A column that the file lacks is empty."""

    objects: NDArray[np.int32]
    sizes: NDArray[np.int64]
    times: NDArray[np.float64]
    lifetimes: NDArray[np.float32]
    after: NDArray[np.int64]  # how many of the requests that are held come before it in the file

    def at(self, kept: NDArray[np.bool_]) -> "Writes":
        return Writes._make(column[kept] if len(column) else column for column in self)


class Named(NamedTuple):
    """A column of text, as numbers into a list of names. Names are numbered in order of first appearance."""

    numbers: NDArray[np.int32]
    names: Sequence[str]

    def at(self, places: NDArray[np.intp] | slice) -> "Named":
        """Returns the column at these places, with only the names that occur there. A slice stands for all places."""
        if isinstance(places, slice):
            return self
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


def narrowed(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns whole numbers from -1 up in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(-1 - int(numbers.max(initial=0))))


def object_sizes_told(sent: NDArray[np.int64], details: Details) -> NDArray[np.int64]:
    """Returns the size that each row gives its object: what was sent, unless the row has the object's own."""
    if OBJECT_SIZE not in details:
        return sent
    return np.where(np.isnan(details[OBJECT_SIZE]), sent, details[OBJECT_SIZE]).astype(np.int64)


def joined(pieces: Sequence[NDArray[np.int64]]) -> NDArray[np.int64]:
    return np.concatenate([np.empty(0, np.int8), *pieces])
