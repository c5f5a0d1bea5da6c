"""Runs the capacities that a search asks for, and keeps their figures."""

from edgebed.common.errors import RunFailed
from edgebed.results.savings import measured_savings
from edgebed.runs.runner import Begin
from edgebed.runs.size.plan import NO_CACHE, SizePlan
from edgebed.runs.size.search import Gains, Wanted
from edgebed.runs.size.storage import Sizes
from edgebed.runs.sweep.job import Job, Work
from edgebed.runs.sweep.journal import Journal
from edgebed.runs.sweep.tables import BySeed, Figures, SweepRow
from edgebed.runs.workers import Workers


class Trials:
    def __init__(self, plan: SizePlan, journal: Journal, work: Work, workers: Workers, begin: Begin) -> None:
        self.figures: dict[str, dict[Sizes, BySeed]] = {label: {} for label in plan.labels}
        self.refused: dict[str, dict[Sizes, str]] = {label: {} for label in plan.labels}  # with the scheme's reason
        self._gains: dict[str, dict[Sizes, list[float]]] = {label: {} for label in plan.labels}
        self._rounds = 0
        self._plan, self._journal, self._work, self._workers, self._begin = plan, journal, work, workers, begin

    def run(self, wanted: Wanted) -> Gains:
        plan, question = self._plan, self._plan.question
        new = {
            (label, sizes): {seed: plan.job(label, sizes, seed) for seed in plan.sweep.seeds}
            for label, own in wanted.items()
            for sizes in sorted(own.difference(self.figures[label], self.refused[label]))
        }
        jobs = dict(job for by_seed in new.values() for job in by_seed.values())
        self._rounds += bool(jobs)
        self._journal.run(self._work, jobs, self._workers, self._begin, f"Searching, round {self._rounds}")
        for (label, sizes), by_seed in new.items():
            if failure := next(filter(None, (self._journal.failed.get(name) for name, _ in by_seed.values())), None):
                if not (failure.is_bad_input and any(sizes)):
                    raise RunFailed(f"{self._about(label, sizes)} failed: {failure.cause}")
                self.refused[label][sizes] = failure.cause
                continue
            found = BySeed({seed: self._against_none(name, seed) for seed, (name, _) in by_seed.items()})
            if len(gains := found.of(question.metric)) < len(found):
                raise RunFailed(f"{self._about(label, sizes)} gives no {question.metric}. Choose another --by.")
            self.figures[label][sizes] = found
            self._gains[label][sizes] = [question.sign * gain for gain in gains.values()]
        return self._gains

    def verify(self, label: str, sizes: Sizes) -> dict[str, dict[str, Figures]]:
        """By engine and scheme, for the first seed."""
        plan, seed = self._plan, self._plan.sweep.seeds[0]
        modelled = {NO_CACHE: plan.job(label, plan.storage.nothing, seed), label: plan.job(label, sizes, seed)}
        emulated = {one: (f"{name}-emulated", plan.emulated(job)) for one, (name, job) in modelled.items()}
        jobs: dict[str, Job] = dict(emulated.values())
        for name, job in jobs.items():  # one at a time, as on the real clock they would delay each other
            self._journal.run(self._work, {name: job}, self._workers, self._begin, "Emulating")
            if failure := self._journal.failed.get(name):
                raise RunFailed(f"the emulation for --verify failed: {failure.cause}")
        done = self._journal.done
        return {
            engine: {one: _with_savings(done[name], done[own[NO_CACHE][0]]) for one, (name, _) in own.items()}
            for engine, own in (("model", modelled), ("emulate", emulated))
        }

    def rows(self) -> list[SweepRow]:
        tried = sorted({sizes for own in self.figures.values() for sizes in own})
        return [
            SweepRow(tuple(map(str, self._plan.storage.written(sizes).values())), seed, label, figures)
            for sizes in tried
            for label, own in self.figures.items()
            for seed, figures in own.get(sizes, {}).items()
        ]

    def _against_none(self, name: str, seed: int) -> Figures:
        none, _ = self._plan.job(self._plan.labels[0], self._plan.storage.nothing, seed)
        return _with_savings(self._journal.done[name], self._journal.done[none])

    def _about(self, label: str, sizes: Sizes) -> str:
        written = self._plan.storage.written(sizes)
        return f"{label} at {', '.join(f'caches.{tier}={size}' for tier, size in written.items())}"


def _with_savings(figures: Figures, with_no_cache: Figures) -> Figures:
    """Against a real run with no cache, which has its own queues."""
    return {**figures, **measured_savings(figures, with_no_cache)}
