"""A text file as blocks of whole lines."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgebed.common.tables.skips import Skip, Skips
from edgebed.common.tables.values import MISSING
from edgebed.common.textfile import MAX_LINE, OpenFile, too_long

# In characters. Blocks start small, so that a wrong file is refused quickly, and double.
FIRST_BLOCK, LARGEST_BLOCK = 2**16, 2**21

Column = Any  # a pyarrow array, which has no type annotations
Mask = NDArray[np.bool_]

_HEAD_LINES, _HEAD_BYTES = 1000, 2**22
_HOLE = "\0" * 16  # a crash or a rotation leaves a long run of zeros, and the log goes on after it


def as_mask(column: Column) -> Mask:
    mask: Mask = column.to_numpy(zero_copy_only=False)
    return mask


def matching(column: Column, pattern: str) -> Mask:
    return as_mask(pc.match_substring_regex(column, pattern))


def are_unknown(column: Column) -> Mask:
    """Applies the rule of `is_unknown` to a column whose cells have no space around them."""
    if (pc.min(pc.binary_length(column)).as_py() or 0) > max(map(len, MISSING)):
        return np.zeros(len(column), bool)
    return as_mask(pc.is_in(pc.ascii_lower(column), pa.array(MISSING)))


def groups_in(column: Column, pattern: str) -> dict[str, Column]:
    """Returns each of the pattern's groups as a column. Its cell is empty where the pattern does not match."""
    parts = pc.extract_regex(column, pattern)
    return {group.name: pc.struct_field(parts, group.name).fill_null("") for group in parts.type}


def joined(columns: list[Column]) -> Column:
    return columns[0] if len(columns) == 1 else pc.utf8_trim_whitespace(pc.binary_join_element_wise(*columns, " "))


class Block:
    """Holds some lines of a file in UTF-8, each with its newline. `first` is the number of the first."""

    def __init__(self, data: bytes, first: int) -> None:
        self.data, self.first = data, first

    @cached_property
    def offsets(self) -> NDArray[np.int32]:
        return np.concatenate([[0], np.flatnonzero(np.frombuffer(self.data, np.uint8) == 10) + 1]).astype(np.int32)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def numbers(self) -> NDArray[np.int64]:
        return np.arange(self.first, self.first + len(self))

    @cached_property
    def lines(self) -> Column:
        """Returns the lines, without space around them."""
        whole = pa.StringArray.from_buffers(len(self), pa.py_buffer(self.offsets), pa.py_buffer(self.data))
        return pc.utf8_trim_whitespace(whole)

    def texts(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def part(self, start: int, end: int | None = None) -> "Block":
        """Returns the lines from `start` to before `end`, which are numbers of the file's lines."""
        low, high = np.clip([start - self.first, len(self) if end is None else end - self.first], 0, len(self))
        return Block(self.data[self.offsets[low] : self.offsets[high]], self.first + int(low))

    def without(self, emptied: Mask) -> "Block":
        """Returns a block in which these lines are empty, so that the others keep their numbers."""
        kept = np.repeat(~emptied, np.diff(self.offsets))
        kept[self.offsets[1:] - 1] = True
        return Block(np.frombuffer(self.data, np.uint8)[kept].tobytes(), self.first)

    def __add__(self, following: "Block") -> "Block":
        return Block(self.data + following.data, self.first)


class Text:
    """Iterates over the blocks of a file that have not been read yet."""

    def __init__(self, content: OpenFile, skips: Skips) -> None:
        self.path, self._content, self._skips = content.path, content, skips
        self._rest = self._blocks()
        self._unread: list[Block] = []

    def __iter__(self) -> "Text":
        return self

    def __next__(self) -> Block:
        return self._unread.pop() if self._unread else next(self._rest)

    def unread(self, block: Block) -> None:
        self._unread.append(block)

    def head(self) -> Block:
        """Returns the next lines, and leaves them unread."""
        blocks: list[Block] = []
        while sum(map(len, blocks)) < _HEAD_LINES and sum(len(block.data) for block in blocks) < _HEAD_BYTES:
            block = next(self, None)
            if block is None:
                break
            blocks.append(block)
        self._unread += reversed(blocks)
        head = Block(b"".join(block.data for block in blocks), blocks[0].first if blocks else 1)
        return head.part(head.first, head.first + _HEAD_LINES)

    def _blocks(self) -> Iterator[Block]:
        size, number, begun = FIRST_BLOCK, 1, ""
        while text := begun + (read := self._content.text.read(size)):
            if "\0" in text:
                text = re.sub(f"{_HOLE}\0*", _HOLE, text)
            end = text.rfind("\n") + 1 if read else len(text)
            whole, begun = text[:end], text[end:]
            if whole:
                block = Block(self._mended(whole if read else f"{whole}\n", number).encode(), number)
                for place in np.flatnonzero(np.diff(block.offsets) > MAX_LINE).tolist():
                    if len(block.lines[place].as_py()) > MAX_LINE:
                        raise too_long(self.path, number + place)
                number += len(block)
                yield block
            if len(begun) > MAX_LINE:
                raise too_long(self.path, number)
            size = min(2 * size, LARGEST_BLOCK)

    def _mended(self, text: str, first: int) -> str:
        text = text.replace("\ufeff", "")  # files that were joined keep their marks
        if "\0" not in text:
            return text
        lines = text.split("\n")
        for place, line in enumerate(lines):
            if "\0" in line:
                cut_short, _, rest = line.lstrip("\0").rpartition(_HOLE)
                if cut_short or "\0" in rest:
                    self._skips.add_damaged([Skip(first + place, "holds binary data")])
                lines[place] = "" if "\0" in rest else rest
        self._skips.refuse_if_mostly_damaged(is_at_the_end=False)
        return "\n".join(lines)
