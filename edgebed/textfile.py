"""Reads users' text files as a stream, whatever their encoding, line ends or compression."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

from edgebed.errors import BadInput

MAX_LINE = 1_000_000

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: Path) -> Generator[str, None, None]:
    """The file's lines, each ending in a plain newline, except perhaps the last."""
    try:
        with _open(path) as text:
            number = 0
            while line := text.readline(MAX_LINE + 1):
                number += 1
                if len(line) > MAX_LINE or "\0" in line or not line.isascii():
                    _check_line(line, f"{path}, line {number}")
                yield line
    except FileNotFoundError:
        raise BadInput(f"{path}: no such file. Check the path.") from None
    except (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"{path}: cannot be read: {cause}. Give a whole, readable text file.") from None


def _open(path: Path) -> io.TextIOWrapper:
    if path.exists() and not path.is_file():
        raise BadInput(f"{path}: is a folder, pipe or device. Give an ordinary file.")
    with path.open("rb") as raw:
        start = raw.read(8)
    if start.startswith(b"BZh"):
        start = b"BZh9" + start[4:]  # the fourth byte is the block size
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
    with opener(path, "rb") as content:
        encoding = _encoding(content.read(4))
    return io.TextIOWrapper(opener(path, "rb"), encoding, errors="surrogateescape")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"


def _check_line(line: str, where: str) -> None:
    if len(line) > MAX_LINE:
        raise BadInput(f"{where}: is longer than {MAX_LINE:,} characters. Check that this is the right file.")
    if "\0" in line:
        raise BadInput(f"{where}: holds binary data. Give a text file.")
    try:
        line.encode()
    except UnicodeEncodeError:
        raise BadInput(f"{where}: is not UTF-8 text. Save the file as UTF-8.") from None
