"""The hybrid's set-up: which base stations pair up, and which objects are each one's originals."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from edgebed.schemes.base import Demand, ObjectId
from edgebed.schemes.p2p.greedy import Peers
from edgebed.schemes.ranking import top
from edgebed.topologies.network import Host

Originals = Mapping[Host, list[ObjectId]]
_Tastes = Mapping[Host, Demand]  # each station's demand for each object


class SetUp(NamedTuple):
    """Each station's originals, and the pairs of stations that share theirs."""

    originals: Originals
    pairs: list[tuple[Host, Host]]


def set_up(peers: Peers, tastes: _Tastes, similarity: float) -> SetUp:
    originals = {station: top(taste, taste > 0, peers.capacities[station]) for station, taste in tastes.items()}
    totals = {station: taste.sum() for station, taste in tastes.items()}
    unpaired = {station for station, total in totals.items() if total}  # one with no history is like no other
    pairs = []
    for a, b in sorted(combinations(peers.stations, 2), key=lambda pair: peers.distance_us[pair[0]][pair[1]]):
        if not {a, b} <= unpaired or np.square(tastes[a] / totals[a] - tastes[b] / totals[b]).sum() >= similarity:
            continue
        # In proportion to each one's shares, and still whole where they were counts.
        both = {a: tastes[a] * totals[b], b: tastes[b] * totals[a]}
        assigned = _assign(peers, both)
        if _cost(peers, both, assigned) < _cost(peers, both, originals):
            originals |= assigned
            unpaired -= {a, b}
            pairs.append((a, b))
    return SetUp(originals, pairs)


def _assign(peers: Peers, both: _Tastes) -> Originals:
    """Assigns originals to a pair of stations, which take their joint favourites in turn."""
    turn, other = both
    joint = both[turn] + both[other]
    assigned: dict[Host, list[ObjectId]] = {station: [] for station in both}
    free = {station: peers.capacities[station].limit for station in both}
    for obj in np.argsort(-joint, kind="stable")[: np.count_nonzero(joint)].tolist():
        if not free[turn] and not free[other]:
            break
        for taker, next_taker in ((turn, other), (other, turn)):
            room = peers.capacities[taker].weights[obj]
            if room <= free[taker]:
                assigned[taker].append(obj)
                free[taker] -= room
                turn, other = next_taker, taker
                break
    return assigned


def _cost(peers: Peers, both: _Tastes, placement: Originals) -> float:
    """Returns the pair's traffic, as if no other station held anything."""
    a, b = both
    cost = 0.0
    for station, partner in ((a, b), (b, a)):
        distances = np.full(len(peers.sizes), float(peers.distance_us[station][peers.origin]))
        distances[placement[partner]] = peers.nearest_us(station, {partner})
        distances[placement[station]] = 0
        cost += (both[station] * distances * peers.sizes).sum()
    return cost
