"""Retries a fetch at the origin, once, when its server refuses, is dead or breaks off.

Users and caches both use this.
"""

from collections.abc import Callable

from edgebed.experiment.caching.hops import NO_ANSWER
from edgebed.nodes.headers import hops_in
from edgebed.nodes.http_client import Address, Head, Receiver
from edgebed.topologies.network import Host

NOT_HELD = 504
WITH_BODY = (200, 206)
Get = Callable[[Address, Receiver], None]


class OriginFallback:
    """A fetch that turns to the origin if its server fails.

    Its receiver sees one set of headers and one body. `on_detour` is told who refused, if the origin sends them.
    """

    def __init__(self, get: Get, origin: Address, receiver: Receiver, on_detour: Callable[[Host], None]) -> None:
        self._get, self._receiver, self._on_detour = get, receiver, on_detour
        self._origin: Address | None = origin
        self._refused_by: Host | None = None
        self._has_begun = False
        self._failure: str | None = None
        self._passed_on = 0  # the bytes of the body that the receiver has been given
        self._offset = 0  # the offset in the present response, which starts again from 0 at the origin

    def began(self, head: Head) -> None:
        if head.status == NOT_HELD and self._origin and (hops := hops_in(head.headers)):
            self._refused_by = hops[0].host
        elif not self._has_begun:
            self._has_begun, self._origin = True, self._origin if head.status in WITH_BODY else None
            self._etag = head.headers.get("etag")
            self._receiver.began(head)
        elif head.status not in WITH_BODY:
            self._failure = head.reason or f"HTTP {head.status}"
        elif head.headers.get("etag") != self._etag:
            self._failure = "changed while it was resumed"

    def received(self, chunk: bytes) -> None:
        if not self._has_begun or self._failure:
            return
        new = chunk[self._passed_on - self._offset :]
        self._offset += len(chunk)
        if new:
            self._passed_on = self._offset
            self._receiver.received(new)

    def ended(self, failure: str | None) -> None:
        if not (self._origin and (failure or self._refused_by)):
            self._receiver.ended(self._failure or failure)
            return
        if not self._has_begun:
            self._on_detour(self._refused_by or NO_ANSWER)
        origin, self._origin, self._offset = self._origin, None, 0
        self._get(origin, self)
