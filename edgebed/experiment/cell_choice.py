"""Which cell serves each request of a radio user. It has no I/O: the model and the controller both drive it."""

from collections.abc import Sequence, Set
from functools import cache, lru_cache
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from edgebed.common.errors import SchemeFault
from edgebed.schemes.base import ObjectId, Request, Scheme
from edgebed.schemes.plugins.wrapping import overrides
from edgebed.schemes.store import relay_cycle
from edgebed.schemes.user import User
from edgebed.topologies.network import Host


class Attachment(NamedTuple):
    """The cell that serves a request, and the user with its rate there."""

    cell: int
    user: User
    stay_s: float  # how long the user counts towards the cell's load, unless it asks again


class CellChooser:
    """Gives each request a cell and a share of it. A user counts towards the load of the cell that it last asked in.

    It counts for `stay` if that is set, and else until its bytes would have left at its share. With Poisson arrivals
    that gives the mean time of processor sharing, and the shares do not depend on what an engine measures.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._topology = topology = scheme.world.topology
        assert topology.radio
        self._stay_ms = topology.radio.stay
        self._has_range = topology.radio.coverage_m is not None
        self._has_a_rule = bool(scheme.world.cell_rule.association) or overrides(scheme, "choose_cell")
        self._active = [0] * len(topology.cells)
        self._present: dict[int, tuple[float, int]] = {}  # by user: when it leaves, and its cell
        self._departures: list[tuple[float, int]] = []  # a heap of times, each with its user
        self._rtt_ms = cache(topology.rtt_ms)
        self._delays_ms = lru_cache(100_000)(self._look_up_delays)

    def needs_holders(self, is_plugin: bool) -> bool:
        """Returns whether the scheme may ask who holds an object. A user's own may, even if it chooses no cells."""
        return self._has_a_rule or (self._has_range and is_plugin)

    def attach(self, request: Request, user: User, rates_alone: Sequence[float], holders: Set[Host]) -> Attachment:
        while self._departures and self._departures[0][0] <= request.now:
            leaves_at, number = heappop(self._departures)
            if number in self._present and self._present[number][0] == leaves_at:
                self._leave(number)
        busy_until = request.now
        if user.number in self._present:
            busy_until = self._present[user.number][0]
            self._leave(user.number)
        if self._has_range and holders:
            cells = self._topology.cells
            user = user._replace(holding=tuple(cell for cell in user.covering if cells[cell].station in holders))
        request.user = user
        cell = self._choose(request, user, rates_alone, holders) if self._has_a_rule else user.serving
        self._active[cell] += 1
        user = user._replace(share=1 / self._active[cell], rate=float(rates_alone[cell]) / self._active[cell])
        if self._stay_ms:
            stay_s = self._stay_ms / 1000
        else:
            sending_s = 0 if request.is_conditional else 8 * request.asked_bytes / user.rate
            stay_s = busy_until - request.now + sending_s
        self._present[user.number] = request.now + stay_s, cell
        heappush(self._departures, (request.now + stay_s, user.number))
        return Attachment(cell, user, stay_s)

    def _leave(self, number: int) -> None:
        _, cell = self._present.pop(number)
        self._active[cell] -= 1

    def _choose(self, request: Request, user: User, rates_alone: Sequence[float], holders: Set[Host]) -> int:
        in_range = user.covering if self._has_range else range(len(self._active))
        rates = [0.0] * len(self._active)
        for cell in in_range:
            rates[cell] = rates_alone[cell]
        delays_ms = self._delays_ms(request.obj, frozenset(holders), in_range)
        cell = self._scheme.choose_cell(request, rates, tuple(self._active), delays_ms)
        if cell not in in_range:
            raise SchemeFault(f"the scheme chose cell {cell}, which is out of range. Choose from user.covering.")
        return cell

    def _look_up_delays(self, obj: ObjectId, holders: frozenset[Host], cells: Sequence[int]) -> tuple[float, ...]:
        """Returns the object's delay from each of these cells, by the scheme's own way of finding a copy."""
        delays = [inf] * len(self._active)
        for number in cells:
            cell = self._topology.cells[number]
            node, total = cell.station, self._rtt_ms(cell.users, cell.station)
            for _ in range(len(self._topology.nodes)):
                if node in holders or node == self._topology.origin:
                    break
                asker, node = node, self._scheme.locate(node, obj, holders).host
                total += self._rtt_ms(asker, node)
            else:
                raise relay_cycle(node)
            delays[number] = round(total, 6)
        return tuple(delays)
