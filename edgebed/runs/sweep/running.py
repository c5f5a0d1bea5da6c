"""Runs what a sweep's folder still lacks, and writes its tables."""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

from edgebed.common.errors import RunFailed
from edgebed.results.caveats import WITH_FAILURES, about_scheme_time
from edgebed.runs import workers
from edgebed.runs.runner import Begin, interrupts_put_off
from edgebed.runs.sweep.cluster import Cluster
from edgebed.runs.sweep.folder import DIFFERENCES, TABLE, SweepFolder
from edgebed.runs.sweep.job import Job
from edgebed.runs.sweep.plan import Plan
from edgebed.runs.sweep.tables import Row, by_point, differences_table, sweep_table
from edgebed.runs.workers import Failure

_Outcomes = Generator[tuple[str, dict[str, Any] | Failure], None, None]


class Sweep:
    def __init__(self, plan: Plan, folder: SweepFolder) -> None:
        self.plan = plan
        self.folder = folder
        self._causes: dict[str, str] = {}  # by job

    @property
    def left(self) -> dict[str, Job]:
        return {name: job for name, job in self.plan.jobs.items() if name not in self.folder.done}

    def run(self, begin: Begin, processes: int | None = None, cluster: Cluster | None = None) -> None:
        """Whatever stops it, the tables hold every run that ended."""
        self._write()
        try:
            # The models go first, and leave a quiet machine to the emulations.
            room = processes or workers.room_for(self.plan.memory_bytes)
            if jobs := {name: job for name, job in self.left.items() if job["run"]["engine"] == "model"}:
                self._collect(self._spread(jobs, room, cluster), begin, "Running the model", len(jobs))
            if names := [name for name, job in self.left.items() if job["run"]["engine"] == "emulate"]:
                ready = self._calibrated(begin, cluster)
                count = processes or (1 if self.plan.keeps_real_time else room)
                outcomes = self._spread({name: ready[name] for name in names}, count, cluster)
                self._collect(outcomes, begin, "Emulating", len(names))
        finally:
            with interrupts_put_off():
                self._write()

    def rows(self) -> list[Row]:
        done = self.folder.done
        return [Row(point, seed, scheme, done[job]) for point, seed, scheme, job in self.plan.slots if job in done]

    def failed(self) -> list[dict[str, Any]]:
        keys = self.plan.grid.over
        return [
            {"point": dict(zip(keys, point, strict=True)), "seed": seed, "scheme": scheme, "cause": self._causes[job]}
            for point, seed, scheme, job in self.plan.slots
            if job in self._causes
        ]

    def cautions(self) -> Iterator[str]:
        """What the results show, and could not be known before."""
        rows = self.rows()
        if lossy := sum(bool(row.figures["failed"]) for row in rows):
            yield f"In {lossy:,} of {len(rows):,} rows some requests failed. {WITH_FAILURES}"
        remedies = Counter((row.figures.get("fidelity.verdict"), row.figures.get("fidelity.remedy")) for row in rows)
        for (verdict, remedy), count in remedies.items():
            if remedy:
                yield f"{count:,} of {len(rows):,} rows are {verdict}: see fidelity.cause in {TABLE}. {remedy}"
        for scheme, own_ms in {row.scheme: row.figures.get("fidelity.unclocked_scheme_ms") for row in rows}.items():
            if own_ms:
                yield f"{scheme}: {about_scheme_time(float(own_ms))}"
        if not self.plan.repeats_requests:
            all_series = [pair for schemes in by_point(rows).values() for pair in schemes.items()]
            if same := dict.fromkeys(scheme for scheme, series in all_series if series.ignores_seeds):
                yield f"At some or all points, the seeds changed nothing for {', '.join(same)}."

    def _spread(self, jobs: dict[str, Job], processes: int, cluster: Cluster | None) -> _Outcomes:
        work = self.plan.work(remote=bool(cluster))
        return cluster.spread(work, jobs) if cluster else workers.spread(work, jobs, processes)

    def _calibrated(self, begin: Begin, cluster: Cluster | None) -> dict[str, Job]:
        if not self.folder.dilation and (trial := self.plan.calibration()):
            begin("Choosing the dilation", None)
            ((_, found),) = self._spread({"calibration": trial}, 1, cluster)
            if isinstance(found, Failure):
                raise RunFailed(f"no dilation could be chosen: {found.cause}")
            self.folder.note(dilation=found["dilation"])
        return self.plan.at_dilation(self.folder.dilation) if self.folder.dilation else self.plan.jobs

    def _collect(self, outcomes: _Outcomes, begin: Begin, step: str, count: int) -> None:
        advance = begin(step, count)
        with closing(outcomes):
            for job, outcome in outcomes:
                if isinstance(outcome, Failure):
                    self._causes[job] = outcome.cause
                else:
                    self.folder.add(job, outcome)
                advance(1)

    def _write(self) -> None:
        keys, rows = list(self.plan.grid.over), self.rows()
        labels = list(dict.fromkeys(slot.scheme for slot in self.plan.slots))
        self.folder.write_table(TABLE, sweep_table(keys, rows))
        self.folder.write_table(DIFFERENCES, differences_table(keys, labels, rows))
        self.folder.note(complete=not self.left, failed=self.failed())
