"""Runs what a sweep's folder still lacks, and writes its tables."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from edgebed.common.errors import RunFailed
from edgebed.results.caveats import WITH_FAILURES, about_scheme_time
from edgebed.results.folder import DIFFERENCES, SWEEP_ROWS
from edgebed.runs import workers
from edgebed.runs.runner import Begin, interrupts_deferred
from edgebed.runs.sweep.cluster import Cluster
from edgebed.runs.sweep.folder import SweepFolder
from edgebed.runs.sweep.job import Job, Work
from edgebed.runs.sweep.journal import spread
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.runs.sweep.tables import SweepRow, by_point, differences_table, sweep_table, with_savings
from edgebed.runs.workers import Failure


def _for_engine(jobs: dict[str, Job], engine: str) -> dict[str, Job]:
    return {name: job for name, job in jobs.items() if job["run"]["engine"] == engine}


class Sweep:
    def __init__(self, plan: SweepPlan, folder: SweepFolder) -> None:
        self.plan = plan
        self.folder = folder
        self._journal = folder.journal

    @property
    def left(self) -> dict[str, Job]:
        return {name: job for name, job in self.plan.jobs.items() if name not in self._journal.done}

    def run(self, begin: Begin, processes: int | None = None, cluster: Cluster | None = None) -> None:
        """Whatever stops it, the tables hold every run that ended."""
        self._write()
        try:
            # The models go first, and leave a quiet machine to the emulations.
            room = processes or workers.room_for(self.plan.memory_bytes)
            work = self.plan.work(remote=bool(cluster))
            given = workers.ThisProcess() if self.plan.has_classes else cluster
            self._journal.run(work, _for_engine(self.plan.jobs, "model"), given or room, begin, "Running the model")
            if _for_engine(self.left, "emulate"):
                jobs = _for_engine(self._calibrated(work, begin, given), "emulate")
                count = processes or (1 if self.plan.keeps_real_time else room)
                self._journal.run(work, jobs, given or count, begin, "Emulating")
        finally:
            with interrupts_deferred():
                self._write()

    def rows(self) -> list[SweepRow]:
        done = self._journal.done
        slots = (slot for slot in self.plan.slots if slot.job in done)
        return with_savings([SweepRow(point, seed, scheme, done[job]) for point, seed, scheme, job in slots])

    def failed(self) -> list[dict[str, Any]]:
        keys, failed = self.plan.grid.over, self._journal.failed
        return [
            {"point": dict(zip(keys, point, strict=True)), "seed": seed, "scheme": scheme, "cause": failed[job].cause}
            for point, seed, scheme, job in self.plan.slots
            if job in failed
        ]

    def failures(self) -> list[str]:
        place = self.plan.grid.place
        return [
            f"{one['scheme']}{place(tuple(one['point'].values()))} with seed {one['seed']} failed: {one['cause']}"
            for one in self.failed()
        ]

    def cautions(self) -> Iterator[str]:
        """What the results show, and could not be known before."""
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

    def _calibrated(self, work: Work, begin: Begin, given: workers.Workers | None) -> dict[str, Job]:
        if not self.folder.dilation and (trial := self.plan.calibration()):
            begin("Choosing the dilation", None)
            ((_, found),) = spread(work, {"calibration": trial}, given or 1)
            if isinstance(found, Failure):
                raise RunFailed(f"no dilation could be chosen: {found.cause}")
            self.folder.note(dilation=found["dilation"])
        return self.plan.at_dilation(self.folder.dilation) if self.folder.dilation else self.plan.jobs

    def _write(self) -> None:
        keys, rows = list(self.plan.grid.over), self.rows()
        labels = list(dict.fromkeys(slot.scheme for slot in self.plan.slots))
        self.folder.write_table(SWEEP_ROWS, sweep_table(keys, rows))
        self.folder.write_table(DIFFERENCES, differences_table(keys, labels, rows))
        self.folder.note(complete=not self.left, failed=self.failed())
