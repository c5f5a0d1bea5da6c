"""Which cell serves each arriving user. It has no I/O: the model and the controller both drive it."""

from collections import deque
from collections.abc import Sequence, Set
from functools import cache, lru_cache
from typing import NamedTuple

from edgebed.schemes.base import ObjectId, Request, Scheme
from edgebed.schemes.store import relay_cycle
from edgebed.topologies.network import Host


class Attachment(NamedTuple):
    cell: int
    rate: float  # bit/s: the user's share of the cell when it arrives


class CellChooser:
    """Requests must come in the order of their times."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._topology = topology = scheme.world.topology
        assert topology.radio
        self._stay_s = topology.radio.stay / 1000
        self._active = [0] * len(topology.cells)
        self._departures: deque[tuple[float, int]] = deque()
        self._rtt_ms = cache(topology.rtt_ms)
        self._delays_ms = lru_cache(100_000)(self._look_up_delays)

    def attach(self, request: Request, rates_alone: Sequence[float], holders: Set[Host]) -> Attachment:
        while self._departures and self._departures[0][0] <= request.now:
            self._active[self._departures.popleft()[1]] -= 1
        delays_ms = self._delays_ms(request.obj, frozenset(holders))
        cell = self._scheme.choose_cell(request, rates_alone, tuple(self._active), delays_ms)
        self._active[cell] += 1
        self._departures.append((request.now + self._stay_s, cell))
        return Attachment(cell, rates_alone[cell] / self._active[cell])

    def _look_up_delays(self, obj: ObjectId, holders: frozenset[Host]) -> tuple[float, ...]:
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
        return tuple(delays)
