"""Reads users' files as a stream, whatever their encoding, line ends or compression."""

import codecs
import hashlib
import io
import json
import os
import re
import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from xopen import xopen

from edgebed.common.errors import BadInput

MAX_LINE = 1_000_000
MAX_WHOLE_TEXT = 20_000_000

_HEAD = 4800
_UNPACKERS = ("zlib", "igzip", "lzma", "zstd")  # xopen chooses among libraries, and each has errors of its own


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """Decodes one byte. Five have no meaning in Windows-1252, and keep their numbers so that names stay apart."""
    byte = error.object[error.start]
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte), error.start + 1


codecs.register_error("windows-1252", _as_windows_1252)


class OpenFile:
    """An open file, unpacked. Read it once, from `stream` or from `text`."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        self.path, self._file = path, file
        self.head = self._unpacked().read(_HEAD)
        self.encoding = json.detect_encoding(re.sub(rb"\A\0{4,}", b"", self.head))  # a log's rotation may leave zeros
        self.stream = self._unpacked()

    def _unpacked(self) -> Any:
        """Opens the content from its start. xopen gets no name, so only pzstd's files need their ending."""
        self._file.seek(0)
        return xopen(self._file, "rb", threads=0, format="zst" if self.path.suffix == ".zst" else None)

    def share_read(self) -> float:
        return self._file.tell() / os.fstat(self._file.fileno()).st_size

    @cached_property
    def text(self) -> io.TextIOWrapper:
        """Returns the content as text, whose lines end in a plain newline."""
        return io.TextIOWrapper(self.stream, self.encoding, errors="windows-1252")


@contextmanager
def opened(path: Path, copy: Path | None = None) -> Iterator[OpenFile]:
    """Opens a file for reading. If `copy` is given it is read in its place, and messages still name `path`."""
    with (
        explaining(path),
        _ordinary(copy or path).open("rb") as named,
        open(named.fileno(), "rb", closefd=False) as file,
    ):
        yield OpenFile(path, file)


@contextmanager
def pipes_copied(paths: list[Path]) -> Iterator[dict[Path, Path]]:
    """Copies each pipe to a temporary file, so that it can be read more than once."""
    pipes = list(filter(Path.is_fifo, paths))
    if not pipes:
        yield {}
        return
    with tempfile.TemporaryDirectory() as folder:
        copies = {pipe: Path(folder, str(number)) for number, pipe in enumerate(pipes)}
        for pipe, copy in copies.items():
            with explaining(pipe), pipe.open("rb") as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        yield copies


def read_lines(path: Path) -> Generator[str, None, None]:
    """Yields the file's lines. Each ends in a plain newline, except perhaps the last."""
    with opened(path) as content:
        for number, line in enumerate(iter(lambda: content.text.readline(MAX_LINE + 1), ""), 1):
            if len(line) > MAX_LINE:
                raise too_long(path, number)
            if "\0" in line:
                raise BadInput(f"{path}, line {number}: holds binary data. Give a text file.")
            yield line


def whole_text(path: Path) -> str:
    """Reads a file at once. JSON often comes as one line, longer than `read_lines` takes."""
    with opened(path) as content:
        text = content.text.read(MAX_WHOLE_TEXT + 1)
    if len(text) > MAX_WHOLE_TEXT:
        raise BadInput(f"{path}: has over {MAX_WHOLE_TEXT:,} characters. Check that this is the right file.")
    if "\0" in text:
        raise BadInput(f"{path}: holds binary data. Give a text file.")
    return text.replace("\ufeff", "")  # files that were joined keep their byte order marks


def too_long(path: Path, line: int) -> BadInput:
    return BadInput(f"{path}, line {line}: is longer than {MAX_LINE:,} characters. Check that this is the right file.")


def sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with explaining(path), _ordinary(path).open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _ordinary(path: Path) -> Path:
    if path.exists() and not path.is_file():
        raise BadInput(f"{path}: is a folder, pipe or device. Give an ordinary file.")
    return path


@contextmanager
def explaining(path: Path) -> Iterator[None]:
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
