"""Runs the capacities that a search asks for, and keeps their figures."""

from edgebed.common.errors import RunFailed
from edgebed.results.savings import measured_savings
from edgebed.runs.jobs.runner import JobRunner
from edgebed.runs.progress import Begin
from edgebed.runs.size.plan import NO_CACHE, SizePlan
from edgebed.runs.size.search import Gains, Wanted
from edgebed.runs.size.storage import Sizes
from edgebed.runs.sweep.tables import BySeed, Figures, SweepRow


class Trials:
    def __init__(self, plan: SizePlan, runner: JobRunner, begin: Begin) -> None:
        self.figures: dict[str, dict[Sizes, BySeed]] = {label: {} for label in plan.labels}
        self.refused: dict[str, dict[Sizes, str]] = {label: {} for label in plan.labels}  # with the scheme's reason
        self._gains: dict[str, dict[Sizes, list[float]]] = {label: {} for label in plan.labels}
        self._rounds = 0
        self._plan, self._runner, self._begin = plan, runner, begin

    def run(self, wanted: Wanted) -> Gains:
        plan, question = self._plan, self._plan.question
        new = {
            (label, sizes): {seed: plan.job(label, sizes, seed) for seed in plan.sweep.seeds}
            for label, own in wanted.items()
            for sizes in sorted(own.difference(self.figures[label], self.refused[label]))
        }
        jobs = [job for by_seed in new.values() for job in by_seed.values()]
        self._rounds += bool(jobs)
        self._runner.run(jobs, self._begin, f"Searching, round {self._rounds}")
        for (label, sizes), by_seed in new.items():
            if failure := next(filter(None, (self._runner.failed.get(job.name) for job in by_seed.values())), None):
                if not (failure.is_bad_input and any(sizes)):
                    raise RunFailed(f"{self._about(label, sizes)} failed: {failure.cause}")
                self.refused[label][sizes] = failure.cause
                continue
            found = BySeed({seed: self._against_none(job.name, seed) for seed, job in by_seed.items()})
            if len(gains := found.of(question.metric)) < len(found):
                raise RunFailed(f"{self._about(label, sizes)} gives no {question.metric}. Choose another --by.")
            self.figures[label][sizes] = found
            self._gains[label][sizes] = [question.sign * gain for gain in gains.values()]
        return self._gains

    def verify(self, label: str, sizes: Sizes) -> dict[str, dict[str, Figures]]:
        """By engine and scheme, for the first seed."""
        plan, seed = self._plan, self._plan.sweep.seeds[0]
        runs = {NO_CACHE: plan.storage.nothing, label: sizes}
        jobs = {
            engine: {name: plan.job(label, caches, seed, engine == "emulate") for name, caches in runs.items()}
            for engine in ("model", "emulate")
        }
        self._runner.run(jobs["emulate"].values(), self._begin)
        for job in jobs["emulate"].values():
            if job.name in self._runner.failed:
                raise RunFailed(f"the emulation for --verify failed: {self._runner.failed[job.name].cause}")
        done = self._runner.done
        return {
            engine: {name: _with_savings(done[job.name], done[pair[NO_CACHE].name]) for name, job in pair.items()}
            for engine, pair in jobs.items()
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
        none = self._plan.job(self._plan.labels[0], self._plan.storage.nothing, seed)
        return _with_savings(self._runner.done[name], self._runner.done[none.name])

    def _about(self, label: str, sizes: Sizes) -> str:
        written = self._plan.storage.written(sizes)
        return f"{label} at {', '.join(f'caches.{tier}={size}' for tier, size in written.items())}"


def _with_savings(figures: Figures, with_no_cache: Figures) -> Figures:
    """Against a real run with no cache, which has its own queues."""
    return {**figures, **measured_savings(figures, with_no_cache)}
