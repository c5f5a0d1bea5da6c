"""Runs the jobs that a folder's journal lacks."""

from collections.abc import Iterable
from contextlib import closing

from edgebed.runs.jobs.inputs import Inputs, Job
from edgebed.runs.jobs.journal import Journal
from edgebed.runs.jobs.machines import Machines
from edgebed.runs.jobs.workers import Failure
from edgebed.runs.progress import Begin


class JobRunner:
    """Runs jobs, and enters each in the journal.

    `done` and `failed` hold the outcomes, by the jobs' names. A job that fails costs no other.
    """

    def __init__(self, inputs: Inputs, journal: Journal, machines: Machines, bytes_each: float) -> None:
        self.done = journal.done
        self.failed: dict[str, Failure] = {}
        self._inputs, self._journal, self._machines, self._bytes_each = inputs, journal, machines, bytes_each

    def run(self, jobs: Iterable[Job], begin: Begin, step: str = "Running the model") -> None:
        """Runs the jobs that are not done. The models go first, and leave a quiet machine to the emulations."""
        left = {job.name: job for job in jobs if job.name not in self.done}
        self._run([job for job in left.values() if not job.emulates], begin, step)
        self._run([job for job in left.values() if job.emulates], begin, "Emulating")

    def _run(self, jobs: list[Job], begin: Begin, step: str) -> None:
        if not jobs:
            return
        advance = begin(step, len(jobs))
        with closing(self._machines.spread(self._inputs, jobs, self._bytes_each)) as outcomes:
            for job, outcome in outcomes:
                if isinstance(outcome, Failure):
                    self.failed[job.name] = outcome
                else:
                    self._journal.add(job.name, outcome)
                advance(1)
