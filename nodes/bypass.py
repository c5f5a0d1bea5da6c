"""A user's request to a cache that an event may kill. If that is dead or breaks off, the user asks the origin."""

import asyncio
from collections.abc import Callable

from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.caching.hops import Hop, Lookup
from edgebed.experiment.plan import Plan
from edgebed.nodes.headers import trail_headers
from edgebed.nodes.http_client import Address, Head, Receiver
from edgebed.topologies.network import Host

Get = Callable[[Address, Receiver], None]


def ask_first_cache(plan: Plan, cell: int, get: Get, receiver: Receiver) -> None:
    topology = plan.topology
    cache = topology.first_caches[cell]
    if cache in topology.ever_dead:
        receiver = _Bypass(cache, (plan.ips[topology.origin], HTTP_PORT), get, receiver)
    get((plan.ips[cache], HTTP_PORT), receiver)


class _Bypass:
    def __init__(self, cache: Host, origin: Address, get: Get, receiver: Receiver) -> None:
        self._cache = cache
        self._origin = origin
        self._get = get
        self._receiver = receiver
        self._is_around = self._has_begun = False
        self._passed_on = self._place = 0  # in the body

    def began(self, head: Head) -> None:
        if self._has_begun:
            return
        self._has_begun = True
        if self._is_around:
            trail = (Hop(self._cache, Lookup.FETCH, refused_by=self._cache),)
            head.headers["cache-status"] = trail_headers(trail)["Cache-Status"]
        self._receiver.began(head)

    def received(self, chunk: bytes) -> None:
        new = chunk[self._passed_on - self._place :]
        self._place += len(chunk)
        if new:
            self._passed_on = self._place
            self._receiver.received(new)

    def ended(self, failure: str | None) -> None:
        if failure and not self._is_around:
            self._is_around, self._place = True, 0
            asyncio.get_running_loop().call_soon(self._get, self._origin, self)  # once the port is free again
        else:
            self._receiver.ended(failure)
