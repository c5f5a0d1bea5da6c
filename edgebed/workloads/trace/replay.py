"""Decides which bytes each request of a trace moves, and cuts large objects into slices."""

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey
from edgebed.common.ranges import Caching, Portions, Slices, runs
from edgebed.common.units import BYTES
from edgebed.workloads.base import DEFAULT_SIZE, Changes, chunks
from edgebed.workloads.trace.columns import LIFETIME, NO_STORE, OBJECT_SIZE, OFFSET, RowKind
from edgebed.workloads.trace.excerpt import Excerpt

DEFAULT_SLICE = 1_000_000
MAX_SLICES = 50_000_000

_Integers = NDArray[np.int64]


class Replay:
    """The requests of an excerpt as they will run. A file is one of the log's objects, before it is sliced."""

    def __init__(self, excerpt: Excerpt, default_size: int | None, slice_size: int | None) -> None:
        self._excerpt = excerpt
        self.objects, self.names = excerpt.objects
        self.lifetimes = excerpt.lifetimes()
        self.portions: Portions | None = None
        self.slices: Slices | None = None
        self.notes: list[str] = []
        self.sizes = self._file_sizes(default_size)
        self.catalogue_bytes = int(self.sizes.sum(dtype=np.float64))
        self._files: _Integers | None = None  # the file of each slice

        if slice_size is None and not np.isnan(excerpt.details.get(OFFSET, np.nan)).all():
            slice_size = DEFAULT_SLICE
        if slice_size and self.sizes.max() > slice_size:
            self._cut_into_slices(self._portions(slice_size), slice_size)
        elif self._may_have_portions():
            portions = self._portions(slice_size)
            if portions.caching.any() or (portions.sizes != self.sizes[self.objects]).any():
                self.portions = portions

    def logged_bytes(self) -> int | None:
        """Adds up the bodies that the log records. Returns None if it has no sizes."""
        sent = self._excerpt.sent
        return int(sent.sum(dtype=np.float64, where=sent > 0)) if self._excerpt.sizes.any() else None

    def replayed_bytes(self) -> int:
        """Adds up the bodies that users will get."""
        total = 0.0
        for chunk in chunks(len(self.objects)):
            sizes = self.portions.sizes[chunk] if self.portions else self.sizes[self.objects[chunk]]
            total += sizes.sum(dtype=np.float64, where=self._excerpt.kinds[chunk] != RowKind.NOT_MODIFIED)
        return int(total)

    def changes(self, times: NDArray[np.float64]) -> Changes | None:
        """Returns the writes. One to a file changes each of its slices."""
        changes = self._excerpt.changes(times)
        if changes is None or self._files is None:
            return changes
        firsts, stops = (np.searchsorted(self._files, changes.objects, side) for side in ("left", "right"))
        counts = stops - firsts
        objects = runs(firsts, counts).astype(np.int32)
        return Changes(np.repeat(changes.times, counts), objects, np.repeat(changes.lifetimes, counts))

    def _file_sizes(self, default_size: int | None) -> _Integers:
        excerpt, sizes = self._excerpt, self._excerpt.sizes.copy()
        if sizes.any() and not sizes.all():
            if default_size is None:  # a file that was only ever sent with no body is empty, and not of unknown size
                empty = self.objects[excerpt.sent == 0]
                sizes[empty] = np.maximum(sizes[empty], 1)
            if unsized := np.count_nonzero(sizes == 0):
                self.notes.append(f"objects with no size above 0, given workload.size: {unsized:,}")
        return np.where(sizes > 0, sizes, default_size or DEFAULT_SIZE)

    def _may_have_portions(self) -> bool:
        """Returns whether any request may be for a part of its object.

        Most traces have none, and this tells so in little memory.
        """
        excerpt = self._excerpt
        if LIFETIME in excerpt.details or self.lifetimes is not None or (excerpt.kinds == RowKind.PARTIAL).any():
            return True
        for chunk in chunks(excerpt.count):
            sent = excerpt.sent[chunk]
            if ((sent >= 0) & (sent < self.sizes[self.objects[chunk]])).any():
                return True
        return False

    def _portions(self, slice_size: int | None) -> Portions:
        """Finds each request's bytes in its file."""
        excerpt, file_sizes = self._excerpt, self.sizes[self.objects]
        offsets = excerpt.details.get(OFFSET, np.full(excerpt.count, np.nan))
        starts = np.nan_to_num(offsets).astype(np.int64).clip(0, file_sizes - 1)
        # No range has 0 bytes, so a user who left before the body gets one.
        sizes = np.where(excerpt.sent < 0, file_sizes, excerpt.sent).clip(1, file_sizes - starts)

        caching = np.zeros(excerpt.count, np.uint8)
        if slice_size is None:  # a cache finishes a download that its user has given up, unless much of it is left
            caching[file_sizes - sizes > DEFAULT_SLICE] = Caching.HIT_ONLY
        if self.lifetimes is not None:
            caching[self.lifetimes < 1] = Caching.HIT_ONLY

        # Nobody knows which bytes these are, so only a whole copy surely has them.
        is_size_known = self._have_known_sizes()[self.objects]
        lacks_offset = (excerpt.kinds == RowKind.PARTIAL) & np.isnan(offsets) & ~(is_size_known & (sizes == file_sizes))
        can_be_whole = is_size_known & (file_sizes <= (slice_size or np.inf))
        caching[lacks_offset] = np.where(can_be_whole[lacks_offset], Caching.HIT_ONLY, Caching.BYPASS)
        is_private = excerpt.details.get(LIFETIME, np.zeros(excerpt.count)) == NO_STORE
        caching[is_private] = Caching.BYPASS

        # A scheme that places ahead must not spend room on a file that no request could bring.
        is_ever_kept = np.bincount(self.objects[caching == Caching.NORMAL], minlength=len(self.sizes)) > 0
        caching[~is_ever_kept[self.objects]] = Caching.BYPASS

        if count := np.count_nonzero((excerpt.kinds == RowKind.WHOLE) & (sizes < file_sizes)):
            self.notes.append(f"answers that are shorter than their object, replayed as its start: {count:,}")
        if count := np.count_nonzero(lacks_offset):
            self.notes.append(f"parts with no offset, which hit only on a whole copy: {count:,}. Log Content-Range")
        if count := np.count_nonzero(is_private):
            self.notes.append(f"requests that the log says may not be cached: {count:,}")
        return Portions(starts, sizes, caching)

    def _have_known_sizes(self) -> NDArray[np.bool_]:
        """Returns, for each file, whether its size is more than that of its largest part."""
        excerpt = self._excerpt
        whole_sizes = np.where(excerpt.kinds == RowKind.WHOLE, excerpt.sent, 0)
        whole_sizes = np.fmax(whole_sizes, excerpt.details.get(OBJECT_SIZE, 0))
        return np.bincount(self.objects[whole_sizes >= self.sizes[self.objects]], minlength=len(self.sizes)) > 0

    def _cut_into_slices(self, portions: Portions, slice_size: int) -> None:
        """Makes an object of each slice that some request needs."""
        file_sizes = self.sizes
        starts, sizes, caching = portions
        sizes = np.where(self._excerpt.kinds == RowKind.NOT_MODIFIED, np.minimum(sizes, slice_size), sizes)

        # Number the slices of all files, one file after another, and keep those numbers that a request covers.
        slice_counts = (file_sizes - 1) // slice_size + 1
        file_starts = np.cumsum(slice_counts) - slice_counts
        firsts = file_starts[self.objects] + starts // slice_size
        stops = file_starts[self.objects] + (starts + sizes - 1) // slice_size + 1
        order = np.argsort(firsts, kind="stable")
        covered = np.maximum.accumulate(stops[order])
        new_firsts = np.maximum(firsts[order], np.concatenate([[0], covered[:-1]]))
        count = int((covered - new_firsts).sum())
        if count > MAX_SLICES:
            raise BadKey("workload.slice", f"makes {count:,} slices, and the limit is {MAX_SLICES:,}. Raise it.")
        numbers = runs(new_firsts, covered - new_firsts)

        self._files = files = np.searchsorted(file_starts, numbers, "right") - 1
        offsets = (numbers - file_starts[files]) * slice_size
        is_followed = np.append((np.diff(numbers) == 1) & (np.diff(files) == 0), False)
        following = np.where(is_followed, np.arange(1, count + 1), -1).astype(np.int32)
        self.slices = Slices(slice_size, offsets, file_sizes[files], following)
        self.portions = Portions(starts % slice_size, sizes, caching)
        self.objects = np.searchsorted(numbers, firsts).astype(np.int32)
        self.names = np.array(self.names, object)[files].tolist()
        self.sizes = np.minimum(file_sizes[files] - offsets, slice_size)
        self.notes.append(
            f"caches keep objects above {BYTES.brief(slice_size)} in slices of that size, which makes {count:,} "
            "objects in all. workload.slice changes that"
        )
