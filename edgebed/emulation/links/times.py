"""Adds up how long each request's packets were meant to spend on links. The testbed added the rest of its delay."""

import re
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from edgebed.emulation.links.frames import FIN, RST, SYN, begins_message, flags, payload_start
from edgebed.experiment.record import LinkTime

_INDEX = re.compile(rb"; index=(\d+);")
_LENGTH = re.compile(rb"\r\nContent-Length: (\d+)")


@dataclass(eq=False)
class _TimedRequest:
    """The time that one request's packets have spent on links so far."""

    index: int
    earlier_bytes: int
    heads_s: float = 0.0
    queued_s: float = 0.0
    queued_until: float = 0.0
    is_disturbed: bool = False


@dataclass(slots=True)
class _TimedConnection:
    """One TCP connection, and the request that it now carries."""

    request: _TimedRequest | None = None  # None for a prefetch
    carried: int = 0  # the bytes of its largest answer so far
    is_answered: bool = False
    timed: set[object] = field(default_factory=set)  # the links that its request or the head of its answer crossed


@dataclass(slots=True)
class _Handshake:
    """A SYN and SYN-ACK without Fast Open. Their time counts for the request that follows."""

    on_links_s: float = 0.0
    is_disturbed: bool = False
    timed: set[object] = field(default_factory=set)  # the links that it crossed


class LinkTimes:
    """Follows the frames of each request, and adds up their time on the links."""

    def __init__(self) -> None:
        self._handshakes: dict[bytes, _Handshake] = {}
        self._connections: dict[bytes, _TimedConnection] = {}
        self._requests: WeakValueDictionary[int, _TimedRequest] = WeakValueDictionary()
        self._changed: set[_TimedRequest] = set()

    def note(
        self, key: bytes, from_server: bool, frame: bytes, queue: object, now: float, sent: float, due: float | None
    ) -> None:
        """Notes a frame on a link. It came `now`, left the queue at `sent`, and arrives at `due` unless it is lost."""
        has_data = len(frame) > payload_start(frame)
        if has_data and not from_server:
            self._asked(key, frame)
        elif flags(frame) & SYN and (key in self._handshakes or not from_server):
            self._note_handshake(key, queue, now, due)
            return
        elif from_server and flags(frame) & RST:
            self._handshakes.pop(key, None)
        connection = self._connections.get(key)
        if not connection:
            return
        if not from_server and flags(frame) & (FIN | RST):
            del self._connections[key]
        request = connection.request
        if not request:
            return
        if due is None:
            request.is_disturbed = True
        elif begins_message(frame) or (from_server and flags(frame) & RST):
            if queue not in connection.timed:  # otherwise it is a retransmission
                if from_server and not connection.is_answered and (length := _LENGTH.search(frame)):
                    connection.carried, connection.is_answered = max(connection.carried, int(length[1])), True
                connection.timed.add(queue)
                request.heads_s += due - now
        elif sent <= now:  # acknowledgements count too: a slow uplink holds a body back
            return
        elif sent > request.queued_until:
            request.queued_s += sent - max(now, request.queued_until)
            request.queued_until = sent
        self._changed.add(request)

    def take(self) -> dict[int, LinkTime]:
        """Returns the times that have changed since the last call, by the request's index."""
        changed, self._changed = self._changed, set()
        return {
            request.index: LinkTime(request.heads_s, request.queued_s, request.earlier_bytes, request.is_disturbed)
            for request in changed
        }

    def _note_handshake(self, key: bytes, queue: object, now: float, due: float | None) -> None:
        handshake = self._handshakes.setdefault(key, _Handshake())
        if due is None:
            handshake.is_disturbed = True
        elif queue not in handshake.timed:
            handshake.timed.add(queue)
            handshake.on_links_s += due - now

    def _asked(self, key: bytes, frame: bytes) -> None:
        handshake = self._handshakes.pop(key, None)
        connection, match = self._connections.get(key), _INDEX.search(frame)
        index, is_new = int(match[1]) if match else None, bool(handshake or flags(frame) & SYN)
        if not (connection and connection.request and connection.request.index == index):
            if connection and not is_new and index is None and not begins_message(frame):
                return  # the rest of a long request
            carried = connection.carried if connection and not is_new else 0
            request = None if index is None else _TimedRequest(index, -1 if is_new else carried)
            connection = self._connections[key] = _TimedConnection(carried=carried)
            connection.request = request and self._requests.setdefault(request.index, request)
        if connection.request and handshake:
            connection.request.heads_s += handshake.on_links_s
            connection.request.is_disturbed |= handshake.is_disturbed
        if connection.request and not (begins_message(frame) and frame.endswith(b"\r\n\r\n")):
            connection.request.is_disturbed = True  # too long for one packet
            self._changed.add(connection.request)
