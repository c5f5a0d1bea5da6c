"""Which cell serves each arriving user. It has no I/O: the model and the controller both drive it."""

import math
from collections import deque
from collections.abc import Sequence, Set
from functools import cache, lru_cache
from typing import NamedTuple

from edgebed.schemes.base import ObjectId, Request, Scheme
from edgebed.schemes.store import relay_cycle
from edgebed.topologies.network import Host

DEFAULT_BETA = 0.1


class Attachment(NamedTuple):
    cell: int
    rate: float  # bit/s: the user's share of the cell when it arrives


@cache
def crowding(active: int) -> float:
    """What one more user takes from the sum of the logarithms of a cell's rates."""
    return (active + 1) * math.log(active + 1) - active * math.log(active) if active else 0.0


def choose_cell(
    rule: str, beta: float, rates_alone: Sequence[float], active: Sequence[int], delays_ms: Sequence[float]
) -> int:
    """The cell with the highest score. Ties go to the higher rate, then to the lower cell."""
    if rule == "maxchn":
        scores = rates_alone
    elif rule == "mindelay":
        scores = [-delay for delay in delays_ms]
    else:
        weight = beta if rule == "cars" else 0
        scores = [
            math.log(rate) - crowding(users) - weight * delay
            for rate, users, delay in zip(rates_alone, active, delays_ms, strict=True)
        ]
    return -max(zip(scores, rates_alone, range(0, -len(scores), -1), strict=True))[2]


class Associator:
    """Requests must come in the order of their times."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._topology = topology = scheme.world.topology
        assert topology.radio
        self._stay_s = topology.radio.stay / 1000
        self._rule = scheme.options.association or "maxchn"
        self._beta = DEFAULT_BETA if scheme.options.beta is None else scheme.options.beta
        self._active = [0] * len(topology.cells)
        self._departures: deque[tuple[float, int]] = deque()
        self._rtt_ms = cache(topology.rtt_ms)
        self._delays_ms = lru_cache(100_000)(self._look_up_delays)

    def attach(self, request: Request, rates_alone: Sequence[float], holders: Set[Host]) -> Attachment:
        while self._departures and self._departures[0][0] <= request.now:
            self._active[self._departures.popleft()[1]] -= 1
        delays_ms = self._delays_ms(request.obj, frozenset(holders))
        cell = choose_cell(self._rule, self._beta, rates_alone, self._active, delays_ms)
        self._active[cell] += 1
        self._departures.append((request.now + self._stay_s, cell))
        return Attachment(cell, rates_alone[cell] / self._active[cell])

    def _look_up_delays(self, obj: ObjectId, holders: frozenset[Host]) -> list[float]:
        """From each cell, by the scheme's own way of finding a copy."""
        delays = []
        for cell in self._topology.cells:
            node, total = cell.station, self._rtt_ms(cell.users, cell.station)
            for _ in range(len(self._topology.nodes)):
                if node in holders or node == self._topology.origin:
                    break
                asker, node = node, self._scheme.locate(node, obj, holders).host
                total += self._rtt_ms(asker, node)
            else:
                raise relay_cycle(node)
            delays.append(round(total, 6))
        return delays
