"""A minimal HTTP client. On the real clock its own time is part of every measurement, so it has to be fast.

With TCP Fast Open the request rides in the SYN, so the first byte takes one round trip. It leaves before `get` returns.
aiohttp's client takes about 1 ms more for each new connection, and a miss opens one at every cache on its way.
"""

import asyncio
import errno
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import httptools

from edgebed.common.fatal import die
from edgebed.common.linux import linux_version
from edgebed.experiment.plan import Plan
from edgebed.nodes.headers import REQUEST_HEADER, path_for, range_header

Address = tuple[str, int]

_PORTS = (*range(49152, 65536), *range(1024, 49152))  # Wireshark takes many of the lower ones for other protocols
_BUFFER = memoryview(bytearray(2**18))  # shared by all connections, as the parser copies what it passes on
_READS_PER_TURN = 4
_TOO_SOON_S = 1e-3  # the virtual clock would never move on to a timer that only rounding sets apart from now


class Head(NamedTuple):
    """The status line and the headers of a response."""

    status: int
    reason: str
    headers: dict[str, str]  # with names in lower case


class Receiver(Protocol):
    """Takes a response as it comes. `ended` comes exactly once, and never from within `Fetcher.get`."""

    def began(self, head: Head) -> None: ...
    def received(self, chunk: bytes) -> None: ...
    def ended(self, failure: str | None) -> None: ...


class Owner(NamedTuple):
    """A user whose connections no other may take. It closes each one that has been idle for `idle_timeout_s`."""

    number: int
    idle_timeout_s: float


def may_lose_syn_acks(plan: Plan) -> bool:
    """Returns whether a link may lose a SYN-ACK on the real clock.

    Linux then waits 3 s more to repeat a Fast Open answer, unless it can time the second handshake.

    That takes TCP timestamps, and a server that has not closed yet. The virtual clock has timers of its own.
    """
    return not plan.run.is_virtual and (plan.packets_matter or plan.topology.radio is not None)


def client_closes_first(plan: Plan) -> bool:
    """Returns whether the server should wait for its client to close a connection.

    Before Linux 6.10, a last segment that carries a FIN may exceed the congestion window, and save a round trip. A
    server that waits sends no such segment. Waiting costs one packet more, so newer kernels do without it where links
    only delay, and that packet changes no row. The real clock has its own reason, in `may_lose_syn_acks`.
    """
    return may_lose_syn_acks(plan) or (plan.run.is_virtual and (plan.packets_matter or linux_version() < (6, 10)))


class RotatingPorts:
    """Makes sockets, and binds each to the next source port in a rotation.

    The kernel would pick ports for each destination separately. But a switch rewrites many objects' addresses to one
    server, where two connections from the same port would collide. A port that is reused soon may also meet TIME_WAIT.
    Two programs on one host keep to different ports if both have a `step` of 2, and just one has an odd `turn`.
    """

    def __init__(self, turn: int, new_socket: Callable[[], socket.socket] = socket.socket, step: int = 1) -> None:
        self._step = step
        self.turn = turn
        self._new_socket = new_socket

    def __call__(self) -> socket.socket:
        sock = self._new_socket()
        for _ in _PORTS:
            self.turn += self._step
            try:
                sock.bind(("", _PORTS[self.turn % len(_PORTS)]))
                return sock
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
        raise OSError(errno.EADDRINUSE, "every port is in use")


class Fetcher:
    """Sends GET requests and hands each response to its receiver.

    There is no limit on connections, so no request waits for another.
    """

    def __init__(
        self,
        new_socket: Callable[[], socket.socket],
        keep_alive: bool,
        patience_s: float,
        closes_first: bool = False,
        fast_open: bool = True,
    ) -> None:
        self._closing = "" if keep_alive or closes_first else "Connection: close\r\n"
        self.loop = asyncio.get_running_loop()
        self.keep_alive = keep_alive
        self.patience_s = patience_s
        self.fast_open = fast_open
        self.idle: dict[tuple[Address, Owner | None], list[_Connection]] = {}
        self.connections: dict[_Connection, None] = {}  # all that are open, in the order of their opening
        self._new_socket = new_socket
        self._spare: socket.socket | None = None
        self._is_closed = False

    def get(
        self,
        address: Address,
        name: str,
        tag: str,
        receiver: Receiver,
        unless: str | None = None,
        method: str = "GET",
        part: range | None = None,
        owner: Owner | None = None,
        more_patience_s: Callable[[], float] | None = None,
    ) -> None:
        """Sends a request. `more_patience_s` is called only once the usual patience has run out."""
        if self._is_closed:
            return
        headers = f"Host: {address[0]}\r\n{REQUEST_HEADER}: {tag}\r\n{self._closing}"
        condition = f"If-None-Match: {unless}\r\n" if unless else ""
        if part:
            headers += f"Range: {range_header(part)}\r\n"
        request = f"{method} {path_for(name)} HTTP/1.1\r\n{headers}{condition}\r\n"
        try:
            idle = self.idle.get((address, owner))
            connection = idle.pop() if idle else _Connection(self, self._take_socket(), address, owner)
        except OSError as error:
            self.loop.call_soon(receiver.ended, _reason_for(error))
        else:
            connection.ask(request.encode(), receiver, more_patience_s)
        if not self._spare:
            with suppress(OSError):  # the request that needs it will report that
                self._spare = self._take_socket()

    def close(self) -> None:
        """Breaks every connection off, as the end of a process would. Their receivers are not called again."""
        self._is_closed = True
        for connection in list(self.connections):
            connection.close()
        if self._spare:
            self._spare.close()

    def _take_socket(self) -> socket.socket:
        """Returns a socket for a new connection. Each request makes a spare one after it has been sent."""
        sock, self._spare = self._spare, None
        if not sock:
            sock = self._new_socket()
            sock.setblocking(False)
        return sock


class _Connection:
    """One TCP connection of the client. The `on_…` methods are called by the parser."""

    def __init__(self, fetcher: Fetcher, sock: socket.socket, address: Address, owner: Owner | None) -> None:
        fetcher.connections[self] = None
        self._fetcher = fetcher
        self._loop = fetcher.loop
        self._socket = sock
        self._address, self._owner = address, owner
        self._parser: httptools.HttpResponseParser | None = None
        self._receiver: Receiver | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._idle_timer: asyncio.TimerHandle | None = None

    def ask(self, request: bytes, receiver: Receiver, more_patience_s: Callable[[], float] | None) -> None:
        self._receiver, self._unsent, self._more_patience_s = receiver, request, more_patience_s
        self._reason, self._has_begun, self._is_whole = "", False, False
        self._headers: dict[str, str] = {}
        self._last_received_at = self._loop.time()
        if self._idle_timer:
            self._idle_timer.cancel()
        self._write()
        if self._parser is None:
            self._parser = httptools.HttpResponseParser(self)
            self._loop.add_reader(self._socket.fileno(), self._read)
        self._timer = self._timer or self._loop.call_later(self._fetcher.patience_s, self._check_silence)

    def on_status(self, reason: bytes) -> None:
        self._reason += reason.decode("latin-1")

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.decode("latin-1").lower()] = value.decode("latin-1")

    def on_headers_complete(self) -> None:
        assert self._receiver and self._parser
        self._has_begun = True
        self._receiver.began(Head(self._parser.get_status_code(), self._reason, self._headers))

    def on_body(self, chunk: bytes) -> None:
        assert self._receiver
        self._receiver.received(chunk)

    def on_message_complete(self) -> None:
        self._is_whole = True

    def _write(self) -> None:
        try:
            if self._parser:
                sent = self._socket.send(self._unsent)
            elif self._fetcher.fast_open:
                sent = self._socket.sendto(self._unsent, socket.MSG_FASTOPEN, self._address)
            else:
                sent = 0
                self._socket.connect(self._address)
        except BlockingIOError:
            sent = 0
        except OSError as error:
            self._loop.call_soon(self._end, _reason_for(error))
            return
        self._unsent = self._unsent[sent:]
        if self._unsent:  # the rest is sent when the handshake is done
            self._loop.add_writer(self._socket.fileno(), self._write_rest)

    def _write_rest(self) -> None:
        self._loop.remove_writer(self._socket.fileno())
        self._write()

    def _read(self) -> None:
        assert self._parser
        for _ in range(_READS_PER_TURN):
            try:
                size = self._socket.recv_into(_BUFFER)
                if not size or not self._receiver:
                    return self._end("short body" if self._has_begun else "connection closed")
                self._parser.feed_data(_BUFFER[:size])
            except BlockingIOError:
                return None
            except OSError as error:
                return self._end(_reason_for(error))
            except httptools.HttpParserCallbackError as error:
                die(error.__context__ or error)
            except httptools.HttpParserError:
                return self._end("not HTTP")
            if self._is_whole:
                return self._end(None)
            self._last_received_at = self._loop.time()
            if size < len(_BUFFER):
                break
        return None

    def _check_silence(self) -> None:
        self._timer = None
        if self._receiver:
            patience_s = self._fetcher.patience_s + (self._more_patience_s() if self._more_patience_s else 0)
            left_s = self._last_received_at + patience_s - self._loop.time()
            if left_s > _TOO_SOON_S:
                self._timer = self._loop.call_later(left_s, self._check_silence)
            else:
                self._end("timeout")

    def _end(self, failure: str | None) -> None:
        receiver, self._receiver = self._receiver, None
        pools, key = self._fetcher.idle, (self._address, self._owner)
        if self._fetcher.keep_alive and not failure:
            pools.setdefault(key, []).append(self)
            if self._owner:
                self._idle_timer = self._loop.call_later(self._owner.idle_timeout_s, self._end, "idle")
        else:
            if self in pools.get(key, ()):
                pools[key].remove(self)
                if not pools[key]:
                    del pools[key]
            self._loop.call_soon(self.close)  # after those who wait for the body have passed it on
        if receiver:
            receiver.ended(failure)

    def close(self) -> None:
        self._fetcher.connections.pop(self, None)
        for timer in (self._timer, self._idle_timer):
            if timer:
                timer.cancel()
        if self._socket.fileno() >= 0:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.remove_writer(self._socket.fileno())
            self._socket.close()
        self._parser = None  # it refers back to this connection


def _reason_for(error: OSError) -> str:
    """Returns the text for the `status` column of a request whose connection failed."""
    return f"connection failed: {error.strerror}"
