"""Locates objects and ranges in the files that an emulation serves. Offsets are real bytes, after `size_scale`."""

from collections.abc import Sequence

from edgebed.common.ranges import Caching, Portion, Slices, split
from edgebed.schemes.base import ObjectId, Request


class Layout:
    """Maps objects and portions to ranges of the files that are served.

    On the wire a slice is a range of its file, and has that file's name.
    """

    def __init__(self, names: Sequence[str], sizes: Sequence[int], slices: Slices | None, size_scale: float) -> None:
        self._names, self._sizes, self._slices, self._scale = names, sizes, slices, size_scale
        self.slice_size = self.scaled(slices.size) if slices else 0
        self._by_start = {(names[obj], self.extent(obj).start): obj for obj in range(len(names))} if slices else {}

    def scaled(self, size: int) -> int:
        return max(1, round(size * self._scale))

    def is_slice(self, obj: ObjectId) -> bool:
        return self._slices is not None and bool(self._slices.file_sizes[obj] > self._slices.size)

    def extent(self, obj: ObjectId) -> range:
        """Returns the range that an object takes up in its file."""
        start = int(self._slices.offsets[obj]) // self._slices.size * self.slice_size if self._slices else 0
        return range(start, start + self.scaled(self._sizes[obj]))

    def sliced_file_size(self, obj: ObjectId) -> int:
        assert self._slices
        whole_slices, rest = divmod(int(self._slices.file_sizes[obj]) - 1, self._slices.size)
        return whole_slices * self.slice_size + self.scaled(rest + 1)

    def range_of(self, obj: ObjectId) -> range | None:
        """Returns the Range that asks for this object, or None if it is a whole file."""
        return self.extent(obj) if self.is_slice(obj) else None

    def slice_at(self, obj: ObjectId, offset: int) -> ObjectId | None:
        """Returns the slice of the same file that has this byte, or None if no request of the workload needs it."""
        return self._by_start.get((self._names[obj], offset - offset % self.slice_size))

    def later_slices(self) -> set[ObjectId]:
        return set(self._slices.following.tolist()) - {-1} if self._slices else set()

    def range_for(self, request: Request) -> range | None:
        """Returns the Range that a user sends, or None if it asks for the whole file."""
        obj = request.obj
        if not request.portion and not self.is_slice(obj):
            return None
        pieces = split(obj, request.portion or Portion(0, request.size), self._sizes, self._slices)
        first, (last_obj, last_piece) = self.extent(obj), pieces[-1]
        last = self.extent(last_obj)
        start = min(first.start + round(pieces[0][1].start * self._scale), first.stop - 1)
        stop = max(last.start + self.scaled(last_piece.start + last_piece.size), start + 1)
        file_size = self.sliced_file_size(obj) if self.is_slice(obj) else first.stop
        return None if stop - start == file_size else range(start, stop)

    def portion_for(self, obj: ObjectId, wanted: range, caching: Caching) -> Portion | None:
        """Converts a range of real bytes to a portion in the scenario's sizes. `obj` holds the range's first byte."""
        extent, size = self.extent(obj), self._sizes[obj]
        if wanted == extent and caching is Caching.NORMAL:
            return None
        if self.is_slice(obj):
            offsets = range(wanted.start - wanted.start % self.slice_size, wanted.stop, self.slice_size)
            if any(self.slice_at(obj, offset) is None for offset in offsets):  # only in the shell
                return Portion(0, size, Caching.BYPASS)
        start = min(round((wanted.start - extent.start) / self._scale), size - 1)
        length, rest = max(1, round(len(wanted) / self._scale)), size - start
        return Portion(start, max(length, rest + 1) if wanted.stop > extent.stop else min(length, rest), caching)
