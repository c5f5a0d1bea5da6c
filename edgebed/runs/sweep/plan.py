"""A sweep whose every point has been checked, as jobs."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from edgebed.common.errors import BadInput, BadKey
from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.experiment.warmup import with_warmup
from edgebed.results.load import least_dilation, longest_dilation
from edgebed.results.provenance import provenance
from edgebed.results.summary import summarise
from edgebed.runs import estimate
from edgebed.runs.cautions import cautions
from edgebed.runs.jobs.inputs import Inputs, Job, digest_of
from edgebed.runs.progress import Begin
from edgebed.runs.sweep.grid import Grid, Point
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.workloads.trace.workload import Trace

_SAME_REQUESTS = (
    "The trace leaves nothing to the seed. So each scheme that draws nothing itself runs once, and has no interval. "
    'For replicates, set workload.sample, or workload.start = "random" with workload.duration, and no workload.salt.'
)


class Slot(NamedTuple):
    """A row of sweep.csv. Rows whose scenarios are equal have one job, such as a baseline beside a varied scheme."""

    point: Point
    seed: int
    scheme: str
    job: Job


class SweepPlan:
    """The jobs of a sweep, one for each distinct run. The constructor refuses all bad input, and writes nothing."""

    def __init__(self, grid: Grid, begin: Begin) -> None:
        self.grid = grid
        self.scenarios = _on_one_clock(_with_one_warmup(grid))
        self.first = next(iter(self.scenarios.values()))
        self.seeds = range(self.first.seed, self.first.seed + grid.seeds)
        self.notes: list[str] = []
        self.repeats_requests = False
        self.memory_bytes = 0.0
        self._repeats: set[tuple[Point, str]] = set()  # the schemes whose first seed stands for all
        self._cautions: dict[str, str] = {}
        self._noted: set[tuple[Path, ...]] = set()
        self._strains: dict[Point, tuple[float, float, int]] = {}
        self._longest_dilation = math.inf

        self._check_own_caches()
        begin("Reading the input", None)
        with grid.source.naming():
            self.inputs = Inputs(list(self.scenarios.values()), self.seeds)
        advance = begin("Checking the points", len(self.scenarios))
        for point in self.scenarios:
            self._check(point)
            advance(1)
        self.slots = [slot for point in self.scenarios for slot in self._slots(point)]
        self.jobs = {slot.job.name: slot.job for slot in self.slots}
        self.facts = self._facts()

    @property
    def cautions(self) -> list[str]:
        return [*self._cautions.values(), *([_SAME_REQUESTS] if self.repeats_requests else [])]

    @property
    def scenario_toml(self) -> str:
        return f"# The first point of a sweep. sweep.json has the others.\n{self.first.to_toml()}"

    def blank_summary(self, point: Point) -> dict[str, Any]:
        """Returns the summary of a run with no requests yet, which shows what figures a run will give."""
        experiment = self._prepare(point, self.seeds[0])
        return summarise(experiment, "", Record(experiment.topology, experiment.workload.measured_count)).stored()

    def calibration(self) -> Job | None:
        """Returns the job that settles `dilation = "auto"`.

        It runs every scheme, at the point that asks most of the machine.
        """
        if not self._strains:
            return None
        return self.inputs.job(self.scenarios[max(self._strains, key=self._strains.__getitem__)], "dilation")

    def at_dilation(self, job: Job, dilation: float) -> Job:
        """Returns the job with the dilation that was found for "auto", as far as every point allows it.

        It keeps its name.
        """
        if job.tables["run"]["dilation"] != "auto":
            return job
        settled = {"dilation": min(dilation, self._longest_dilation), "clock": "real"}
        return replace(job, tables=job.tables | {"run": job.tables["run"] | settled})

    def digest(self, labels: Sequence[Sequence[str]], seeds: Sequence[int]) -> str:
        """Identifies the jobs at these values and seeds, which may be those of an earlier and smaller sweep."""
        points, wanted = set(product(*labels)), set(seeds)
        slots = (slot for slot in self.slots if slot.point in points and slot.seed in wanted)
        return digest_of(sorted((slot.point, slot.job.name) for slot in slots))

    def _check_own_caches(self) -> None:
        """Checks for schemes that a sweep over `caches` does not reach.

        A scheme's own `caches` override the scenario's, so a sweep over those does not reach it.
        """
        choices = {choice.label: choice for scenario in self.scenarios.values() for choice in scenario.schemes}
        for key in self.grid.over:
            unreached = [label for label, choice in choices.items() if key in _own_cache_keys(choice)]
            if len(unreached) == len(choices):
                raise BadInput(
                    f"--over {key}: would change nothing, as every scheme has its own {key}. "
                    f"Remove those, or vary schemes.{unreached[0]}.{key}."
                )
            for label in unreached:
                self._cautions[f"{label} {key}"] = (
                    f"{label} has its own {key}, which it keeps at every point. Charts draw it as a reference line."
                )

    def _check(self, point: Point) -> None:
        first = self._prepare(point, self.seeds[0])
        self.memory_bytes = max(self.memory_bytes, estimate.memory_bytes(first))
        if first.scenario.run.needs_calibration:
            topology = first.topology
            self._strains[point] = least_dilation(first), -topology.longest_fetch_ms(), len(topology.nodes)
            self._longest_dilation = min(self._longest_dilation, longest_dilation(topology))

        files = tuple(first.scenario.files())
        if files not in self._noted:
            self._noted.add(files)
            self.notes += first.notes
        for caution in cautions(first):  # one of each kind, whatever its numbers
            where = f" (first{self.grid.place(point)})" if point else ""
            self._cautions.setdefault(re.sub(r"[\d.,]+", "", caution), caution + where)

        if isinstance(first.scenario.workload, Trace) and len(self.seeds) > 1:
            # Every seed is built, because another window or sample may be too short.
            prints = {_fingerprint(first), *(_fingerprint(self._prepare(point, seed)) for seed in self.seeds[1:])}
            if len(prints) == 1 and None not in prints:
                self.repeats_requests = True
                steady = (choice for choice in first.scenario.schemes if not first.scheme(choice).uses_seed())
                self._repeats.update((point, choice.label) for choice in steady)

    def _prepare(self, point: Point, seed: int) -> Experiment:
        with self.grid.source.naming(self.grid.place(point) + (f" with seed {seed}" if seed > self.seeds[0] else "")):
            return self.inputs.prepare(replace(self.scenarios[point], seed=seed))

    def _slots(self, point: Point) -> Iterator[Slot]:
        scenario = self.scenarios[point]
        jobs = {choice.label: self.inputs.job(replace(scenario, schemes=[choice])) for choice in scenario.schemes}
        for seed in self.seeds:
            for label, job in jobs.items():
                yield Slot(point, seed, label, job if (point, label) in self._repeats else replace(job, seed=seed))

    def _facts(self) -> dict[str, Any]:
        labels, code = list(self.grid.labels.values()), dict(self.inputs.code)
        choices = (choice for scenario in self.scenarios.values() for choice in scenario.schemes)
        if any(choice.entry.make.__module__ == "__main__" for choice in choices):
            # Nothing shows whether a script's class has changed, so its runs never stand for those of another call.
            code["__main__"] = uuid4().hex
        return {
            "keys": list(self.grid.over),
            "values": labels,
            "seeds": list(self.seeds),
            **provenance(()),
            "inputs": [{"file": str(path), "sha256": sha256} for path, sha256 in self.inputs.hashes.items()],
            "code": code,
            "notes": self.notes,
            "scenarios_sha256": self.digest(labels, self.seeds),
        }


def _with_one_warmup(grid: Grid) -> dict[Point, Scenario]:
    """Loads each point. An "auto" warm-up is the longest that any of them needs, so all measure the same requests."""
    scenarios, longest = {}, 0
    for point, source in grid.points():
        with source.naming():
            scenario = scenarios[point] = source.load()
            if scenario.run.pcap:
                raise BadKey("run.pcap", "a sweep keeps no packets. Remove it, or capture one point with `run`.")
            if scenario.workload.warmup == "auto":
                longest = max(longest, int(with_warmup(scenario).workload.warmup))

    for point, scenario in scenarios.items():
        if scenario.workload.warmup == "auto":
            scenarios[point] = replace(scenario, workload=scenario.workload.model_copy(update={"warmup": longest}))
    return scenarios


def _on_one_clock(scenarios: dict[Point, Scenario]) -> dict[Point, Scenario]:
    """Puts all points on the real clock if one needs it, since points are compared with each other."""
    emulated = (scenario for scenario in scenarios.values() if scenario.run.engine == "emulate")
    if any(scenario.run.real_time_keys or scenario.has_nginx for scenario in emulated):
        for point, scenario in scenarios.items():
            if scenario.run.clock == "auto":
                scenarios[point] = replace(scenario, run=scenario.run.model_copy(update={"clock": "real"}))
    return scenarios


def _own_cache_keys(choice: SchemeChoice) -> list[str]:
    return [f"caches.{group}" for group in choice.caches] + [f"caches.largest.{group}" for group in choice.largest]


def _fingerprint(experiment: Experiment) -> str | None:
    """Identifies all that a seed draws before the run. It is None where the run draws too: places, losses or jitter."""
    topology, workload = experiment.topology, experiment.workload
    if topology.radio or any(link.shape.loss or link.shape.jitter for link in topology.links):
        return None
    digest = hashlib.sha256(repr((topology.nodes, topology.links, topology.cells, workload.warmup)).encode())
    for column in (workload.times, workload.cells, workload.objects, workload.sizes):
        digest.update(column.data)
    return digest.hexdigest()
