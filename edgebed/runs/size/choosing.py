"""Chooses each scheme's answer. Quick runs search, and whole runs decide among the best few and each tier alone."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from edgebed.results.intervals import Estimate
from edgebed.runs.size.cheapest import CostSearch, Merit
from edgebed.runs.size.plan import SizePlan
from edgebed.runs.size.question import COST
from edgebed.runs.size.search import Search
from edgebed.runs.size.storage import Sizes
from edgebed.runs.size.trials import Trials

_FINALISTS = 3
_CURVE = (0, 1 / 4, 1 / 2, 1, 2)  # of the answer's storage
_AROUND = [2 ** (side * power) for side in (-1, 1) for power in (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)]


class Choice(NamedTuple):
    """One scheme's answer. Every split in it has had a whole run."""

    sizes: Sizes
    curve: Mapping[float, Sizes]  # by total storage
    alone: list[Sizes]  # each tier by itself
    reached: bool | None = None  # the target, if there is one
    storage_range: tuple[Sizes | None, Sizes | None] | None = None


class Chooser:
    """Chooses each scheme's capacities, as the question asks."""

    def __init__(self, plan: SizePlan, quick: Trials, whole: Trials) -> None:
        self._plan, self._storage, self._quick_trials, self._whole_trials = plan, plan.storage, quick, whole
        self._quick = Search(plan.storage, plan.labels, quick.run)
        self._whole = Search(plan.storage, plan.labels, whole.run)
        question = plan.question
        self._goal = None if question.goal is None else question.sign * question.goal
        self.knee: float | None = None

    def choose(self) -> dict[str, Choice]:
        """Returns the answers by scheme, the best first."""
        plan = self._plan
        if plan.question.by == "cost":
            choices = {label: self._cheapest(label) for label in plan.labels}
        elif self._goal is not None:
            self._quick.least(self._goal)
            choices = {label: self._least(label, self._goal) for label in plan.labels}
        elif plan.budget:
            total = min(plan.budget, self._storage.total(self._storage.everything))
            self._quick.split(total)
            choices = self._best_splits(total)
        else:
            self.knee = self._quick.knee()
            choices = self._best_splits(self.knee)
        return dict(sorted(choices.items(), key=lambda item: self._rank(*item)))

    def _rank(self, label: str, choice: Choice) -> tuple[float, ...]:
        if self._plan.question.by == "cost":
            return self._merit(self._whole_trials, label, choice.sizes)
        loss, total = -self._whole.mean(label, choice.sizes), self._storage.total(choice.sizes)
        return (0, total, loss) if choice.reached else (1, loss, total)

    def _best_splits(self, total: float) -> dict[str, Choice]:
        quick, whole, storage = self._quick, self._whole, self._storage
        wanted = {}
        for label in self._plan.labels:
            ranked = quick.ranked(label, total)
            on_curve = {quick.best(label, most) for most in quick.totals[label]}
            finalists = storage.distinct(ranked, total)[:_FINALISTS]
            alone = storage.distinct([*sorted(storage.alone(total)), *_each_alone(ranked)], total)
            wanted[label] = {*finalists, *alone, *on_curve}
        whole.try_out(wanted)
        return {
            label: Choice(
                whole.best(label, total),
                {most: whole.best(label, most) for most in sorted({*quick.totals[label], total})},
                _each_alone(whole.ranked(label, total)),
            )
            for label in wanted
        }

    def _least(self, label: str, goal: float) -> Choice:
        quick, whole, storage = self._quick, self._whole, self._storage
        sizes = self._reach(label, quick.reaching(label, goal), goal)
        if sizes is None:
            whole.try_out({label: {quick.best(label)}})
            totals = [*(storage.catalogue * share / 2 for share in _CURVE), storage.total(storage.everything)]
            curve = self._curve(label, totals)
            return Choice(whole.best(label), curve, [], reached=False)

        # The answer must need no more than any tier alone.
        whole.try_out({label: storage.alone(storage.total(sizes))})
        for shape in storage.alone(storage.total(sizes)).intersection(whole.gains[label]):
            if whole.mean(label, shape) >= goal:
                self._reach(label, shape, goal)
        sizes = whole.reaching(label, goal) or sizes
        has_interval = Estimate.of(whole.gains[label][sizes]).ci95 is not None
        if has_interval:
            whole.try_out({label: {storage.scaled(sizes, factor) for factor in _AROUND}})
        curve = self._curve(label, [storage.total(sizes) * factor for factor in _CURVE])

        sizes = whole.reaching(label, goal) or sizes
        whole.try_out({label: storage.alone(storage.total(sizes))})
        sizes = whole.reaching(label, goal) or sizes
        ends = (whole.reaching(label, goal, 1), whole.reaching(label, goal, -1)) if has_interval else None
        return Choice(sizes, curve, _each_alone(whole.ranked(label, storage.total(sizes))), True, ends)

    def _reach(self, label: str, shape: Sizes | None, goal: float) -> Sizes | None:
        """Returns the least storage that reaches the goal in whole runs, after trying splits of this shape."""
        whole, storage = self._whole, self._storage
        if whole.mean(label, storage.nothing) >= goal:
            return storage.nothing
        if shape and any(shape):
            whole.least_like(label, shape, goal)
        if not whole.reaching(label, goal):
            whole.least_like(label, storage.everything, goal)
        return whole.reaching(label, goal)

    def _curve(self, label: str, totals: list[float]) -> dict[float, Sizes]:
        self._whole.try_out({label: {self._quick.best(label, total) for total in totals}})
        return {total: self._whole.best(label, total) for total in sorted(set(totals))}

    def _cheapest(self, label: str) -> Choice:
        quick, whole, storage = self._quick_trials, self._whole_trials, self._storage

        def merits(splits: set[Sizes]) -> dict[Sizes, Merit]:
            return {sizes: self._merit(quick, label, sizes) for sizes in quick.run({label: splits})[label]}

        ranked = CostSearch(storage, self._plan.price, merits, self._goal is not None).ranked()
        shape = next((sizes for sizes in ranked if any(sizes)), storage.nothing)
        curve = {storage.scaled(shape, factor) for factor in _CURVE}
        self._whole.try_out({label: {*ranked[:_FINALISTS], *_each_alone(ranked), *curve}})
        if self._goal is not None:
            self._reach(label, shape, self._goal)

        ranked = sorted(
            whole.figures[label], key=lambda sizes: (self._merit(whole, label, sizes), storage.total(sizes))
        )
        return Choice(
            ranked[0],
            {storage.total(sizes): sizes for sizes in sorted(curve.intersection(ranked))},
            _each_alone(ranked),
            None if self._goal is None else not self._merit(whole, label, ranked[0]).shortfall,
        )

    def _merit(self, trials: Trials, label: str, sizes: Sizes) -> Merit:
        question = self._plan.question
        gain = question.sign * trials.mean(label, sizes, question.metric)
        goal = -math.inf if self._goal is None else self._goal
        return Merit(max(0, goal - gain), trials.mean(label, sizes, COST))


def _each_alone(ranked: Iterable[Sizes]) -> list[Sizes]:
    """Returns, for each tier, the first of these splits that uses no other tier."""
    by_tier: dict[int, Sizes] = {}
    for sizes in ranked:
        in_use = [tier for tier, size in enumerate(sizes) if size]
        if len(in_use) == 1:
            by_tier.setdefault(in_use[0], sizes)
    return [by_tier[tier] for tier in sorted(by_tier)]
