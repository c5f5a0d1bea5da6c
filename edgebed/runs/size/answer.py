"""Answers a question into a folder: a sweep of all that was tried, and size.json."""

from typing import Any

from edgebed.results.folder import FORMAT, SIZE, SWEEP_ROWS
from edgebed.results.intervals import Estimate
from edgebed.results.schema import numbers_of
from edgebed.runs.jobs.machines import Machines
from edgebed.runs.jobs.runner import JobRunner
from edgebed.runs.progress import Begin
from edgebed.runs.runner import interrupts_deferred
from edgebed.runs.size.plan import SizePlan
from edgebed.runs.size.search import Search
from edgebed.runs.size.storage import Sizes
from edgebed.runs.size.trials import Trials
from edgebed.runs.sweep.folder import SweepFolder
from edgebed.runs.sweep.tables import BySeed, sweep_table

_NEARLY_ALL = 0.97  # of a total, which rounding may leave a split with


def answer(plan: SizePlan, folder: SweepFolder, machines: Machines, begin: Begin) -> None:
    """A stopped search goes on in the same folder: it asks for the same runs again, and the journal has them."""
    trials = Trials(plan, JobRunner(plan.sweep.inputs, folder.journal, machines, plan.sweep.memory_bytes), begin)
    try:
        found = _Answer(plan, trials)
    finally:
        with interrupts_deferred():
            folder.write_table(SWEEP_ROWS, sweep_table(plan.keys, trials.rows()))
    folder.restate(f"# Each scheme has the capacities that were found.\n{plan.scenario_with(found.sizes).to_toml()}")
    folder.write_json(SIZE, stored := found.stored())
    if plan.verifies:
        folder.write_json(SIZE, stored | {"verified": trials.verify(*next(iter(found.sizes.items())))})
    folder.note(complete=True)


class _Answer:
    def __init__(self, plan: SizePlan, trials: Trials) -> None:
        self._plan, self._trials, self._storage = plan, trials, plan.storage
        self._search = search = Search(plan.storage, plan.labels, trials.run)
        question = plan.question
        self._goal = None if question.goal is None else question.sign * question.goal
        self._total: float | None = plan.budget and min(plan.budget, plan.storage.total(plan.storage.everything))
        if self._goal is not None:
            search.least(self._goal)
        elif self._total:
            search.split(self._total)
        else:
            self._total = search.knee()
        self._reached = {one: self._goal is not None and search.reaching(one, self._goal) for one in plan.labels}
        found = {
            label: reached or (search.best(label) if self._total is None else search.best(label, self._total))
            for label, reached in self._reached.items()
        }
        self.sizes = dict(sorted(found.items(), key=lambda item: self._rank(*item)))  # the best first

    def _rank(self, label: str, sizes: Sizes) -> tuple[bool, float, float]:
        loss, total = -Estimate.of(self._search.gains[label][sizes]).mean, self._storage.total(sizes)
        return (False, total, loss) if self._reached[label] else (True, loss, total)

    def stored(self) -> dict[str, Any]:
        plan, question = self._plan, self._plan.question
        return {
            "format": FORMAT,
            "metric": question.metric,
            "target": question.goal,
            "budget": plan.budget,
            "knee": None if plan.budget or self._total is None else round(self._total),
            "unit": self._storage.unit,
            "catalogue": self._storage.catalogue,
            "tiers": self._storage.tiers,
            "schemes": [self._scheme(label, sizes) for label, sizes in self.sizes.items()],
            "no_cache": _estimates(self._trials.figures[plan.labels[0]][self._storage.nothing]),
            "verified": None,
        }

    def _scheme(self, label: str, sizes: Sizes) -> dict[str, Any]:
        search, storage, goal = self._search, self._storage, self._goal
        figures, total = self._trials.figures[label], self._total or storage.total(sizes)

        def point(at: Sizes) -> dict[str, Any]:
            by_seed = list(figures[at].of(self._plan.question.metric).values())
            caches = dict(zip(storage.tiers, at, strict=True))
            return {
                "storage": storage.total(at),
                "caches": caches,
                **Estimate.of(by_seed)._asdict(),
                "by_seed": by_seed,
            }

        full = sorted((at for at in figures if _NEARLY_ALL * total <= storage.total(at) <= total), key=storage.total)
        splits = {at[:-1]: at for at in (*full, sizes)}  # of those that differ only in the last tier, the largest
        has_range = goal is not None and self._reached[label] and point(sizes)["ci95"]
        ends = [search.reaching(label, goal, side) for side in (1, -1)] if has_range and goal is not None else None
        return {
            "scheme": label,
            "reached": None if goal is None else bool(self._reached[label]),
            **point(sizes),
            "storage_range": ends and [None if end is None else storage.total(end) for end in ends],
            "figures": _estimates(figures[sizes]),
            "curve": [
                point(search.best(label, most)) | {"at_most": round(most)}
                for most in sorted({*search.totals[label], total})
            ],
            "splits": list(map(point, splits.values())),
            "refused": next(iter(self._trials.refused[label].values()), None),
        }


def _estimates(by_seed: BySeed) -> dict[str, dict[str, Any]]:
    names = dict.fromkeys(name for figures in by_seed.values() for name in numbers_of(figures))
    return {name: Estimate.of(list(by_seed.of(name).values()))._asdict() for name in names}
