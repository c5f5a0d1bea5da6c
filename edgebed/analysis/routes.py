"""Follows each request from leg to leg, until a host answered without asking another."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple

from edgebed.analysis.legs import SERVED, CapturedLeg
from edgebed.experiment.caching.hops import Lookup, is_joined, path_of
from edgebed.nodes.headers import LATER_SLICE
from edgebed.topologies.network import Host

_MOST_LAG_S = 1.0  # from a fetch's last packet until its daemon has ended it


class ObservedRoute(NamedTuple):
    """The fetches that one request caused, as the packets show them."""

    # What one host sent for it: a request, or one that a peer refused and then another. Each follows the one before.
    fetches: Sequence[Sequence[CapturedLeg]]
    own_fetches: int  # the rest were sent for another request, which this one waited for
    beyond: Sequence[Host]  # hosts further on, for which there is only the header's word
    joined: bool | None

    @property
    def first(self) -> CapturedLeg:
        return self.fetches[0][0]

    @property
    def answered(self) -> CapturedLeg:
        """Returns the leg that brought the asker its answer."""
        return self.fetches[0][-1]

    @property
    def path(self) -> list[Host]:
        return [*(fetch[-1].answerer for fetch in self.fetches), *self.beyond]


def on_one_link(legs: Iterable[CapturedLeg], origin: Host) -> Iterator[ObservedRoute]:
    """Yields a route for each HTTP request."""
    return (_ending([[leg]], 1, origin) for leg in legs)


def across_links(legs: Sequence[CapturedLeg], origin: Host) -> Iterator[ObservedRoute]:
    """Yields a route for each user's request, and for each request that edgebed did not send. Prefetches are left out.

    A request for several slices is followed as far as its first, which is the one that its row tells of.
    """
    follower, followed = _Follower(legs), set()
    for leg in legs:
        scheme, request = leg.tag
        if not scheme:
            yield from on_one_link([leg], origin)
        elif LATER_SLICE in leg.seen.tag:
            continue
        elif request and (key := (leg.seen.tag, leg.seen.target)) not in followed:
            followed.add(key)
            yield _ending(*follower.follow(leg), origin)


def _ending(fetches: list[list[CapturedLeg]], own_fetches: int, origin: Host) -> ObservedRoute:
    last = fetches[-1][-1]
    claim, joined = last.claim, own_fetches < len(fetches)
    if claim is None:
        return ObservedRoute(fetches, own_fetches, (), joined or None)
    beyond = path_of(claim, origin)[1:] if last.seen.status in SERVED else ()
    return ObservedRoute(fetches, own_fetches, beyond, joined or is_joined(claim))


class _Follower:
    """Finds the fetches that a request caused or waited for, host by host."""

    def __init__(self, legs: Iterable[CapturedLeg]) -> None:
        self._sent_by: defaultdict[tuple[Host, str], list[CapturedLeg]] = defaultdict(list)  # by asker and object
        for leg in legs:
            if leg.seen.tag:
                self._sent_by[leg.asker, leg.seen.target].append(leg)

    def follow(self, first: CapturedLeg) -> tuple[list[list[CapturedLeg]], int]:
        fetch = self._sent_for(first, first.asker, inf)
        fetches, own_fetches, passed = [fetch], None, {fetch[-1]}
        while (leg := fetches[-1][-1]).seen.status in SERVED:
            fetch = self._sent_for(leg, leg.answerer, leg.seen.began or inf)
            if not fetch and (fetch := self._waited_for(leg)):
                own_fetches = own_fetches or len(fetches)
            if not fetch or fetch[-1] in passed:
                break
            passed.add(fetch[-1])
            fetches.append(fetch)
        return fetches, own_fetches or len(fetches)

    def _sent_for(self, leg: CapturedLeg, host: Host, until: float) -> list[CapturedLeg]:
        """Returns what the host asked in the name of the same request."""
        sent = self._sent_by.get((host, leg.seen.target), [])
        fetch = []
        for place in range(bisect_left(sent, leg.seen.sent, key=_sent_at), bisect_right(sent, until, key=_sent_at)):
            if sent[place].seen.tag == leg.seen.tag:
                fetch.append(sent[place])
                if sent[place].seen.status in SERVED:
                    break
        return fetch

    def _waited_for(self, leg: CapturedLeg) -> list[CapturedLeg]:
        """Returns the answerer's fetch of the same object for another request, if this one joined it.

        One that lasted from before the question until after the answer proves that. Where it ended in between, the
        packets cannot tell a join from a hit, and the header decides.
        """
        asked, claim = leg.seen, leg.claim
        if claim and claim[0].lookup is Lookup.HIT and claim[0].flaw:  # it answers while it revalidates
            return []
        sent = [other for other in self._sent_by.get((leg.answerer, asked.target), []) if _could_serve(other, leg)]
        answered_at = asked.began or inf
        start = max(0, bisect_left(sent, asked.sent, key=_sent_at) - 1)
        says_joined = bool(claim and claim[0].lookup is Lookup.JOIN)
        candidates = []
        for place in range(start, bisect_right(sent, answered_at, key=_sent_at)):
            other, before = sent[place], sent[place - 1] if place else None
            ended = other.seen.ended or other.seen.sent
            is_proven = other.seen.sent < asked.sent and ended > answered_at
            if other.seen.status in SERVED and (is_proven or (says_joined and ended > asked.sent - _MOST_LAG_S)):
                refused = (
                    before
                    if before and before.seen.status not in SERVED and before.seen.tag == other.seen.tag
                    else None
                )
                fits = claim and (claim[0].refused_by, claim[1:]) == (refused and refused.answerer, other.claim)
                arrival = asked.sent + _one_way_s(leg)
                candidates.append((not fits, ended < arrival, place, [refused, other] if refused else [other]))
        return min(candidates)[-1] if candidates else []


def _could_serve(fetch: CapturedLeg, leg: CapturedLeg) -> bool:
    """Returns whether the fetch has the leg's first byte, and is one that others may join."""
    first_byte = leg.seen.part.start if leg.seen.part else 0
    return "; caching=" not in fetch.seen.tag and (not fetch.seen.part or first_byte in fetch.seen.part)


def _sent_at(leg: CapturedLeg) -> float:
    return leg.seen.sent


def _one_way_s(leg: CapturedLeg) -> float:
    note = leg.seen.interface.note
    return (leg.rtt_ms or 0) * note.dilation / 2000 if note else 0.0
