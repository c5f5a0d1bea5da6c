"""A sweep whose every point has been checked, as jobs."""

import hashlib
import json
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from edgebed.common.errors import BadInput, BadKey
from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.load import least_dilation, longest_dilation
from edgebed.results.provenance import provenance
from edgebed.results.summary import summarise
from edgebed.runs import estimate
from edgebed.runs.cautions import cautions
from edgebed.runs.runner import Begin
from edgebed.runs.sweep.grid import Grid, Point
from edgebed.runs.sweep.job import Job, Work, files_read_by
from edgebed.runs.sweep.traces import Traces
from edgebed.scenarios.settings.files import digest, repointed
from edgebed.scenarios.settings.reader import load, naming_source
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.schemes.plugins.imports import edgebed_source
from edgebed.schemes.plugins.loading import installed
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
    job: str


class SweepPlan:
    """Making one refuses all bad input, and writes nothing."""

    def __init__(self, grid: Grid, begin: Begin) -> None:
        self.grid = grid
        self.scenarios = {point: self._load(point) for point in grid.points()}
        self._choose_clock()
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
        with naming_source(grid.name):
            self.traces = Traces(replace(one, seed=seed) for one in self.scenarios.values() for seed in self.seeds)
        advance = begin("Checking the points", len(self.scenarios))
        for point in self.scenarios:
            self._check(point)
            advance(1)
        files = dict.fromkeys(path for scenario in self.scenarios.values() for path in scenario.files())
        self._hashes = {path: digest(path) for path in files}
        self._code = {name: found for one in self.scenarios.values() for name, found in one.imported_code().items()}
        self.workload_files = {file for scenario in self.scenarios.values() for file in scenario.workload_files()}
        self.jobs: dict[str, Job] = {}
        self.slots = [slot for point in self.scenarios for slot in self._order(point)]
        self.facts = self._facts()

    @property
    def cautions(self) -> list[str]:
        return [*self._cautions.values(), *([_SAME_REQUESTS] if self.repeats_requests else [])]

    @property
    def emulates(self) -> bool:
        return any(scenario.run.engine == "emulate" for scenario in self.scenarios.values())

    @property
    def has_classes(self) -> bool:
        return any(_is_class(choice) for scenario in self.scenarios.values() for choice in scenario.schemes)

    @property
    def keeps_real_time(self) -> bool:
        return any(one.run.engine == "emulate" and not one.run.is_virtual for one in self.scenarios.values())

    @property
    def scenario_toml(self) -> str:
        return f"# The first point of a sweep. sweep.json has the others.\n{self.first.to_toml()}"

    def blank_summary(self, point: Point) -> dict[str, Any]:
        """That of a run with no requests yet, which shows what figures a run will give."""
        experiment = self._prepare(point, self.seeds[0])
        return summarise(experiment, "", Record(experiment.topology, experiment.workload.measured_count))

    def calibration(self) -> Job | None:
        """For `dilation = "auto"`: every scheme, at the point that asks most of the machine."""
        if not (points := [point for point, one in self.scenarios.items() if one.run.needs_calibration]):
            return None
        return _job(self.scenarios[max(points, key=self._strains.__getitem__)])

    def at_dilation(self, dilation: float) -> dict[str, Job]:
        """The jobs, with the figure that was found for "auto", as far as every point allows it."""
        settled = {"dilation": min(dilation, self._longest_dilation), "clock": "real"}
        return {
            name: job | {"run": job["run"] | settled} if job["run"]["dilation"] == "auto" else job
            for name, job in self.jobs.items()
        }

    def work(self, remote: bool) -> Work:
        paths = set().union(*map(files_read_by, self.jobs.values())) if remote else set()
        return Work(self.traces, self._hashes, self._code, {path: path.read_bytes() for path in paths})

    def _load(self, point: Point) -> Scenario:
        with naming_source(self.grid.name + self.grid.place(point)):
            scenario = load(self.grid.source, [*self.grid.fixed, *self.grid.overrides(point)], self.grid.folder)
            if scenario.run.pcap:
                raise BadKey("run.pcap", "a sweep keeps no packets. Remove it, or capture one point with `run`.")
        return scenario

    def _choose_clock(self) -> None:
        """Points are compared with each other, so if one needs the real clock, "auto" is that for all."""
        emulated = (one for one in self.scenarios.values() if one.run.engine == "emulate")
        if any(one.run.real_time_keys or one.has_nginx for one in emulated):
            for point, one in self.scenarios.items():
                if one.run.clock == "auto":
                    self.scenarios[point] = replace(one, run=one.run.model_copy(update={"clock": "real"}))

    def _check_own_caches(self) -> None:
        """A scheme's own `caches` override the scenario's, so a sweep over those does not reach it."""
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
        if (files := tuple(first.scenario.files())) not in self._noted:
            self._noted.add(files)
            self.notes += first.notes
        for caution in cautions(first):  # one of each kind, whatever its numbers
            where = f" (first{self.grid.place(point)})" if point else ""
            self._cautions.setdefault(re.sub(r"[\d.,]+", "", caution), caution + where)
        if isinstance(first.scenario.workload, Trace) and len(self.seeds) > 1:
            # Every seed is built, because another window or sample may be too short.
            prints = {fingerprint(first), *(fingerprint(self._prepare(point, seed)) for seed in self.seeds[1:])}
            if len(prints) == 1 and None not in prints:
                self.repeats_requests = True
                steady = (one.label for one in first.scenario.schemes if not first.scheme(one).uses_seed())
                self._repeats.update((point, label) for label in steady)

    def _prepare(self, point: Point, seed: int) -> Experiment:
        with naming_source(
            self.grid.name + self.grid.place(point) + (f" with seed {seed}" if seed > self.seeds[0] else "")
        ):
            return self.traces.prepare(replace(self.scenarios[point], seed=seed))

    def _order(self, point: Point) -> Iterable[Slot]:
        scenario = self.scenarios[point]
        alone = {choice.label: _job(replace(scenario, schemes=[choice])) for choice in scenario.schemes}
        # A file counts by its content, so that a sweep can go on after its folder has moved.
        by_content = {path: Path(sha256) for path, sha256 in self._hashes.items()}
        digests = {label: digest_of(repointed(tables, by_content)) for label, tables in alone.items()}
        for seed in self.seeds:
            for label, tables in alone.items():
                run_with = self.seeds[0] if (point, label) in self._repeats else seed
                name = f"{digests[label][:20]}-{run_with}"
                self.jobs.setdefault(name, tables | {"seed": run_with})
                yield Slot(point, seed, label, name)

    def _facts(self) -> dict[str, Any]:
        choices = (choice for scenario in self.scenarios.values() for choice in scenario.schemes)
        is_scripted = any(choice.entry.make.__module__ == "__main__" for choice in choices)
        return {
            "keys": list(self.grid.over),
            "values": [list(values) for values in self.grid.over.values()],
            "seeds": list(self.seeds),
            **provenance(()),
            "inputs": [{"file": str(path), "sha256": sha256} for path, sha256 in self._hashes.items()],
            # Nothing shows whether a script's class has changed, so its runs never stand for those of another call.
            "code": self._code | {"edgebed": edgebed_source()} | ({"__main__": uuid4().hex} if is_scripted else {}),
            "notes": self.notes,
            "scenarios_sha256": digest_of([slot.job for slot in self.slots]),
        }


def _own_cache_keys(choice: SchemeChoice) -> list[str]:
    return [f"caches.{group}" for group in choice.caches] + [f"caches.largest.{group}" for group in choice.largest]


def _is_class(choice: SchemeChoice) -> bool:
    """It came from Python, so its name alone does not find it."""
    return choice.entry.is_plugin and not choice.entry.program and choice.name not in installed()


def _job(scenario: Scenario) -> Job:
    tables = scenario.tables()
    pairs = zip(scenario.schemes, tables["schemes"], strict=True)
    return tables | {
        "schemes": [one.written() | {"name": one.entry.make} if _is_class(one) else own for one, own in pairs]
    }


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def fingerprint(experiment: Experiment) -> str | None:
    """Of all that a seed draws before the run. None where it goes on drawing: users' places, losses or jitter."""
    topology, workload = experiment.topology, experiment.workload
    if topology.radio or any(link.shape.loss or link.shape.jitter for link in topology.links):
        return None
    digest = hashlib.sha256(repr((topology.nodes, topology.links, topology.cells, workload.warmup)).encode())
    for column in (workload.times, workload.cells, workload.objects, workload.sizes):
        digest.update(column.data)
    return digest.hexdigest()
