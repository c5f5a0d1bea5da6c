"""The objects' bytes, which follow from a name and a version, or are a user's files.

Any range of a body can be made at any time. So a daemon checks the bytes that it receives, notes that it has them,
and makes them again when it is asked. Its memory does not grow with its cache.
"""

import hashlib
import mimetypes
import zlib
from functools import cache, lru_cache
from pathlib import PurePosixPath
from typing import Protocol

from edgebed.common.errors import RunFailed
from edgebed.experiment.plan import Plan
from edgebed.schemes.base import ObjectId
from edgebed.workloads.listing import BLOCK, File

WRONG_BYTES = "wrong bytes"
FILE_CHANGED = "File changed since the start"

# A generated body is a stamp of its name, followed by this noise, repeated from an offset that the name sets.
_NOISE_BYTES = 1_048_573  # a prime, so that bytes which are a few blocks or segments out of place never match
_NOISE = memoryview(hashlib.shake_128(b"edgebed").digest(_NOISE_BYTES))
_STAMP_BYTES = 16
_ANY_BYTES = "application/octet-stream"
# Python's own table lacks these, or differs from one version to the next.
_TYPES = {
    ".flac": "audio/flac",
    ".gz": "application/gzip",
    ".js": "text/javascript",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4a": "audio/mp4",
    ".m4s": "video/iso.segment",
    ".md": "text/markdown",
    ".mkv": "video/matroska",
    ".mpd": "application/dash+xml",
    ".ogg": "audio/ogg",
    ".ts": "video/mp2t",
    ".vtt": "text/vtt",
    ".webp": "image/webp",
    ".woff2": "font/woff2",
}


class FileChanged(RunFailed):
    """A user's file changed while the run was serving it."""

    def __init__(self, file: File) -> None:
        super().__init__(f"{file.path} has changed or gone since the folder was read. Start again.")


class Body(Protocol):
    """The bytes of one version of one object."""

    size: int

    def read(self, start: int, stop: int) -> bytes:
        """Returns the bytes from `start` up to `stop`, which must not be past the end."""


class GeneratedBody:
    """A body whose bytes are computed from the object's name."""

    def __init__(self, name: str, size: int) -> None:
        self.size = size
        self._stamp = hashlib.blake2b(name.encode(), digest_size=_STAMP_BYTES).digest()
        self._shift = int.from_bytes(self._stamp, "little") % _NOISE_BYTES

    def read(self, start: int, stop: int) -> bytes:
        pieces: list[bytes | memoryview] = [self._stamp[start:stop]]
        offset = max(start, _STAMP_BYTES)
        while offset < stop:
            place = (self._shift + offset) % _NOISE_BYTES
            piece = _NOISE[place : place + stop - offset]
            pieces.append(piece)
            offset += len(piece)
        return b"".join(pieces)


class FileBody:
    """A user's file. `read` raises FileChanged rather than return a byte that the file did not have at the start."""

    def __init__(self, file: File) -> None:
        self.size = file.size
        self._file = file
        # A body comes in pieces that are much smaller than a block, so the latest block is kept.
        self._block_number = -1
        self._block = b""

    def read(self, start: int, stop: int) -> bytes:
        pieces = []
        while start < stop:
            number, place = divmod(start, BLOCK)
            if number != self._block_number:
                self._block = self._read_block(number)
                self._block_number = number
            pieces.append(self._block[place : place + stop - start])
            start = (number + 1) * BLOCK
        return b"".join(pieces)

    def _read_block(self, number: int) -> bytes:
        length = min(BLOCK, self.size - number * BLOCK)
        try:
            with self._file.path.open("rb") as source:
                source.seek(number * BLOCK)
                block = source.read(length)
        except OSError:
            raise FileChanged(self._file) from None
        if len(block) != length or zlib.crc32(block) != self._file.block_crcs[number]:
            raise FileChanged(self._file)
        return block


def body_of(plan: Plan, obj: ObjectId, version: int = 0) -> Body:
    if plan.files:
        return FileBody(plan.files[obj])
    if plan.layout.is_slice(obj):  # one answer may join slices of different versions
        return GeneratedBody(plan.names[obj], plan.wall_file_size(obj))
    return GeneratedBody(f"{version}:{plan.names[obj]}", plan.wall_size(obj))


class Verifier:
    """Compares the bytes that arrive with those of a body, or of the range `part` of it."""

    def __init__(self, body: Body, part: range | None = None) -> None:
        self._body = body
        self._stop = body.size if part is None else part.stop
        self.missing = body.size if part is None else len(part)

    def check(self, chunk: bytes) -> str | None:
        """Checks the next chunk. Returns what is wrong with it, or None if it is right."""
        start = self._stop - self.missing
        try:
            if len(chunk) > self.missing or chunk != self._body.read(start, start + len(chunk)):
                return WRONG_BYTES
        except FileChanged:
            return FILE_CHANGED
        self.missing -= len(chunk)
        return None


@lru_cache(4096)
def etag(plan: Plan, obj: ObjectId, version: int = 0) -> str:
    if version:
        return f"{etag(plan, obj)}-v{version}"
    if plan.files:
        return plan.files[obj].sha256[:16]
    return hashlib.blake2b(f"{plan.wall_file_size(obj)}:{plan.names[obj]}".encode(), digest_size=8).hexdigest()


def content_type(plan: Plan, obj: ObjectId) -> str:
    return _types().get(PurePosixPath(plan.names[obj]).suffix.lower(), _ANY_BYTES) if plan.files else _ANY_BYTES


@cache
def _types() -> dict[str, str]:
    """Returns the media type of each file ending.

    The machine's own table is not used, as it may take .ts for a translation.
    """
    return mimetypes.MimeTypes().types_map[True] | _TYPES
