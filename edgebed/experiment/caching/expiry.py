"""A cache's decisions where copies expire, change and are purged, as RFC 9111 has them.

A copy's age counts from the moment at which a user made the request that got it from the origin, and is judged when a
user makes another. So it includes the time on the way, as the RFC asks, and both engines agree at either pace.
"""

from collections.abc import Hashable
from functools import partial
from math import inf

from edgebed.experiment.caching.hops import FETCH, HIT, PURGED, REFUSE, STALE, Hops, Lookup
from edgebed.experiment.caching.state import CacheState, Effects
from edgebed.experiment.deployment import Deployment
from edgebed.schemes.base import PEER, ObjectId, Request, Role
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Copy, Purge


class ExpiringState(CacheState):
    """The state of a cache whose copies can expire or be purged.

    An expired copy keeps its bytes and its room until it is revalidated or dropped.
    """

    def __init__(self, deployment: Deployment, node: Host, effects: Effects, reports_copies: bool = True) -> None:
        super().__init__(deployment, node, effects, reports_copies)
        if not self._store.has_bytes:
            self._store.copies.clear()
        self._copies = self._store.copies
        self._complete = set(self._copies)  # a copy leaves this set when a request finds it expired
        self.needs_answers |= self.wants_fetches

    def copy_of(self, obj: ObjectId) -> Copy | None:
        return self._copies.get(obj)

    def flaw(self, obj: ObjectId, now: float) -> str:
        if copy := self._copies.get(obj):
            return STALE if now >= copy.expires or obj not in self._complete else ""
        return PURGED if obj in self._store.purged else ""

    def may_reuse(self, obj: ObjectId, copy: Copy, now: float) -> bool:
        was_purged = copy.born < self._store.purged_at.get(obj, -inf) <= now
        return now < copy.usable_until and not was_purged

    def arrive(
        self, obj: ObjectId, role: Role, asker: Hashable, request: Request | None = None, now: float = 0.0
    ) -> Lookup:
        copy = self._copies.get(obj)
        is_stale = copy is not None and now >= copy.expires
        if is_stale and role is PEER:
            return REFUSE
        if copy and now >= copy.usable_until:
            self._complete.discard(obj)
        if request:
            request = request.copy()  # in the model, other caches share this request object
            request.age = max(0.0, now - copy.born) if copy else None
        lookup = super().arrive(obj, role, asker, request)
        if lookup is HIT and is_stale and obj in self._copies and obj not in self._fetching:
            self._fetching[obj] = []
            self._revalidations += 1
            self._effects.fill(obj, now)
        self._revalidations += lookup is FETCH and copy is not None
        return lookup

    def answered(self, request: Request, hops: Hops | None, copy: Copy = AGELESS) -> None:
        request.age = max(0.0, request.now - copy.born)
        super().answered(request, hops)

    def finished(
        self, obj: ObjectId, hops: Hops | None, key: Hashable, copy: Copy = AGELESS, has_body: bool = True
    ) -> None:
        if hops is not None:
            self._store.purged.discard(obj)
        super().finished(obj, hops, key, copy, has_body)

    def purge(self, purge: Purge) -> None:
        (at, obj), store = purge, self._store
        store.purged_at[obj] = max(at, store.purged_at.get(obj, at))
        copy = self._copies.get(obj)
        if copy is None or copy.born >= at:
            return
        self._purges += 1
        self._evict(obj)
        if obj in store.kept:
            self._decide(partial(self._part.on_lost, [obj], at), at)
            store.purged.add(obj)

    def _save(self, obj: ObjectId, copy: Copy) -> bool:
        store = self._store
        if copy.born < store.purged_at.get(obj, -inf):  # a purge arrived while this copy was on its way
            if obj in store.kept:
                store.purged.add(obj)
            return False
        self._copies[obj] = copy
        return super()._save(obj, copy)

    def _delete(self, obj: ObjectId) -> bool:
        self._store.purged.discard(obj)
        self._complete.discard(obj)
        return self._copies.pop(obj, None) is not None


def state_for(deployment: Deployment, node: Host, effects: Effects, reports_copies: bool = True) -> CacheState:
    return (ExpiringState if deployment.copies_age else CacheState)(deployment, node, effects, reports_copies)
