"""What a trace reader gives."""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple

from edgebed.workloads.trace.formats.source import TraceText


class TraceEntry(NamedTuple):
    """All entries of one file have the same fields, except that any may lack a size."""

    line: int
    obj: str
    time: float | None = None
    size: int = 0
    cell: int | None = None
    client: str | None = None
    extra: Sequence[str] = ()


class Skip(NamedTuple):
    line: int
    reason: str
    damaged: bool = True  # False for a sound line that the format's rule leaves out


class Fit(IntEnum):
    """How well the start of a file fits a format."""

    NONE = 0
    POSSIBLE = 1
    LIKELY = 2
    SURE = 3


class Format:
    """The first line of a reader's docstring is what `edgebed list` shows."""

    is_binary: ClassVar[bool] = False

    def __init__(self, source: TraceText, columns: Mapping[str, str], extra: Sequence[str]) -> None:
        self.source = source
        self.columns = columns
        self.extra = extra
        self.notes: list[str] = []

    def fit(self) -> Fit:
        raise NotImplementedError

    def entries(self) -> Iterator[TraceEntry | Skip]:
        raise NotImplementedError


class LineFormat(Format):
    """One request on each line, with no header."""

    def entry(self, number: int, line: str) -> TraceEntry | Skip:
        """A ValueError gives the reason for skipping a damaged line."""
        raise NotImplementedError

    def entries(self) -> Iterator[TraceEntry | Skip]:
        for number, line in enumerate(self.source.lines(), 1):
            if line := line.strip():
                try:
                    yield self.entry(number, line)
                except ValueError as fault:
                    if not line.startswith("#"):
                        yield Skip(number, str(fault))

    def sample(self) -> list[str]:
        """The first lines, less empty ones and comments."""
        return [line for line in map(str.strip, self.source.first_lines) if line and not line.startswith("#")]
