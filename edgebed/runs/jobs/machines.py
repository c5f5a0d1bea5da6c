"""Chooses where jobs run: in this process, in workers of this machine, or on a Dask cluster."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from edgebed.common.errors import BadInput
from edgebed.emulation.sandbox.requirements import require_emulation, require_virtual_clock
from edgebed.runs.jobs import workers
from edgebed.runs.jobs.cluster import Cluster
from edgebed.runs.jobs.inputs import Inputs, Job, Run
from edgebed.runs.jobs.workers import Outcomes
from edgebed.scenarios.settings.compatibility import CLASS_ON_WORKERS


class WorkerChoice(NamedTuple):
    """The workers that --jobs and --scheduler ask for."""

    processes: int | None = None
    scheduler: str | None = None


class Machines:
    """The processes or the cluster that run jobs.

    The constructor checks that the machines can do jobs like these, and connects to the cluster, if any.
    """

    def __init__(self, choice: WorkerChoice, jobs: Collection[Job], warn: Callable[[str], object]) -> None:
        processes, scheduler = choice
        if processes is not None and (type(processes) is not int or processes < 1):
            raise BadInput(f"jobs: should be a number of processes, from 1 on, not {processes!r}.")
        if processes and scheduler is not None:
            raise BadInput("--jobs counts local processes, and --scheduler uses the cluster's. Keep one.")
        if (processes or scheduler is not None) and any(job.has_class for job in jobs):
            raise CLASS_ON_WORKERS.error("schemes", "")
        self._processes, self._pool = processes, workers.Pool[Job, Run]()
        self._cluster: Cluster | None = None

        emulates = any(job.emulates for job in jobs)
        if scheduler is not None:
            self._cluster = Cluster(scheduler, emulates)
            if not self._cluster.workers:
                warn(f"The cluster has no workers yet, and the sweep waits for one: dask worker {scheduler}")
            return
        workers.require_descriptors(processes or workers.room_for(1))
        if emulates:
            require_emulation()
        if any(job.emulates and not job.keeps_real_time for job in jobs):
            require_virtual_clock()
        if processes and processes > 1 and any(job.keeps_real_time for job in jobs):
            warn("On the real clock, emulations that share a machine delay each other. Check fidelity.verdict.")

    def spread(self, inputs: Inputs, jobs: Sequence[Job], bytes_each: float) -> Outcomes[Job, Run]:
        """Yields each job with its outcome, as it ends."""
        if any(job.has_class for job in jobs):
            return ((job, workers.attempt(inputs.do, job)) for job in jobs)
        if self._cluster and not any(job.folder for job in jobs):
            return self._cluster.spread(inputs.packed.do, jobs)
        keeps_real_time = any(job.keeps_real_time for job in jobs)
        processes = self._processes or (1 if keeps_real_time else workers.room_for(bytes_each))
        return self._pool.spread(inputs.do, jobs, processes)

    def count(self, bytes_each: float) -> int:
        """Returns how many runs of the model go on at once."""
        return max(1, self._cluster.workers) if self._cluster else self._processes or workers.room_for(bytes_each)

    def close(self) -> None:
        self._pool.close()
        if self._cluster:
            self._cluster.close()
