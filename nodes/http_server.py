"""Ordinary HTTP for the origin and the caches: GET, HEAD, Range, and conditions on the ETag."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping

from aiohttp import web

from edgebed.common.fatal import die
from edgebed.experiment.plan import Plan
from edgebed.nodes.content import FILE_CHANGED, FileChanged, body_of, content_type, etag
from edgebed.nodes.headers import MAX_LINE, age_headers, name_in
from edgebed.schemes.base import ObjectId
from edgebed.workloads.content import AGELESS, Copy

Handler = Callable[[web.BaseRequest, ObjectId], Awaitable[web.StreamResponse]]

_BACKLOG = 4096
_WRITE_BYTES = 2**18
_SPARES = 4
_SOON_S = 0.002
_KEEPALIVE_S = 10**12


class BrokenBody(Exception):
    """The rest of a body will not come."""


class Listener:
    """An aiohttp server on one port, which hands each request for a known object to its handler."""

    def __init__(self, plan: Plan, handler: Handler, purge: Handler | None = None) -> None:
        self._plan = plan
        self._handlers = {"GET": handler, "HEAD": handler} | ({"PURGE": purge} if purge else {})
        self._loop = asyncio.get_running_loop()
        self._http = web.Server(
            self._handle,
            access_log=None,
            max_line_size=MAX_LINE,
            max_field_size=MAX_LINE,
            keepalive_timeout=_KEEPALIVE_S,
            tcp_keepalive=False,
        )
        self._spare_protocols: list[web.RequestHandler] = []
        self._answering: set[asyncio.Task[object]] = set()
        self._is_closed = False

    async def open(self, address: tuple[str, int], sock: socket.socket) -> tuple[str, int]:
        """Listens with this new socket, and returns the address that it got."""
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
        sock.listen(_BACKLOG)  # it also fixes how many Fast Open handshakes may be under way
        self._add_spare_protocol()
        new_protocol = self._http if self._plan.clock.is_virtual else self._take_spare_protocol
        self._server = await self._loop.create_server(new_protocol, sock=sock, backlog=_BACKLOG)
        bound: tuple[str, int] = sock.getsockname()
        return bound

    def close(self) -> None:
        """Breaks every connection off, as the end of a process would."""
        self._is_closed = True
        self._server.close()
        for connection in self._http.connections:
            if connection.transport:
                connection.transport.abort()
        for task in self._answering:
            task.cancel()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if self._is_closed:  # its connection was still being accepted
            raise asyncio.CancelledError
        if request.method not in self._handlers:
            return web.Response(status=405, headers={"Allow": ", ".join(self._handlers)})
        obj = self._plan.numbers.get(name_in(request.raw_path) or "")
        if obj is None:
            return web.Response(status=404, text="No such object. Ask for /objects/NAME.\n")
        if self._plan.layout.is_slice(obj):
            obj = self._first_slice(request, obj)
        task = request.task
        self._answering.add(task)
        try:
            return await self._handlers[request.method](request, obj)
        except Exception as error:  # aiohttp would answer 500 and go on, with the scheme's state half changed
            die(error)
        finally:
            self._answering.discard(task)

    def _first_slice(self, request: web.BaseRequest, any_slice: ObjectId) -> ObjectId:
        obj = self._plan.layout.slice_at(any_slice, wanted_bytes(request, self._plan, any_slice).start)
        return any_slice if obj is None else obj

    def _take_spare_protocol(self) -> web.RequestHandler:
        """Returns a protocol for a new connection.

        On the real clock protocols are made ahead, so that a new connection does not wait for one.
        """
        self._loop.call_later(_SOON_S, self._add_spare_protocol)
        return self._spare_protocols.pop() if self._spare_protocols else self._http()

    def _add_spare_protocol(self) -> None:
        if len(self._spare_protocols) < _SPARES and not self._plan.clock.is_virtual:
            self._spare_protocols.append(self._http())


class Answer:
    """The response to one request, with as much of the body as that asks for. It can be made before the bytes come."""

    def __init__(
        self, request: web.BaseRequest, plan: Plan, obj: ObjectId, copy: Copy = AGELESS, now: float = 0.0
    ) -> None:
        tag, size = etag(plan, obj, copy.version), plan.wall_file_size(obj)
        headers = {"Content-Type": content_type(plan, obj), "ETag": f'"{tag}"', "Accept-Ranges": "bytes"}
        if copy is not AGELESS:
            headers |= age_headers(copy, now)
        status, part = 200, _asked_part(request, size, headers["ETag"])
        if "If-Match" in request.headers and not any(
            known.value in (tag, "*") and not known.is_weak for known in request.if_match or ()
        ):
            status, part = 412, range(0)
        elif "If-None-Match" in request.headers and any(
            known.value in (tag, "*") for known in request.if_none_match or ()
        ):
            status, part = 304, range(0)
        elif part is None:
            part = range(size)
        elif part:
            status, headers["Content-Range"] = 206, f"bytes {part.start}-{part.stop - 1}/{size}"
        else:
            status, headers["Content-Range"] = 416, f"bytes */{size}"
        if status != 304:  # in a 304, Content-Length would have to be the whole object's
            headers["Content-Length"] = str(len(part))
        self._request = request
        self._body = body_of(plan, obj, copy.version)
        self._part = part
        self._response = web.Response(status=status, headers=headers)

    async def held(self, extra_headers: Mapping[str, str], write_bytes: int = _WRITE_BYTES) -> web.StreamResponse:
        """Answers with a body that this node has whole."""
        if len(self._part) > write_bytes:
            return await self.streamed(_in_steps(self._part, write_bytes), extra_headers)
        try:
            self._response.body = self._body.read(self._part.start, self._part.stop)
        except FileChanged:
            return web.Response(status=500, reason=FILE_CHANGED)
        self._response.headers.extend(extra_headers)
        return self._response

    async def streamed(self, progress: AsyncIterator[int], extra_headers: Mapping[str, str]) -> web.StreamResponse:
        """Answers with a body as it comes. `progress` yields the offset up to which this node has it."""
        response = web.StreamResponse(status=self._response.status, headers=self._response.headers)
        response.headers.extend(extra_headers)
        try:
            await response.prepare(self._request)
            if self._part and self._request.method == "GET":
                await self._write_body(response, progress)
        except (BrokenBody, FileChanged, ConnectionError):
            # Only a closed connection tells the receiver that its body is short.
            response.force_close()
        return response

    async def _write_body(self, response: web.StreamResponse, progress: AsyncIterator[int]) -> None:
        sent = self._part.start
        async for available in progress:
            while sent < min(available, self._part.stop):
                stop = min(available, self._part.stop, sent + _WRITE_BYTES)
                await response.write(self._body.read(sent, stop))
                sent = stop
            if sent == self._part.stop:
                return
        raise BrokenBody("short body")


def wanted_bytes(request: web.BaseRequest, plan: Plan, obj: ObjectId) -> range:
    """Returns the bytes of the object's file that the request is about."""
    size = plan.wall_file_size(obj)
    if "Range" not in request.headers:
        return range(size)
    return _asked_part(request, size, f'"{etag(plan, obj)}"') or range(size)


def _asked_part(request: web.BaseRequest, size: int, tag: str) -> range | None:
    """Returns the range that is asked for, or None for the whole body.

    RFC 9110 lets a server ignore a Range that it does not understand.
    """
    if "Range" not in request.headers or request.method == "HEAD" or request.headers.get("If-Range", tag) != tag:
        return None
    try:
        part = request.http_range
    except ValueError:
        return None
    # aiohttp reads "the last 0 bytes" as "from byte 0 on".
    return range(0) if part.start == 0 and "=-" in request.headers["Range"] else range(size)[part]


async def _in_steps(part: range, step: int) -> AsyncIterator[int]:
    for start in part[::step]:
        yield start + step
        await asyncio.sleep(0)  # lets other requests in
