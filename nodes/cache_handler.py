"""A cache's HTTP side. It looks each request up, and answers from a copy or from a fetch as the bytes come."""

import math
from collections.abc import AsyncIterator, Hashable, Mapping, Sequence
from contextlib import aclosing
from dataclasses import replace
from typing import NamedTuple

from aiohttp import web

from edgebed.common.ranges import Caching
from edgebed.experiment.caching.hops import Hop, Lookup
from edgebed.experiment.caching.state import Handling
from edgebed.experiment.plan import Plan
from edgebed.nodes.cache import Cache
from edgebed.nodes.fallback import NOT_HELD
from edgebed.nodes.headers import (
    REQUEST_HEADER,
    fill_tag,
    hops_headers,
    is_group_purge,
    later_slice_tag,
    now_in,
    request_in,
    request_tag,
)
from edgebed.nodes.http_server import Answer, wanted_bytes
from edgebed.nodes.slices import Found, pieces_of, sliced_progress
from edgebed.schemes.base import ObjectId, Request, Role
from edgebed.workloads.content import AGELESS, Copy, Purge

_FETCH_FAILED = 502


class _Asking(NamedTuple):
    """An HTTP request that has reached a cache, or one slice of it."""

    role: Role
    obj: ObjectId
    wanted: range  # the bytes of the object's file that are asked for
    tag: str
    request: Request | None  # None for a prefetch
    now: float
    condition: str | None

    @property
    def asker(self) -> Hashable:
        return self.request.index if self.request else self.tag


class CacheHandler:
    """Answers one cache's requests. `extras` has each request's further columns, which may be too long for a header."""

    def __init__(self, plan: Plan, cache: Cache, extras: Sequence[Mapping[str, str]] = ()) -> None:
        self._plan = plan
        self._cache = cache
        self._node = cache.node
        self._label = cache.label
        self._state = cache.state
        self._extras = extras
        self._latest = 0.0  # the scenario's time of the latest request

    async def serve(self, role: Role, http: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        tag = http.headers.get(REQUEST_HEADER) or self._guest_tag(role, http, obj)
        try:
            request = request_in(tag, obj, self._plan.sizes[obj])
            if request and not 0 <= request.cell < len(self._plan.topology.cells):
                raise ValueError("no such cell")
        except ValueError:
            return web.Response(status=400, text=f"Cannot read the {REQUEST_HEADER} header.\n")
        if request and 0 <= request.index < len(self._extras):
            request.extra = self._extras[request.index]
        told = now_in(tag)
        now = self._latest = self._latest if told is None else told
        wanted = wanted_bytes(http, self._plan, obj)
        if request:
            caching = request.portion.caching if request.portion else Caching.NORMAL
            request.portion = self._plan.layout.portion_for(obj, wanted, caching)
        asking = _Asking(role, obj, wanted, tag, request, now, http.headers.get("If-None-Match"))
        if self._handling(asking) is Handling.SLICE:
            return await self._answer_by_slices(http, asking)
        return await self._answer(http, asking, await self._look_up(asking))

    async def _answer(
        self, http: web.BaseRequest, asking: _Asking, lookup: Found, progress: AsyncIterator[int] | None = None
    ) -> web.StreamResponse:
        if lookup.failure:
            return web.Response(status=_FETCH_FAILED, reason=lookup.failure)
        headers = hops_headers(lookup.hops)
        if lookup.hops[0].lookup is Lookup.REFUSE:
            return web.Response(status=NOT_HELD, headers=headers)
        answer = Answer(http, self._plan, asking.obj, lookup.copy, asking.now)
        if progress is None and lookup.fetch and not lookup.fetch.is_whole:
            progress = lookup.fetch.progress()
        return await (answer.held(headers) if progress is None else answer.streamed(progress, headers))

    async def _answer_by_slices(self, http: web.BaseRequest, asking: _Asking) -> web.StreamResponse:
        """Answers from several slices, of which the first gives the headers.

        The client sees only the first slice's hops, so those of the later slices are recorded in this cache's traffic.
        """
        request, layout = asking.request, self._plan.layout
        assert request and request.portion
        caching = request.portion.caching

        async def look_up(piece: range, tag: str) -> Found:
            obj = layout.slice_at(asking.obj, piece.start)
            assert obj is not None
            portion = layout.portion_for(obj, piece, caching)
            for_slice = replace(request, obj=obj, size=self._plan.sizes[obj], portion=portion)
            return await self._look_up(_Asking(asking.role, obj, piece, tag, for_slice, asking.now, None))

        async def look_up_later(piece: range) -> Found:
            lookup = await look_up(piece, later_slice_tag(asking.tag))
            if not lookup.failure:
                self._cache.traffic.later_slices.append((request.index, lookup.hops))
            return lookup

        pieces = pieces_of(asking.wanted, layout.slice_size)
        first = await look_up(pieces[0], asking.tag)
        async with aclosing(sliced_progress(first, pieces, look_up_later)) as progress:
            return await self._answer(http, asking, first, progress)

    def _handling(self, asking: _Asking) -> Handling:
        request = asking.request
        return self._state.handling(request, asking.role) if request and request.portion else Handling.LOOK_UP

    async def _look_up(self, asking: _Asking, has_waited: bool = False) -> Found:
        """Finds the object in the cache, or joins or starts its fetch.

        With `has_waited`, the request has joined a fetch before, whose copy was too old for it.
        """
        obj, now = asking.obj, asking.now
        if self._handling(asking) is Handling.PASS_ON:
            held, flaw = None, ""
            lookup = self._pass_on(asking)
        else:
            held, flaw = self._state.copy_of(obj), self._state.flaw(obj, now)  # the scheme may evict it at once
            lookup = self._arrive(asking, held, has_waited)
        if lookup is Lookup.HIT:
            return Found((Hop(self._node, lookup, None, flaw, waited=has_waited),), held or AGELESS)
        if lookup is Lookup.REFUSE:
            return Found((Hop(self._node, lookup),))

        fetch = self._cache.fetch_for(obj, asking.asker)
        hops = await fetch.first_byte()
        if hops is None:
            return Found((), failure=fetch.failure or "no answer")
        if lookup is Lookup.JOIN and not has_waited and not self._state.may_reuse(obj, fetch.copy, now):
            await fetch.turn_to_ask_again(now)
            return await self._look_up(asking, has_waited=True)
        outcome = (flaw, fetch.got_304) if lookup is Lookup.FETCH else ("", False)
        hop = Hop(self._node, lookup, fetch.refused_by, *outcome, waited=has_waited)
        return Found((hop, *hops), fetch.copy, fetch)

    def _arrive(self, asking: _Asking, held: Copy | None, has_waited: bool) -> Lookup:
        role, obj, _, tag, request, now, condition = asking
        size = request.asked_bytes if request else self._plan.sizes[obj]
        may_pass = condition or (request and request.portion)
        is_passed_on = may_pass and self._state.passes_as_asked(obj, role, asking.asker, size)
        lookup = self._state.arrive(obj, role, asking.asker, None if has_waited else request, now)
        if lookup is Lookup.FETCH and is_passed_on:
            self._cache.start_fetch(obj, self._cache.add_fetch(obj, self._range_of(asking), tag, request, condition))
        elif lookup is Lookup.FETCH:
            part, unless = self._plan.layout.range_of(obj), self._cache.condition_for(obj, held)
            self._cache.start_fetch(obj, self._cache.add_fetch(obj, part, tag, request, unless))
        return lookup

    def _pass_on(self, asking: _Asking) -> Lookup:
        role, obj, _, tag, request, _, condition = asking
        assert request and request.portion
        if role is Role.PEER:
            return Lookup.REFUSE
        self._state.pass_on(request)
        fetch = self._cache.add_fetch(obj, self._range_of(asking), tag, request, condition)
        if request.portion.caching is Caching.BYPASS:  # no peer could serve it
            fetch.start(self._cache.upstream.default_address, self._cache.upstream.origin)
        else:
            self._cache.start_fetch(obj, fetch)
        return Lookup.FETCH

    def _range_of(self, asking: _Asking) -> range | None:
        return None if len(asking.wanted) == self._plan.wall_file_size(asking.obj) else asking.wanted

    async def purge(self, http: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        tag = http.headers.get(REQUEST_HEADER, "")
        at = now_in(tag)
        if at is None:  # an ordinary program sent it
            purges: Sequence[Purge] = [Purge(math.nextafter(self._latest, math.inf), obj)]
        elif is_group_purge(tag) and self._plan.content:
            purges = self._plan.content.purges_at(at)
        else:
            purges = [Purge(at, obj)]
        for purge in purges:
            self._state.purge(purge)
        return web.Response(status=204)

    def _guest_tag(self, role: Role, http: web.BaseRequest, obj: ObjectId) -> str:
        """Returns a tag for an ordinary program's request. One that no user could have sent counts as a prefetch."""
        describe = self._plan.guest_request
        request = describe(self._node, http.remote or "", obj) if describe and role is Role.RELAY else None
        return request_tag(self._label, request) if request else fill_tag(self._label, self._node, self._latest)
