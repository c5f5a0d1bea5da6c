"""One cache's state and its fetches. `cache_handler` brings it HTTP requests, and `cache_daemon` control messages."""

from collections.abc import Callable, Hashable
from functools import partial

from edgebed.experiment.caching.expiry import state_for
from edgebed.experiment.caching.hops import Hops, misled, without_body
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import Barrier, CopyChanged
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.nodes.content import body_of, etag
from edgebed.nodes.headers import fill_tag
from edgebed.nodes.http_client import Address, Receiver
from edgebed.nodes.upstream import Upstream
from edgebed.nodes.upstream_fetch import UpstreamFetch
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Copy


class Cache:
    """Carries out what its `CacheState` decides: it fetches objects, and tells others of its copies."""

    def __init__(
        self, plan: Plan, deployment: Deployment, node: Host, upstream: Upstream, send: Callable[[object], object]
    ) -> None:
        self.node = node
        self.label = deployment.label
        self.upstream = upstream
        self.traffic = Traffic()
        self.state = state_for(deployment, node, self)
        self.on_fetches_changed: Callable[[], None] = lambda: None
        self._plan = plan
        self._send = send
        self._fetches: dict[Hashable, UpstreamFetch] = {}  # by `CacheState.fetch_key`

    @property
    def is_fetching(self) -> bool:
        return bool(self._fetches)

    def fetch_for(self, obj: ObjectId, asker: Hashable) -> UpstreamFetch:
        """Returns the fetch that this asker has started or joined."""
        return self._fetches[self.state.fetch_key(obj, asker)]

    def add_fetch(
        self,
        obj: ObjectId,
        part: range | None,
        tag: str,
        request: Request | None,
        unless: str | None,
        filled_at: float | None = None,
    ) -> UpstreamFetch:
        """Adds a fetch, which other requests can join even before it starts.

        `part` is its Range, and `unless` its If-None-Match. A prefetch has no `request`, and was ordered at
        `filled_at`.
        """

        def get(address: Address, receiver: Receiver) -> None:
            fetcher = self.upstream.fetcher_for(obj, part)
            fetcher.get(address, self._plan.names[obj], tag, receiver, unless=unless, part=part)

        def on_first_byte(hops: Hops, copy: Copy) -> None:
            if request:
                self.state.answered(request, hops, copy)

        asker = request.index if request else tag
        on_end = partial(self._finish, obj, asker, request, filled_at)
        fetch = UpstreamFetch(self._plan.clock.now, partial(body_of, self._plan, obj), get, on_first_byte, on_end, part)
        self._fetches[self.state.fetch_key(obj, asker)] = fetch
        self.on_fetches_changed()
        return fetch

    def start_fetch(self, obj: ObjectId, fetch: UpstreamFetch) -> None:
        fetch.start(self.upstream.address_for(obj, fetch.part), self.upstream.origin)

    def start_fill(self, obj: ObjectId) -> None:
        self.start_fetch(obj, self._fetches[obj])

    def condition_for(self, obj: ObjectId, held: Copy | None) -> str | None:
        """Returns the If-None-Match with which to revalidate an expired copy."""
        return f'"{etag(self._plan, obj, held.version)}"' if held else None

    # The next four methods are the `Effects` that the state calls.

    def post(self, mail: Message | Release) -> None:
        if isinstance(mail, Message):
            self.traffic.scheme_messages += 1
        self._send(mail)

    def stored(self, obj: ObjectId) -> None:
        copy = self.state.copy_of(obj) or AGELESS
        self._send(CopyChanged(self.node, obj, True, copy.expires))

    def evicted(self, obj: ObjectId) -> None:
        self._send(CopyChanged(self.node, obj, False))

    def fill(self, obj: ObjectId, now: float) -> None:
        """Prefetches an object.

        A prefetch often follows an eviction that changes where it is steered. So it starts only when the controller
        has answered a barrier, which means that the rule is up to date.
        """
        unless = self.condition_for(obj, self.state.copy_of(obj))
        self.add_fetch(obj, self._plan.layout.range_of(obj), fill_tag(self.label, self.node, now), None, unless, now)
        self._send(Barrier(self.node, obj))

    def _finish(self, obj: ObjectId, asker: Hashable, request: Request | None, filled_at: float | None) -> None:
        key = self.state.fetch_key(obj, asker)
        fetch = self._fetches[key]
        if filled_at is not None:
            self.traffic.misled_fills += bool(fetch.refused_by) + misled(fetch.hops or ())
        if fetch.hops is None:
            if request:
                self.state.answered(request, None)
        elif filled_at is not None and not fetch.failure and (fetch.hops or not fetch.got_304):
            plan, hops = self._plan, without_body(fetch.hops) if fetch.got_304 else fetch.hops
            self.traffic.add_fill(plan.sizes[obj], self.node, hops, plan.topology, plan.windows.at(filled_at))
        elif request and not fetch.failure:
            times = (
                round(self._plan.scenario_ms(at - fetch.started_at), 6)
                for at in (fetch.began_at, self._plan.clock.now())
            )
            self.state.fetched(request, fetch.hops, *times)
        self.state.finished(obj, fetch.hops if fetch.is_whole else None, key, fetch.copy, not fetch.got_304)
        del self._fetches[key]
        self.on_fetches_changed()
