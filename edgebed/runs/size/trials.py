"""Runs the capacities that a search asks for, and keeps their figures."""

from collections.abc import Sequence
from statistics import fmean

from edgebed.common.errors import RunFailed
from edgebed.results.savings import measured_savings
from edgebed.runs.jobs.inputs import Job
from edgebed.runs.jobs.runner import JobRunner
from edgebed.runs.jobs.workers import Failure
from edgebed.runs.progress import Begin
from edgebed.runs.size.plan import SizePlan
from edgebed.runs.size.search import Gains, Wanted
from edgebed.runs.size.storage import Sizes
from edgebed.runs.sweep.tables import BySeed, Figures, SweepRow
from edgebed.scenarios.settings.schema import Scenario


class Trials:
    """The runs of one scenario at some seeds. A search has quick trials to explore with, and whole ones to report."""

    def __init__(
        self, plan: SizePlan, scenario: Scenario, seeds: Sequence[int], runner: JobRunner, begin: Begin, step: str
    ) -> None:
        self.figures: dict[str, dict[Sizes, BySeed]] = {label: {} for label in plan.labels}
        self.refused: dict[str, dict[Sizes, str]] = {label: {} for label in plan.labels}  # with the scheme's reason
        self._plan, self.scenario, self._seeds = plan, scenario, seeds
        self._runner, self._begin, self._step = runner, begin, step
        self._gains: dict[str, dict[Sizes, list[float]]] = {label: {} for label in plan.labels}
        self._no_cache = {seed: plan.job(scenario, None, plan.storage.nothing, seed) for seed in seeds}
        self._rounds = 0

    def no_cache(self) -> BySeed:
        self._run_jobs(list(self._no_cache.values()))
        failure = self._failure(list(self._no_cache.values()))
        if failure:
            raise RunFailed(f"the run with no cache failed: {failure.cause}")
        return self._against_no_cache(self._no_cache)

    def run(self, wanted: Wanted) -> Gains:
        new = {
            (label, sizes): {seed: self._plan.job(self.scenario, label, sizes, seed) for seed in self._seeds}
            for label, splits in wanted.items()
            for sizes in sorted(splits.difference(self.figures[label], self.refused[label]))
        }
        self._run_jobs([*self._no_cache.values(), *(job for by_seed in new.values() for job in by_seed.values())])
        self.no_cache()
        for (label, sizes), by_seed in new.items():
            self._keep(label, sizes, by_seed)
        return self._gains

    def mean(self, label: str, sizes: Sizes, metric: str) -> float:
        return round(fmean(self.figures[label][sizes].of(metric).values()), 9)

    def rows(self) -> list[SweepRow]:
        return [
            SweepRow(tuple(map(str, self._plan.storage.written(sizes).values())), seed, label, figures)
            for sizes in sorted({sizes for splits in self.figures.values() for sizes in splits})
            for label, splits in self.figures.items()
            for seed, figures in splits.get(sizes, {}).items()
        ]

    def _run_jobs(self, jobs: list[Job]) -> None:
        if any(job.name not in self._runner.done for job in jobs):
            self._rounds += 1
            self._runner.run(jobs, self._begin, f"{self._step}, round {self._rounds}")

    def _failure(self, jobs: list[Job]) -> Failure | None:
        return next((self._runner.failed[job.name] for job in jobs if job.name in self._runner.failed), None)

    def _keep(self, label: str, sizes: Sizes, jobs: dict[int, Job]) -> None:
        question, written = self._plan.question, self._plan.storage.written(sizes)
        subject = f"{label} at {', '.join(f'caches.{tier}={size}' for tier, size in written.items())}"
        failure = self._failure(list(jobs.values()))
        if failure and failure.is_bad_input and any(sizes):
            self.refused[label][sizes] = failure.cause
            return
        if failure:
            raise RunFailed(f"{subject} failed: {failure.cause}")

        figures = self._against_no_cache(jobs)
        for metric in (question.metric, question.ranked):
            if len(figures.of(metric)) < len(figures):
                why = "With no cache nothing stalls" if question.by == "stall" else "Rates may need run.pace=timed"
                raise RunFailed(f"{subject} gives no {metric}. {why}. Change the scenario, or choose another --by.")
        self.figures[label][sizes] = figures
        self._gains[label][sizes] = [question.sign * value for value in figures.of(question.metric).values()]

    def _against_no_cache(self, jobs: dict[int, Job]) -> BySeed:
        done = self._runner.done
        figures: dict[int, Figures] = {
            seed: done[job.name] | measured_savings(done[job.name], done[self._no_cache[seed].name])
            for seed, job in jobs.items()
        }
        return BySeed(figures)
