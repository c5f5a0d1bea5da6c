"""One cache's fetch of one object, which any number of requests can follow from its first byte."""

import asyncio
from collections.abc import AsyncIterator

from edgebed.nodes.serving import BrokenBody
from edgebed.topologies.network import Host
from edgebed.trail import Trail


class Flight:
    def __init__(self) -> None:
        self.chunks: list[bytes] = []
        self.trail: Trail | None = None  # known from the first byte on
        self.refused_by: Host | None = None
        self.failure: str | None = None
        self._ended = False
        self._news = asyncio.Event()

    def begin(self, trail: Trail) -> None:
        self.trail = trail
        self._announce()

    def add(self, chunk: bytes) -> None:
        self.chunks.append(chunk)
        self._announce()

    def end(self, failure: str | None) -> None:
        self._ended, self.failure = True, failure
        self._announce()

    async def first_byte(self) -> Trail | None:
        """None if the fetch failed before it."""
        while self.trail is None and not self._ended:
            await self._news.wait()
        return self.trail

    async def body(self) -> AsyncIterator[bytes]:
        passed_on = 0
        while True:
            if passed_on < len(self.chunks):
                passed_on += 1
                yield self.chunks[passed_on - 1]
            elif self.failure:
                raise BrokenBody(self.failure)
            elif self._ended:
                return
            else:
                await self._news.wait()

    def _announce(self) -> None:
        self._news.set()
        self._news.clear()
