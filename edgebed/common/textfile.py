"""Reads users' files as a stream, whatever their encoding, line ends or compression."""

import codecs
import hashlib
import io
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xopen import xopen

from edgebed.common.errors import BadInput

MAX_LINE = 1_000_000

# Given the number and text of a line with a zero byte, or bytes that are not UTF-8. Gives the line to use.
Mend = Callable[[int, str], str]

_HEAD = 4800
_UNPACKERS = ("zlib", "igzip", "lzma", "zstd")  # xopen chooses among libraries, and each has errors of its own
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Content:
    """An open file, unpacked. Read it once, from `stream` or from `lines`."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        self.path, self._file = path, file
        self.head = self._unpacked().read(_HEAD)
        self.encoding = _encoding(self.head[:4])
        self.stream = self._unpacked()

    def _unpacked(self) -> Any:
        """xopen gets no name, so it goes by the content. Only pzstd's files need their ending."""
        self._file.seek(0)
        return xopen(self._file, "rb", threads=0, format="zst" if self.path.suffix == ".zst" else None)

    def share_read(self) -> float:
        return self._file.tell() / os.fstat(self._file.fileno()).st_size

    def lines(self, mend: Mend | None = None) -> Iterator[str]:
        """Each ends in a plain newline, except perhaps the last."""
        # Kept, since the wrapper closes the file when it goes.
        self._text = text = io.TextIOWrapper(self.stream, self.encoding, errors="surrogateescape")
        number = 0
        while line := text.readline(MAX_LINE + 1):
            number += 1
            if len(line) > MAX_LINE:
                raise BadInput(
                    f"{self.path}, line {number}: is longer than {MAX_LINE:,} characters. "
                    "Check that this is the right file."
                )
            if "\0" in line or not (line.isascii() or _is_unicode(line)):
                line = (mend or self._refuse)(number, line)
            yield line

    def _refuse(self, number: int, line: str) -> str:
        if "\0" in line:
            raise BadInput(f"{self.path}, line {number}: holds binary data. Give a text file.")
        raise BadInput(f"{self.path}, line {number}: is not UTF-8 text. Save the file as UTF-8.")


@contextmanager
def opened(path: Path) -> Iterator[Content]:
    with _explaining(path):
        if path.exists() and not path.is_file():
            raise BadInput(f"{path}: is a folder, pipe or device. Give an ordinary file.")
        with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as file:
            yield Content(path, file)


def read_lines(path: Path) -> Generator[str, None, None]:
    """The file's lines, each ending in a plain newline, except perhaps the last."""
    with opened(path) as content:
        yield from content.lines()


def sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with _explaining(path), path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise BadInput(f"{path}: no such file. Check the path.") from None
    except Exception as error:
        is_unpackers = any(name in type(error).__module__ for name in _UNPACKERS)
        if not (is_unpackers or isinstance(error, OSError | UnicodeError | EOFError)):
            raise
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"{path}: cannot be read: {cause}. Give a whole, readable file.") from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"


def _is_unicode(line: str) -> bool:
    try:
        line.encode()
    except UnicodeEncodeError:
        return False
    return True
