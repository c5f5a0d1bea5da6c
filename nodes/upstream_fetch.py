"""One cache's fetch of one object, which any number of requests can follow from its first byte."""

import asyncio
from collections.abc import AsyncIterator, Callable

from edgebed.experiment.caching.hops import NO_ANSWER, Trail
from edgebed.nodes.headers import trail_in
from edgebed.nodes.http_client import Address, Head, Receiver
from edgebed.nodes.http_server import BrokenBody
from edgebed.topologies.network import Host

NOT_HELD = 504


class Flight:
    """It outlives the request that started it, so those who joined get every byte.

    If its server refuses, is dead or breaks off, it asks the origin once.
    """

    def __init__(
        self,
        size: int,
        get: Callable[[Address, Receiver], None],
        on_first_byte: Callable[[Trail], None],
        on_end: Callable[[], None],
    ) -> None:
        self.chunks: list[bytes] = []
        self.trail: Trail | None = None  # known from the first byte on
        self.refused_by: Host | None = None
        self.failure: str | None = None
        self._size = size
        self._get = get
        self._on_first_byte = on_first_byte
        self._on_end = on_end
        self._fallback: Address | None = None
        self._to_skip = 0  # the bytes that had come before a server broke off
        self._has_ended = False
        self._news = asyncio.Event()

    def start(self, steered: Address, origin: Address) -> None:
        self._fallback = origin
        self._get(steered, self)

    def began(self, head: Head) -> None:
        trail = trail_in(head.headers)
        if head.status == NOT_HELD and trail and self._fallback:
            self.refused_by = trail[0].host
        elif head.status != 200:
            self.failure = head.reason or f"HTTP {head.status}"
        elif head.headers.get("content-length") != str(self._size):
            self.failure = "wrong length"
        elif self.trail is None:
            self.trail = trail
            self._announce()
            self._on_first_byte(trail)

    def received(self, chunk: bytes) -> None:
        if self.trail is None or self.failure:
            return
        if self._to_skip:
            chunk, self._to_skip = chunk[self._to_skip :], max(0, self._to_skip - len(chunk))
        if chunk:
            self.chunks.append(chunk)
            self._announce()

    def ended(self, failure: str | None) -> None:
        if self._fallback and not self.failure and (self.refused_by or failure):
            if self.trail is None:
                self.refused_by = self.refused_by or NO_ANSWER
            self._to_skip = sum(map(len, self.chunks))
            origin, self._fallback = self._fallback, None
            self._get(origin, self)
            return
        self._has_ended, self.failure = True, self.failure or failure
        self._announce()
        self._on_end()

    async def first_byte(self) -> Trail | None:
        """None if the fetch failed before it."""
        while self.trail is None and not self._has_ended:
            await self._news.wait()
        return self.trail

    @property
    def is_whole(self) -> bool:
        return self._has_ended and not self.failure

    async def as_it_comes(self) -> AsyncIterator[bytes]:
        passed_on = 0
        while True:
            if passed_on < len(self.chunks):
                passed_on += 1
                yield self.chunks[passed_on - 1]
            elif self.failure:
                raise BrokenBody(self.failure)
            elif self._has_ended:
                return
            else:
                await self._news.wait()

    def _announce(self) -> None:
        self._news.set()
        self._news.clear()
