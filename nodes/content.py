"""An object's bytes follow from its name, so the origin stores nothing and the client can verify every body."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache

_BLOCK = 65536


def blocks(name: str, size: int) -> Iterator[bytes]:
    for start in range(0, size, _BLOCK):
        yield hashlib.shake_128(f"{start}:{name}".encode()).digest(min(_BLOCK, size - start))


@lru_cache(4096)
def etag(name: str, size: int) -> str:
    return hashlib.blake2b(f"{size}:{name}".encode(), digest_size=8).hexdigest()


class Verifier:
    """Compares a body with what it should be, piece by piece as it arrives."""

    def __init__(self, name: str, size: int) -> None:
        self.missing = size
        self._blocks = blocks(name, size)
        self._expected = bytearray()

    def accepts(self, chunk: bytes) -> bool:
        if len(chunk) > self.missing:
            return False
        while len(self._expected) < len(chunk):
            self._expected += next(self._blocks)
        matches = self._expected.startswith(chunk)
        del self._expected[: len(chunk)]
        self.missing -= len(chunk)
        return matches
