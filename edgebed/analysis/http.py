"""Reads HTTP/1 from a connection whose bytes are in order, but of which the capture may lack some."""

import re
from collections import Counter
from dataclasses import dataclass
from sys import intern

from edgebed.analysis.files import Interface
from edgebed.analysis.segments import SYN, Segment
from edgebed.nodes.headers import REQUEST_HEADER

_RESPONSE = b"HTTP/1."
_USUAL_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "CONNECT", "TRACE")
_METHOD = r"[-!#$%&'*+.^_`|~0-9A-Za-z]{1,40}"  # any token, by RFC 9110
_CUT_VERSION = r"(?:H|HT|HTT|HTTP|HTTP/|HTTP/1|HTTP/1\.)?"
# Among other bytes, a rare method counts only with a whole line or a path behind it.
_START = re.compile(
    (
        rf"HTTP/1\.|(?:{'|'.join(_USUAL_METHODS)}) |{_METHOD} +"
        rf"(?:[^\r\n]{{1,65536}} HTTP/1\.\d(?:\r?\n|\r?\Z)|(?:/|http)\S*(?: {_CUT_VERSION})?\Z)"
    ).encode()
)
_UNFINISHED = re.compile(rf"(?:{_CUT_VERSION}|{_METHOD}(?: [!-~]*(?: {_CUT_VERSION})?)?)".encode())
_REQUEST_LINE = re.compile(rf"({_METHOD}) +(?:(\S(?:.*\S)?) +HTTP/1\.\d *$|(\S+) {_CUT_VERSION}$)")
_HEAD_END, _LINE_END = re.compile(rb"\n\r?\n"), re.compile(rb"\n")
_STATUS_LINE = re.compile(r"HTTP/1\.\d (\d{3})")
_SIZE_LINE = re.compile(rb"\s*([0-9a-fA-F]{1,15})\b")
_LENGTH = re.compile(r"[0-9]{1,18}")
_RANGE = re.compile(r"bytes=([0-9]{1,18})-([0-9]{1,18})")
_LONGEST_HEAD = 2**17
_SWITCHING = 101


@dataclass(slots=True, eq=False)
class Exchange:
    """A request and its response, as one interface saw them. Times are the capture's own, in seconds."""

    number: int  # in the order that they were read
    interface: Interface
    asker: bytes
    port: int
    seq: int  # with the asker and its port, it tells the same request on another link
    address: bytes  # the address that the request was sent to
    network: tuple[int, ...]
    host: str
    method: str
    target: str
    tag: str
    sent: float
    part: range | None = None  # the bytes that its Range asks for
    began: float | None = None  # when the response's head had come
    ended: float | None = None
    status: int | None = None
    answerer_mac: bytes = b""
    cache_status: str | None = None  # empty if there is none, and None if that is unknown
    size: int | None = None  # the size of the body that came
    is_whole: bool = False


# What a direction is reading. An Enum's members are slow to look up, and each packet needs several.
_HEAD, _BODY, _CHUNK_SIZE, _CHUNK, _TRAILER, _UNTIL_CLOSE = range(6)
_ADRIFT = 6  # nobody knows where this message ends, so the next must begin a segment
_TEXTS = (_HEAD, _CHUNK_SIZE, _TRAILER)


class Exchanges:
    """Collects the exchanges of one interface."""

    def __init__(self, interface: Interface, exchanges: list[Exchange], flaws: Counter[str]) -> None:
        self.interface = interface
        self.flaws = flaws
        self.exchanges = exchanges
        self._addresses: dict[bytes, bytes] = {}

    def new_readers(self) -> tuple["_Messages", "_Messages"]:
        unanswered: list[Exchange] = []
        return _Messages(self, unanswered), _Messages(self, unanswered)

    def shared(self, address: bytes) -> bytes:
        """Returns the one shared copy of an address, which saves memory."""
        return self._addresses.setdefault(address, address)


class _Messages:
    """Parses the HTTP messages of one direction of a connection. Its first bytes show whether it asks or answers."""

    __slots__ = (
        *("_all", "_answered", "_first", "_is_behind", "_left", "_state", "_text", "_time", "_unanswered"),
        *("_opened_at", "is_understood"),
    )

    def __init__(self, exchanges: Exchanges, unanswered: list[Exchange]) -> None:
        self.is_understood = False
        self._all = exchanges
        self._unanswered = unanswered
        self._state = _HEAD
        self._text = b""  # the text of headers or of a line that has not ended yet
        self._first: tuple[Segment, int, float] | None = None  # where and when it began
        self._left = 0  # the bytes that remain of a body or chunk
        self._answered: Exchange | None = None  # the exchange that the present message answers
        self._time: float | None = None  # the time of the latest bytes
        self._is_behind = False  # whole messages may have been missed
        self._opened_at: float | None = None  # when the connection opened. It is cleared at the first request

    def opened(self, time: float) -> None:
        self._opened_at = time

    def received(self, segment: Segment, skip: int, time: float) -> None:
        self._time = time
        if self._state == _ADRIFT:
            if not _START.match(segment.data, skip):
                return self._drift(segment.size - skip)
            self._end_message(is_whole=self._left <= 0)
        while skip < segment.size:
            if self._state in _TEXTS:
                skip = self._read_text(segment, skip, time)
            else:
                skip += self._read_body(segment.size - skip)
        return None

    def missed(self, size: int) -> None:
        self._time = None
        while size and self._state in (_BODY, _CHUNK, _UNTIL_CLOSE):
            size -= self._read_body(size)
        if size:
            self._is_behind = True
            self._go_adrift()

    def ended(self, is_closed: bool) -> None:
        if self._state == _ADRIFT:
            self._end_message(is_whole=self._left <= 0)
        else:
            self._end_message(is_whole=is_closed and self._state == _UNTIL_CLOSE)

    def _read_body(self, size: int) -> int:
        """Reads body bytes, and returns how many of these belonged to the body."""
        if self._state == _ADRIFT:
            self._drift(size)
            return size
        taken = size if self._state == _UNTIL_CLOSE else min(size, self._left)
        self._left -= taken
        exchange = self._answered
        if exchange and exchange.size is not None:
            exchange.size, exchange.ended = exchange.size + taken, self._time
        if not self._left and self._state == _BODY:
            self._end_message(is_whole=True)
        elif not self._left and self._state == _CHUNK:
            self._state = _CHUNK_SIZE
        return taken

    def _drift(self, size: int) -> None:
        self._left -= size
        if self._answered:
            self._answered.ended = self._time

    def _go_adrift(self) -> None:
        if self._state != _ADRIFT:
            self._state, self._text, self._left = _ADRIFT, b"", 0
            if self._answered:
                self._answered.size = None

    def _read_text(self, segment: Segment, skip: int, time: float) -> int:
        """Reads headers or a line, and returns the offset in the segment up to which it read."""
        is_head, before = self._state == _HEAD, len(self._text)
        if not before:
            if is_head and segment.data.startswith((b"\r", b"\n"), skip):  # some clients end a body with a spare line
                return skip + 1
            self._first = (segment, skip, time)
        text = self._text + segment.data[skip:]
        if is_head and not (_START.match(text) or _UNFINISHED.fullmatch(text)):
            self._go_adrift()
            return segment.size
        if end := (_HEAD_END if is_head else _LINE_END).search(text, max(0, before - 2)):
            self._text = b""
            (self._begin_message if is_head else self._follow_chunks)(text[: end.start()].removesuffix(b"\r"))
            return skip + end.end() - before
        if len(segment.data) == segment.size and len(text) < _LONGEST_HEAD:
            self._text = text
            return segment.size
        if is_head:
            self._all.flaws["HTTP heads are cut by the snap length, so rows may lack values"] += 1
        if is_head and _START.match(text):
            self._begin_message(text, is_cut=True)
            self._left -= segment.size - max(skip, len(segment.data))
        else:
            self._is_behind = self._is_behind or is_head
            self._go_adrift()
        return segment.size

    def _follow_chunks(self, line: bytes) -> None:
        if self._state == _TRAILER:
            if not line:
                self._end_message(is_whole=True)
        elif size := _SIZE_LINE.match(line):
            self._left = int(size[1], 16)
            self._state = _CHUNK if self._left else _TRAILER
        elif line:  # an empty one follows each chunk
            self._go_adrift()

    def _begin_message(self, head: bytes, is_cut: bool = False) -> None:
        first_line, *lines = head.decode("utf-8", "backslashreplace").split("\n")
        first_line = first_line.removesuffix("\r")
        headers = {}
        for line in lines[:-1] if is_cut else lines:
            name, _, value = line.partition(":")
            headers[name.lower()] = value.strip()
        length = headers.get("content-length", "")
        self._left = int(length) if _LENGTH.fullmatch(length) else 0
        state = _CHUNK_SIZE if "chunked" in headers.get("transfer-encoding", "").lower() else _BODY
        if not head.startswith(_RESPONSE):
            self._add_request(first_line, headers, is_cut)
        elif not self._answer(first_line, headers, is_cut):
            state, self._left = _BODY, 0
        elif state == _BODY and not length:
            state = _UNTIL_CLOSE
        self._first = None
        if is_cut:
            self._state, self._text = _ADRIFT, b""
            if self._answered:
                self._answered.size = self._left or None
        elif state == _BODY and not self._left:
            self._end_message(is_whole=True)
        else:
            self._state = state

    def _add_request(self, line: str, headers: dict[str, str], is_cut: bool) -> None:
        assert self._first
        segment, skip, time = self._first
        words = _REQUEST_LINE.match(line)
        if not words and not is_cut:
            return
        self.is_understood = True
        method, target = (words[1], words[2] or words[3]) if words else ("", "")
        seq = (segment.seq + bool(segment.flags & SYN) + skip) % 2**32
        asker, address = self._all.shared(segment.source), self._all.shared(segment.destination)
        tag = headers.get(REQUEST_HEADER.lower(), "")
        # edgebed's own requests have only the next hop's address there.
        host = "" if tag else headers.get("host", "").lower()
        # In edgebed's own runs a connection is opened for a request, which then waits for the handshake.
        if tag and self._all.interface.note and self._opened_at is not None:
            time = self._opened_at
        self._opened_at = None
        where = (
            len(self._all.exchanges),
            self._all.interface,
            asker,
            segment.source_port,
            seq,
            address,
            segment.network,
        )
        exchange = Exchange(*where, intern(host), intern(method), intern(target), tag, time)
        if bounds := _RANGE.fullmatch(headers.get("range", "")):
            exchange.part = range(int(bounds[1]), int(bounds[2]) + 1)
        self._all.exchanges.append(exchange)
        self._unanswered.append(exchange)

    def _answer(self, line: str, headers: dict[str, str], is_cut: bool) -> bool:
        """Records a response's headers, and returns whether a body may follow."""
        assert self._first
        self.is_understood = True
        code = _STATUS_LINE.match(line)
        status = int(code[1]) if code else None
        if status and status < 200 and status != _SWITCHING:  # the real answer is still to come
            return False
        if self._is_behind:
            if len(self._unanswered) > 1:
                self._all.flaws["responses are missing from the capture"] += len(self._unanswered) - 1
            del self._unanswered[:-1]
            self._is_behind = False
        if self._unanswered:
            self._answered = exchange = self._unanswered.pop(0)
            exchange.began = exchange.ended = self._time
            exchange.status, exchange.size = status, 0
            exchange.answerer_mac = self._all.shared(self._first[0].source_mac)
            if "cache-status" in headers or not is_cut:
                exchange.cache_status = intern(headers.get("cache-status", ""))
        else:
            self._all.flaws["responses answer a request that the capture lacks"] += 1
        method = self._answered.method if self._answered else ""
        return not (method == "HEAD" or status in (_SWITCHING, 204, 304) or (method, status) == ("CONNECT", 200))

    def _end_message(self, is_whole: bool) -> None:
        if self._answered:
            self._answered.is_whole = is_whole
            if not is_whole and self._state == _ADRIFT:
                self._answered.size = None
        self._state, self._answered = _HEAD, None
