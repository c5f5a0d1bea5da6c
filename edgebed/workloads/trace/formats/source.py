"""A trace file's content, with its start kept so that every format can look at it."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, islice

from edgebed.common.textfile import Content

_SAMPLE_LINES = 100
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# Windows-1252 leaves five bytes without a meaning. Keeping their numbers keeps different names apart.
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}


class TraceText:
    def __init__(self, content: Content, skip: Callable[[int, str], None]) -> None:
        self.content = content
        self.path = content.path
        self.recoded = 0
        self._skip = skip
        self._lines = content.lines(self._mend)

    @cached_property
    def looks_binary(self) -> bool:
        start = self.content.head.decode(self.content.encoding, "replace")
        # A crash leaves one long run of zeros in a log.
        start = re.sub("\0{64,}", "\0", start)
        return "\0" in start and len(_CONTROL.findall(start)) > len(start) / 25

    @cached_property
    def first_lines(self) -> list[str]:
        return list(islice(self._lines, _SAMPLE_LINES))

    def lines(self) -> Iterator[str]:
        return chain(self.first_lines, self._lines)

    def _mend(self, number: int, line: str) -> str:
        if "\0" in line:
            self._skip(number, "holds binary data")
            return "\n"
        self.recoded += 1
        return line.encode(errors="surrogateescape").decode("latin-1").translate(_WINDOWS)
