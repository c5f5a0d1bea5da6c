"""The interface that every kind of table shares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgebed.common.tables.skips import Skip
from edgebed.common.tables.text import Block, Column, Text, matching


@dataclass
class Rows:
    """Some rows of a table, as columns of text."""

    columns: dict[str, Column]  # text with no space around it. A missing value is ""
    lines: NDArray[np.int64]
    damaged: list[Skip] = field(default_factory=list)  # lines that could not be split
    block: Block | None = None

    def fillers(self) -> set[int]:
        """Returns the empty lines and the comments. If they cannot be read, they are not counted as skipped."""
        if self.block is None:
            return set()
        return set(self.block.numbers[matching(self.block.lines, r'^[\s,;|"]*$|^#')].tolist())


class InputTable:
    """The base class of the tables that are read from users' files.

    A table is read once, in pieces. Its first rows can be looked at before that.
    """

    unit = "line"
    headings: Sequence[str]  # in lower case
    header_line = 0  # the header's line, if the file has one
    delimiter = ""
    notes: Sequence[str] = ()  # what was guessed in splitting it
    may_hold_other_messages = False
    following: "InputTable | None" = None  # once it is read: the rest of the file, if that has other headings

    @cached_property
    def sample(self) -> dict[str, list[str]]:
        """Returns the first rows, by heading."""
        raise NotImplementedError

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        raise NotImplementedError


class TextTable(InputTable):
    """A table whose rows are lines of text, which it splits block by block."""

    def __init__(self, text: Text) -> None:
        self.text, self.head = text, text.head()

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        raise NotImplementedError

    @cached_property
    def sample(self) -> dict[str, list[str]]:
        rows = self.split(self.head, list(dict.fromkeys(self.headings)))
        used = np.flatnonzero(~np.isin(rows.lines, list(rows.fillers())))
        return {name: column.take(used).to_pylist() for name, column in rows.columns.items()}

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        return (self.split(block, wanted) for block in self.text)
