"""Decides which bytes each request of a trace moves, and cuts large objects into slices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey
from edgebed.common.units import BYTES
from edgebed.workloads.base import DEFAULT_SIZE, Changes
from edgebed.workloads.ranges import Caching, Portions, Slices
from edgebed.workloads.trace.columns import LIFETIME, NO_STORE, OFFSET, Kind
from edgebed.workloads.trace.excerpt import Excerpt

DEFAULT_SLICE = 1_000_000
MAX_SLICES = 50_000_000

_Sizes = NDArray[np.int64]


class Replay:
    """The requests of an excerpt as they will run. A file is one of the log's objects, before it is sliced."""

    def __init__(self, excerpt: Excerpt, default_size: int | None, slice_size: int | None) -> None:
        self.objects, self.names = excerpt.objects
        self.sizes = _file_sizes(excerpt, default_size)
        self.catalogue_bytes = _total(self.sizes)
        self.portions: Portions | None = None
        self.slices: Slices | None = None
        self.notes: list[str] = []
        self._files = np.arange(len(self.sizes))  # by object
        self._excerpt = excerpt

        offsets = excerpt.details.get(OFFSET)
        if offsets is not None and not np.isnan(offsets).all():
            slice_size = slice_size or DEFAULT_SLICE
        is_sliced = slice_size is not None and self.sizes.max() > slice_size
        if is_sliced or excerpt.has_parts:
            self.portions = self._portions(slice_size if is_sliced else None)
        if is_sliced:
            self._slice(slice_size)

    def _portions(self, slice_size: int | None) -> Portions:
        excerpt, sizes = self._excerpt, self.sizes[self.objects]
        offsets = excerpt.details.get(OFFSET, np.full(len(sizes), np.nan))
        starts = np.nan_to_num(np.where(offsets < 0, sizes + offsets, offsets)).astype(np.int64).clip(0, sizes - 1)
        # No range has 0 bytes, so a user who left before the body gets one.
        sent = np.where(excerpt.sent < 0, sizes - starts, excerpt.sent).clip(1, sizes - starts)

        is_unplaced = (excerpt.kinds == Kind.PARTIAL) & np.isnan(offsets)
        has_whole_copy = excerpt.has_whole_size[self.objects]
        is_unplaced &= ~has_whole_copy | (sent < sizes)
        caching = np.zeros(len(sizes), np.uint8)
        if slice_size:
            has_whole_copy &= sizes <= slice_size
        else:  # a cache finishes a download that its user has given up, unless much of it is left
            caching[sizes - sent > DEFAULT_SLICE] = Caching.HIT_ONLY
        ...
