"""HTTP requests whose first byte takes one round trip: the request rides in the SYN (TCP Fast Open)."""

import asyncio
import errno
import socket
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

import aiohttp
from yarl import URL

from edgebed.linux import TCP_FASTOPEN_CONNECT
from edgebed.nodes.protocol import MAX_LINE, REQUEST_HEADER, path_for

FETCH_ERRORS = (aiohttp.ClientError, asyncio.TimeoutError, OSError)

_PORTS = range(1024, 65536)
_KEEPALIVE_S = 10**6


def fast_open_socket() -> socket.socket:
    sock = socket.socket()
    sock.setsockopt(socket.IPPROTO_TCP, TCP_FASTOPEN_CONNECT, 1)
    return sock


class RotatingPorts:
    """Sockets whose source ports take turns.

    The kernel picks a port for each destination apart. But a switch leads many objects' addresses to one server,
    where two connections from the same port would be one.
    """

    def __init__(self, turn: int) -> None:
        self.turn = turn

    def __call__(self) -> socket.socket:
        sock = fast_open_socket()
        for _ in _PORTS:
            self.turn += 1
            try:
                sock.bind(("", _PORTS[self.turn % len(_PORTS)]))
                return sock
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
        raise OSError(errno.EADDRINUSE, "every port is in use")


class Fetcher:
    def __init__(self, new_socket: Callable[[], socket.socket], keep_alive: bool, patience_s: float) -> None:
        connector = aiohttp.TCPConnector(
            limit=0,
            socket_factory=lambda _: new_socket(),
            force_close=not keep_alive,
            keepalive_timeout=_KEEPALIVE_S if keep_alive else None,
        )
        self._session = aiohttp.ClientSession(
            connector=connector,
            timeout=aiohttp.ClientTimeout(sock_read=patience_s),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            auto_decompress=False,
            max_line_size=MAX_LINE,
            max_field_size=MAX_LINE,
        )

    def get(self, address: tuple[str, int], name: str, tag: str) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        url = URL(f"http://{address[0]}:{address[1]}{path_for(name)}", encoded=True)
        return self._session.get(url, headers={REQUEST_HEADER: tag}, allow_redirects=False)

    async def close(self) -> None:
        await self._session.close()


def reason_for(error: Exception) -> str:
    """What the `status` column says."""
    if isinstance(error, asyncio.TimeoutError):
        return "timeout"
    if isinstance(error, aiohttp.ClientPayloadError):
        return "short body"
    return f"connection failed: {getattr(error, 'strerror', None) or type(error).__name__}"
