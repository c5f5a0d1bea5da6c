"""Runs what a sweep's folder still lacks, and writes its tables."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from edgebed.common.errors import RunFailed
from edgebed.results.caveats import WITH_FAILURES, about_scheme_time
from edgebed.results.folder import DIFFERENCES, SWEEP_ROWS
from edgebed.runs.jobs.inputs import Job
from edgebed.runs.jobs.machines import Machines
from edgebed.runs.jobs.runner import JobRunner
from edgebed.runs.jobs.workers import Failure
from edgebed.runs.progress import Audience, Begin
from edgebed.runs.runner import interrupts_deferred
from edgebed.runs.sweep.folder import SweepFolder
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.runs.sweep.tables import SweepRow, by_point, differences_table, sweep_table, with_savings


class Sweep:
    """A plan, with the folder that holds its runs."""

    def __init__(self, plan: SweepPlan, folder: SweepFolder, machines: Machines) -> None:
        self.plan, self.folder, self._machines = plan, folder, machines
        self._runner = JobRunner(plan.inputs, folder.journal, machines, plan.memory_bytes)

    @property
    def left(self) -> list[Job]:
        return [job for name, job in self.plan.jobs.items() if name not in self._runner.done]

    def run(self, audience: Audience) -> None:
        """Runs the jobs that are left. Whatever stops it, the tables hold every run that ended."""
        if done := len(self.plan.jobs) - len(self.left):
            audience.note(f"{done:,} of {len(self.plan.jobs):,} runs are already in {self.folder.path}")
        self._write()
        try:
            with audience.progress() as begin:
                self._runner.run(self._calibrated(self.left, begin), begin)
        finally:
            with interrupts_deferred():
                self._write()
            for caution in self._cautions():
                audience.warn(caution)

    def rows(self) -> list[SweepRow]:
        done = self._runner.done
        slots = (slot for slot in self.plan.slots if slot.job.name in done)
        return with_savings([SweepRow(point, seed, scheme, done[job.name]) for point, seed, scheme, job in slots])

    def failed(self) -> list[dict[str, Any]]:
        keys, failed = self.plan.grid.over, self._runner.failed
        return [
            {
                "point": dict(zip(keys, point, strict=True)),
                "seed": seed,
                "scheme": scheme,
                "cause": failed[job.name].cause,
            }
            for point, seed, scheme, job in self.plan.slots
            if job.name in failed
        ]

    def failures(self) -> list[str]:
        place = self.plan.grid.place
        return [
            f"{run['scheme']}{place(tuple(run['point'].values()))} with seed {run['seed']} failed: {run['cause']}"
            for run in self.failed()
        ]

    def _cautions(self) -> Iterator[str]:
        """Yields what the results show, and could not be known before."""
        rows = self.rows()
        if lossy := sum(bool(row.figures["failed"]) for row in rows):
            yield f"In {lossy:,} of {len(rows):,} rows some requests failed. {WITH_FAILURES}"
        if overloaded := sum(bool(row.figures.get("overloaded_links")) for row in rows):
            yield f"In {overloaded:,} of {len(rows):,} rows a link is overloaded: see overloaded_links."
        remedies = Counter((row.figures.get("fidelity.verdict"), row.figures.get("fidelity.remedy")) for row in rows)
        for (verdict, remedy), count in remedies.items():
            if remedy:
                yield f"{count:,} of {len(rows):,} rows are {verdict}: see fidelity.cause in {SWEEP_ROWS}. {remedy}"
        for scheme, own_ms in {row.scheme: row.figures.get("fidelity.unclocked_scheme_ms") for row in rows}.items():
            if own_ms:
                yield f"{scheme}: {about_scheme_time(float(own_ms))}"
        if not self.plan.repeats_requests:
            all_series = [pair for schemes in by_point(rows).values() for pair in schemes.items()]
            if same := dict.fromkeys(scheme for scheme, series in all_series if series.ignores_seeds):
                yield f"At some or all points, the seeds changed nothing for {', '.join(same)}."

    def _calibrated(self, jobs: list[Job], begin: Begin) -> list[Job]:
        """Settles `dilation = "auto"`, once for all runs of the folder."""
        trial = self.plan.calibration()
        if trial and not self.folder.dilation and any(job.emulates for job in jobs):
            begin("Choosing the dilation", None)
            ((_, outcome),) = self._machines.spread(self.plan.inputs, [trial], self.plan.memory_bytes)
            if isinstance(outcome, Failure):
                raise RunFailed(f"no dilation could be chosen: {outcome.cause}")
            self.folder.note(dilation=outcome["dilation"])
        dilation = self.folder.dilation
        return [self.plan.at_dilation(job, dilation) for job in jobs] if dilation else jobs

    def _write(self) -> None:
        keys, rows = list(self.plan.grid.over), self.rows()
        labels = list(dict.fromkeys(slot.scheme for slot in self.plan.slots))
        self.folder.write_table(SWEEP_ROWS, sweep_table(keys, rows))
        self.folder.write_table(DIFFERENCES, differences_table(keys, labels, rows))
        self.folder.note(complete=not self.left, failed=self.failed())
