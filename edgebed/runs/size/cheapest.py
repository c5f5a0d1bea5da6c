"""Searches for the capacities that cost least, with or without a target to reach."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

from edgebed.runs.size.storage import Sizes, Storage

_LADDER = [4.0**-power for power in range(7, -1, -1)]  # of the catalogue, in each cache of a tier
_FACTORS = [2 ** (0.5**halvings) for halvings in range(10)]
_FLAT = 0.002  # Where no move changes the cost by this share, a smaller move has little to win.
_REINVESTED = (0.5, 0.85)


class Merit(NamedTuple):
    """Less is better, and the target comes first."""

    shortfall: float
    cost: float


class CostSearch:
    """Searches for one scheme's cheapest capacities.

    `run` tries some splits, and returns the merit of all that were ever tried.

    Sites have a fixed cost, so the cost has a valley for each set of tiers that are in use. The search finds the bottom
    for each tier alone. From the best of those it then opens further tiers, for as long as that pays.
    """

    def __init__(
        self,
        storage: Storage,
        price: Callable[[Sizes], float],
        run: Callable[[set[Sizes]], Mapping[Sizes, Merit]],
        has_target: bool,
    ) -> None:
        self._storage, self._price, self._run, self._has_target = storage, price, run, has_target
        self._merits = run({storage.nothing})

    def ranked(self) -> list[Sizes]:
        """Searches, and returns all the splits that were tried, the best first."""
        tiers = range(len(self._storage.tiers))
        for tier in tiers:
            self._open(self._storage.nothing, tier)
        former = None
        while (best := self._best(self._merits)) != former and any(best):
            former = best
            for tier in tiers:
                if not best[tier]:
                    self._open(best, tier)
        return sorted(self._merits, key=self._order)

    def _open(self, sizes: Sizes, tier: int) -> None:
        """Adds a tier to these sizes, and descends from the best of its ladder."""
        rungs = {self._with(sizes, tier, self._storage.catalogue * share) for share in _LADDER} - {sizes}
        # What costs more than the best before any transit is paid for needs no run. One rung always runs, to compare.
        best = self._merits[self._best(self._merits)]
        worthwhile = {rung for rung in rungs if best.shortfall or self._price(rung) < best.cost}
        self._merits = self._run(worthwhile or set(sorted(rungs)[:1]))
        if tried := rungs.intersection(self._merits):
            self._descend(self._best(tried))

    def _descend(self, sizes: Sizes) -> None:
        for factor in _FACTORS:
            former = None
            while sizes != former:
                former, moves = sizes, set(self._moves(sizes, factor))
                self._merits = self._run(moves)
                near = moves.intersection(self._merits)
                sizes = self._best([sizes, *near])
            here = self._merits[sizes]
            changes = (abs(self._merits[move].cost - here.cost) for move in near)
            if near and max(changes) < _FLAT * here.cost:
                return

    def _moves(self, sizes: Sizes, factor: float) -> Iterator[Sizes]:
        in_use = [tier for tier, size in enumerate(sizes) if size]
        for tier in in_use:
            for size in (sizes[tier] * factor, sizes[tier] / factor):
                moved = self._with(sizes, tier, size)
                if moved[tier]:
                    yield moved
            if len(in_use) > 1:
                yield self._with(sizes, tier, 0)
        if not self._has_target:
            return

        # At a target no tier can shrink alone. So one shrinks, and another gets a part of the money that this saves.
        for giver, taker in permutations(in_use, 2):
            shrunk = self._with(sizes, giver, sizes[giver] / factor)
            saved = self._price(sizes) - self._price(shrunk)
            doubled = tuple(2 * size if tier == taker else size for tier, size in enumerate(sizes))
            to_double = self._price(doubled) - self._price(sizes)
            if to_double and shrunk[giver]:
                for part in _REINVESTED:
                    yield self._with(shrunk, taker, sizes[taker] * (1 + part * saved / to_double))

    def _with(self, sizes: Sizes, tier: int, size: float) -> Sizes:
        return (*sizes[:tier], self._storage.rounded(size), *sizes[tier + 1 :])

    def _best(self, candidates: Iterable[Sizes]) -> Sizes:
        return min(candidates, key=self._order)

    def _order(self, sizes: Sizes) -> tuple[Merit, int, Sizes]:
        return self._merits[sizes], self._storage.total(sizes), sizes
