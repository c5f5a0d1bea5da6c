"""One cache's fetch of one object, which any number of requests can follow from its first byte."""

import asyncio
from collections.abc import AsyncIterator, Callable
from functools import partial
from math import inf

from edgebed.experiment.caching.hops import Hops
from edgebed.nodes.content import Body, Verifier
from edgebed.nodes.fallback import Get, OriginFallback
from edgebed.nodes.headers import copy_in, hops_in
from edgebed.nodes.http_client import Address, Head
from edgebed.nodes.http_server import BrokenBody
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Copy


class UpstreamFetch:
    """One fetch from an upstream server. It outlives the request that started it, so collapsed requests get every byte.

    It verifies the bytes and counts them, and keeps none. `body_of` returns the body of a version of the object.
    `part` is the Range that it asks for, if it asks for one.
    """

    def __init__(
        self,
        now: Callable[[], float],
        body_of: Callable[[int], Body],
        get: Get,
        on_first_byte: Callable[[Hops, Copy], None],
        on_end: Callable[[], None],
        part: range | None = None,
    ) -> None:
        self.verified_bytes = part.start if part else 0  # the offset in the file that has been verified
        self.part = part
        self.hops: Hops | None = None  # known from the first byte on
        self.copy = AGELESS
        self.got_304 = False
        self.refused_by: Host | None = None
        self.failure: str | None = None
        self.started_at = self.began_at = now()
        self._now = now
        self._body_of = body_of
        self._get = get
        self._on_first_byte = on_first_byte
        self._on_end = on_end
        self._has_ended = False
        self._latest_turned_away = -inf
        self._news = asyncio.Event()

    def start(self, steered: Address, origin: Address) -> None:
        self._get(steered, OriginFallback(self._get, origin, self, partial(setattr, self, "refused_by")))

    def began(self, head: Head) -> None:
        self.got_304 = head.status == 304
        copy = copy_in(head.headers)
        body = self._body_of(copy.version)
        part = self.part or range(body.size)
        if head.status not in (206 if self.part else 200, 304):
            self.failure = head.reason or f"HTTP {head.status}"
        elif not self.got_304 and head.headers.get("content-length") != str(len(part)):
            self.failure = "wrong length"
        else:
            self.hops, self.began_at = hops_in(head.headers), self._now()
            self.copy = copy
            self._verifier = Verifier(body, part)
            if self.got_304:  # the cache's expired copy is still good
                self.verified_bytes = part.stop
            self._announce()
            self._on_first_byte(self.hops, copy)

    def received(self, chunk: bytes) -> None:
        if self.failure:
            return
        self.failure = self._verifier.check(chunk)
        if not self.failure:
            self.verified_bytes += len(chunk)
        self._announce()

    def ended(self, failure: str | None) -> None:
        self._has_ended, self.failure = True, self.failure or failure
        self._announce()
        self._on_end()

    async def first_byte(self) -> Hops | None:
        """Waits for the first byte and returns its hops, or None if the fetch failed before it."""
        while self.hops is None and not self._has_ended:
            await self._news.wait()
        return self.hops

    async def turn_to_ask_again(self, now: float) -> None:
        """Waits until the fetch has ended, for a request that was made at `now` and cannot use its copy.

        The latest such request goes first and leads the next fetch, since a copy that is fresh for it is fresh for all.
        """
        self._latest_turned_away = max(self._latest_turned_away, now)
        while not self._has_ended:
            await self._news.wait()
        await asyncio.sleep(0)  # the others may have woken only now
        if now < self._latest_turned_away:
            await asyncio.sleep(0)

    @property
    def is_whole(self) -> bool:
        return self._has_ended and not self.failure

    async def progress(self) -> AsyncIterator[int]:
        """Yields the offset up to which the bytes have come, as it grows. Raises BrokenBody if the fetch fails."""
        reported = 0
        while True:
            if reported < self.verified_bytes:
                reported = self.verified_bytes
                yield reported
            elif self.failure:
                raise BrokenBody(self.failure)
            elif self._has_ended:
                return
            else:
                await self._news.wait()

    def _announce(self) -> None:
        self._news.set()
        self._news.clear()
