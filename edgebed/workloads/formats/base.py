"""What a trace reader gives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Entry(NamedTuple):
    line: int
    obj: str
    time: float | None = None
    size: int | None = None
    cell: int | None = None
    client: str | None = None


class Skip(NamedTuple):
    line: int
    reason: str
    damaged: bool = True  # False for a sound line that the format's rule leaves out


class Format:
    """The first line of a reader's docstring is what `edgebed list` shows."""

    def __init__(self, path: Path, columns: Mapping[str, str]) -> None:
        self.path = path
        self.columns = columns
        self.notes: list[str] = []

    def recognises(self, first_lines: Sequence[str]) -> bool:
        raise NotImplementedError

    def entries(self, lines: Iterable[str]) -> Iterator[Entry | Skip]:
        raise NotImplementedError
