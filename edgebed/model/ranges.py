"""The timed model's cache, where requests can start within an object, need several slices, or bypass the caches."""

from collections import deque
from collections.abc import Hashable
from dataclasses import replace

from edgebed.common.ranges import Caching, Portion, split
from edgebed.experiment.caching.hops import FETCH, REFUSE, Hop
from edgebed.experiment.caching.state import Handling
from edgebed.model.conditional import ConditionalCache, condition_of
from edgebed.model.network import TimedNetwork
from edgebed.model.transfers import Fill, Leg, LegRequest, Stream
from edgebed.schemes.base import PEER, RELAY, ObjectId, Request, Source
from edgebed.topologies.network import Host


class _SliceLookup(LegRequest):
    """A cache's request to itself for one slice of an answer."""

    __slots__ = ("answer",)

    answer: "_SlicedAnswer"


class _SlicedAnswer:
    """The answer to a request that needs several slices."""

    stream: Stream  # set when the first slice's first byte arrives

    def __init__(self, asking: LegRequest, request: Request, pieces: list[tuple[ObjectId, Portion]]) -> None:
        self.asking, self.request = asking, request
        self.pieces = deque(pieces)
        self.has_begun = False


class _Nobody:
    """Stands for the asker of a `_SliceLookup`, whose answer crosses no link."""

    def first_byte(self, fetch: LegRequest) -> None:
        pass

    last_byte = first_byte


class RangeCache(ConditionalCache):
    """A timed cache that also handles ranges, slices and requests that bypass it."""

    def __init__(self, network: TimedNetwork, node: Host) -> None:
        super().__init__(network, node)
        self._slices = network.experiment.workload.slices
        self._own_leg = Leg(network.experiment.topology, node, _Nobody(), Source(node, RELAY), self, is_users=False)
        self._paused: dict[Hashable, list[_SlicedAnswer]] = {}  # the answers that wait for each fetch to end

    def arrive(self, asking: LegRequest, has_waited: bool = False) -> None:
        request, role = asking.cause, asking.leg.role
        if isinstance(request, Fill) or not request.portion:
            super().arrive(asking, has_waited)
            return
        handling = self.state.handling(request, role)
        if handling is Handling.LOOK_UP:
            super().arrive(asking, has_waited)
        elif handling is Handling.SLICE:
            pieces = split(request.obj, request.portion, self._sizes, self._slices)
            self._look_up_next_slice(_SlicedAnswer(asking, request, pieces))
        elif role is PEER:
            self._join_or_refuse(asking, REFUSE)
        else:
            self._pass_on(asking, request, request.portion)

    def send(self, incoming: LegRequest, start_ms: float, feed: LegRequest | None) -> None:
        portion = incoming.cause.portion
        is_objects_start = portion and portion.start == 0 and portion.size <= incoming.cause.size
        if not portion or (is_objects_start and not isinstance(incoming, _SliceLookup)):
            super().send(incoming, start_ms, feed)
            return
        transfers = self._network.transfers
        self._choose_copy(incoming, feed)
        if not incoming.has_body:
            transfers.send(incoming, start_ms, None)
            return
        stream = (
            self._stream_for(incoming) if isinstance(incoming, _SliceLookup) else transfers.stream(incoming, start_ms)
        )
        if feed and feed.has_body:
            stream.add(portion.size, feed, skip=0 if feed.cause.portion else portion.start)
        else:
            stream.add(portion.size)
        if isinstance(incoming, _SliceLookup) and incoming.answer.pieces:
            if feed:
                self._paused.setdefault(feed.key, []).append(incoming.answer)
            else:
                self._agenda.at(start_ms, self._look_up_next_slice, incoming.answer)

    def last_byte(self, fetch: LegRequest) -> None:
        paused = self._paused.pop(fetch.key, ())
        super().last_byte(fetch)
        for answer in paused:
            self._look_up_next_slice(answer)

    def _pass_on(self, asking: LegRequest, request: Request, portion: Portion) -> None:
        key = self.state.pass_on(request)
        asking.hop = Hop(self._node, FETCH)
        self._asks_about[key] = condition_of(asking)
        if portion.caching is Caching.BYPASS:  # no peer could serve it
            leg = self._leg_to(self._network.deployment.scheme.upstream(self._node))
        else:
            leg = self._leg_for(request.obj)
        self._fetch(request, key, leg, [asking])

    def _look_up_next_slice(self, answer: _SlicedAnswer) -> None:
        obj, piece = answer.pieces.popleft()
        lookup = _SliceLookup()
        lookup.answer, lookup.leg = answer, self._own_leg
        lookup.cause = replace(answer.request, obj=obj, size=self._sizes[obj], portion=piece)
        self.arrive(lookup)

    def _stream_for(self, lookup: _SliceLookup) -> Stream:
        """Returns the stream of an answer, whose headers come from its first slice.

        The hops of the others are noted beside it.
        """
        answer, asking = lookup.answer, lookup.answer.asking
        if answer.has_begun:
            self._ledger.counts.later_slices.append((answer.request.index, lookup.path.hops))
        else:
            asking.path, asking.copy, asking.has_body = lookup.path, lookup.copy, True
            answer.stream, answer.has_begun = self._network.transfers.stream(asking, self._agenda.now_ms), True
        return answer.stream
