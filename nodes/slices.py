"""Puts one answer together from several slices, each of which a cache may hold or have to fetch."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import NamedTuple

from edgebed.experiment.caching.hops import Hops
from edgebed.nodes.http_server import BrokenBody
from edgebed.nodes.upstream_fetch import UpstreamFetch
from edgebed.workloads.content import AGELESS, Copy


class Found(NamedTuple):
    """The result of a cache's lookup of one object or slice, as of its first byte."""

    hops: Hops
    copy: Copy = AGELESS
    fetch: UpstreamFetch | None = None  # the fetch that brings the bytes, or None on a hit
    failure: str | None = None


def pieces_of(wanted: range, slice_size: int) -> list[range]:
    """Cuts a range at the bounds of the slices."""
    starts = range(wanted.start - wanted.start % slice_size, wanted.stop, slice_size)
    return [range(max(start, wanted.start), min(start + slice_size, wanted.stop)) for start in starts]


async def sliced_progress(
    first: Found, pieces: list[range], look_up: Callable[[range], Awaitable[Found]]
) -> AsyncGenerator[int, None]:
    """Yields the offset up to which the cache has the pieces. `first` is what it found for the first of them.

    Each slice is looked up once the one before has come, however slowly the user takes the bytes.
    """
    news: asyncio.Queue[int | Exception] = asyncio.Queue()

    async def gather() -> None:
        try:
            for piece in pieces:
                lookup = first if piece is pieces[0] else await look_up(piece)
                if lookup.failure:
                    raise BrokenBody(lookup.failure)
                if lookup.fetch:
                    async for offset in lookup.fetch.progress():
                        news.put_nowait(offset)
                news.put_nowait(piece.stop)
        except Exception as error:  # the answer's own task raises it
            news.put_nowait(error)

    gathering = asyncio.ensure_future(gather())
    try:
        while not isinstance(latest := await news.get(), Exception):
            yield latest
        raise latest
    finally:
        gathering.cancel()
