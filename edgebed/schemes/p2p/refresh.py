"""The hybrid's refresh. The base station that gets a period's last request leads all through its steps.

Each step ends everywhere before the next begins, so no prefetch is sent to a copy that the same refresh drops.
"""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from edgebed.schemes.base import Action, Actions, Demand, ObjectId, Placement, Request, Role, Send
from edgebed.schemes.p2p.greedy import GreedyPeer, Peers
from edgebed.schemes.p2p.pairing import set_up
from edgebed.topologies.network import Host


class _RefreshStep(Enum):
    """The steps of a refresh, in order."""

    COUNT = "count"  # only with learned popularity
    DROP = "drop"
    FETCH = "fetch"


class _Order(NamedTuple):
    """The leader's message that tells a station to take a step of a refresh."""

    refresh: int  # at timed pace, one may begin before the last has ended
    step: _RefreshStep
    originals: Collection[ObjectId]


class _Done(NamedTuple):
    """A station's message that tells the leader that it has taken a step."""

    refresh: int
    step: _RefreshStep
    counts: Mapping[ObjectId, float]


class HybridPeer(GreedyPeer):
    """The part at a base station of the hybrid. It decides greedily, and takes part in each periodic refresh."""

    def __init__(
        self, node: Host, peers: Peers, known_taste: Demand | None, similarity: float, period: int, warmup: int
    ) -> None:
        super().__init__(node, peers, known_taste)
        self.tally.update(refreshes=0, refresh_bytes=0, refresh_byte_distance=0)
        self._similarity = similarity
        self._period = period
        self._warmup = warmup
        self._placed: Placement = {}
        # These have an entry for each refresh that this station leads.
        self._originals: dict[int, Placement] = {}
        self._answers: dict[int, dict[Host, Mapping[ObjectId, float]]] = {}

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        super().on_placed(placement, demand)
        self._placed = placement

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        actions = super().on_request(request, held, role)
        count = self._warmup + request.index + 1
        if role is Role.PEER or not self._period or count % self._period:
            return actions
        self.tally["refreshes"] += 1
        return [
            *actions,
            *(self._order(count, _RefreshStep.COUNT) if self.is_learning else self._begin(count, self._placed)),
        ]

    def on_message(self, sender: Host, message: Any, now: float) -> Actions:
        if isinstance(message, _Order):
            return self._obey(sender, message)
        if isinstance(message, _Done):
            return self._note(sender, message)
        return super().on_message(sender, message, now)

    def _begin(self, refresh: int, originals: Placement) -> list[Action]:
        """Begins to replace the originals.

        The counters charge each lacking original from its nearest copy as it is now, before any is dropped.
        """
        lacking = [(at, obj) for at, objects in originals.items() for obj in objects if at not in self.holders[obj]]
        sizes = self.peers.sizes
        byte_us = sum(sizes[obj] * self.peers.nearest_us(at, self.holders[obj]) for at, obj in lacking)
        self.tally.update(refresh_bytes=sum(sizes[obj] for _, obj in lacking), refresh_byte_distance=byte_us // 1000)
        self._originals[refresh] = originals
        return self._order(refresh, _RefreshStep.DROP)

    def _order(self, refresh: int, step: _RefreshStep) -> list[Action]:
        originals = self._originals.pop(refresh) if step is _RefreshStep.FETCH else self._originals.get(refresh, {})
        orders = {station: _Order(refresh, step, originals.get(station, ())) for station in self.peers.stations}
        own_order = orders.pop(self.node)
        return [*(Send(*order) for order in orders.items()), *self._obey(self.node, own_order)]

    def _obey(self, leader: Host, order: _Order) -> list[Action]:
        if order.step is _RefreshStep.COUNT:
            counts = {obj: self.taste.item(obj) for obj in np.flatnonzero(self.taste).tolist()}
            return self._answer(leader, _Done(order.refresh, order.step, counts))
        # The last step drops too: at timed pace, objects may have been admitted since the one before.
        extras = sorted(self.held.keys() - order.originals)
        if order.step is _RefreshStep.FETCH:
            return self.change(extras, [obj for obj in order.originals if obj not in self.held])
        return self.change(extras, ()) + self._answer(leader, _Done(order.refresh, order.step, {}))

    def _answer(self, leader: Host, done: _Done) -> list[Action]:
        return self._note(leader, done) if leader == self.node else [Send(leader, done)]

    def _note(self, sender: Host, done: _Done) -> list[Action]:
        answers = self._answers.setdefault(done.refresh, {})
        answers[sender] = done.counts
        if len(answers) < len(self.peers.stations):
            return []
        del self._answers[done.refresh]
        if done.step is _RefreshStep.DROP:
            return self._order(done.refresh, _RefreshStep.FETCH)
        tastes = {station: np.zeros(len(self.peers.sizes)) for station in self.peers.stations}
        for station, counts in answers.items():
            tastes[station][list(counts)] = list(counts.values())
        originals, pairs = set_up(self.peers, tastes, self._similarity)
        self.tally["pairs_formed"] += len(pairs)
        return self._begin(done.refresh, originals)
