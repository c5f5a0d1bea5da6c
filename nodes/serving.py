"""Ordinary HTTP for the origin and the caches: GET, HEAD, Range and ETag."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping

from aiohttp import web

from edgebed.fatal import die
from edgebed.nodes.content import etag
from edgebed.nodes.protocol import MAX_LINE, name_in
from edgebed.plan import Plan
from edgebed.schemes.base import ObjectId

Handler = Callable[[web.BaseRequest, ObjectId], Awaitable[web.StreamResponse]]

_BACKLOG = 4096
_KEEPALIVE_S = 10**6


class BrokenBody(Exception):
    """The rest of a body will not come."""


async def listen(plan: Plan, address: tuple[str, int], handler: Handler) -> asyncio.Server:
    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            return web.Response(status=405, headers={"Allow": "GET, HEAD"})
        obj = plan.numbers.get(name_in(request.raw_path) or "")
        if obj is None:
            return web.Response(status=404, text="No such object. Ask for /objects/NAME.\n")
        try:
            return await handler(request, obj)
        except Exception as error:  # aiohttp would answer 500 and go on, with the scheme's state half changed
            die(error)

    server = web.Server(
        handle, access_log=None, max_line_size=MAX_LINE, max_field_size=MAX_LINE, keepalive_timeout=_KEEPALIVE_S
    )
    listener = socket.create_server(address, backlog=_BACKLOG)
    return await asyncio.get_running_loop().create_server(server, sock=listener, backlog=_BACKLOG)


async def respond(
    request: web.BaseRequest, name: str, size: int, body: bytes | AsyncIterator[bytes], extra: Mapping[str, str]
) -> web.StreamResponse:
    """Send as much of the body as the request asks for. An iterator is passed on as it comes."""
    tag = etag(name, size)
    headers = {"Content-Type": "application/octet-stream", "ETag": f'"{tag}"', "Accept-Ranges": "bytes", **extra}
    if any(known.value in (tag, "*") for known in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    part = _asked_part(request, size, headers["ETag"])
    if part is not None and not part:
        return web.Response(status=416, headers={**headers, "Content-Range": f"bytes */{size}"})
    if part:
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    status, part = (206, part) if part else (200, range(size))
    if isinstance(body, bytes):
        return web.Response(status=status, headers=headers, body=body[part.start : part.stop])
    response = web.StreamResponse(status=status, headers=headers)
    response.content_length = len(part)
    try:
        await response.prepare(request)
        if request.method == "GET":
            await _stream(response, body, part)
    except (BrokenBody, ConnectionError):
        # Only a closed connection tells the receiver that its body is short.
        response.force_close()
    return response


def _asked_part(request: web.BaseRequest, size: int, tag: str) -> range | None:
    """None for the whole body. RFC 9110 lets a server ignore a Range that it does not understand."""
    if "Range" not in request.headers or request.headers.get("If-Range", tag) != tag:
        return None
    try:
        return range(size)[request.http_range]
    except ValueError:
        return None


async def _stream(response: web.StreamResponse, chunks: AsyncIterator[bytes], part: range) -> None:
    offset = 0
    async for chunk in chunks:
        if wanted := chunk[max(0, part.start - offset) : part.stop - offset]:
            await response.write(wanted)
        offset += len(chunk)
        if offset >= part.stop:
            return
