"""Collects a paper's scenarios, and has them run: the model's with several seeds, and the emulation's with one."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput, RunFailed
from edgebed.common.textfile import sha256
from edgebed.experiment.build import Advance
from edgebed.results.bound import least_mean_ms
from edgebed.results.folder import SUMMARY, claim
from edgebed.results.reading import read_summary
from edgebed.runs import runner
from edgebed.runs.sweep.cluster import Cluster
from edgebed.runs.sweep.journal import Journal, Run
from edgebed.runs.sweep.plan import digest_of
from edgebed.runs.sweep.traces import Traces
from edgebed.runs.workers import room_for
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.plugins.imports import edgebed_source

Tables = Mapping[str, Any]  # a scenario with one scheme, as its file would have it
_Job = tuple[str, int, bool]  # the tables as JSON, the seed, and whether the bound is wanted

EMULATED = "emulated"
_BYTES_PER_WORKER = 1e9


@dataclass
class Sample:
    """One scenario's runs, one for each seed. `Lab.run` fills it."""

    runs: list[Run] = field(default_factory=list)

    def of(self, figure: str = "mean_access_delay_ms") -> NDArray[np.float64]:
        """A figure of the summary, with dots for its inner keys."""
        values: list[Any] = self.runs
        for key in figure.split("."):
            values = [value[key] for value in values]
        return np.array(values, np.float64)


@dataclass
class Pair:
    """An emulated run, and the model on the same requests."""

    emulated: Sample = field(default_factory=Sample)
    modelled: Sample = field(default_factory=Sample)


class Lab:
    """Scenarios are ordered first, and run together. One that is ordered twice runs once."""

    def __init__(self, seeds: int, clock: str | None, processes: int | None = None) -> None:
        """It emulates only if it is given a clock."""
        self.seeds = range(1, seeds + 1)
        self._clock = {"clock": clock} | ({"dilation": "auto", "congestion": "reno"} if clock == "real" else {})
        self._processes = processes
        self._samples: dict[tuple[str, bool], Sample] = {}
        self._pairs: dict[str, tuple[str, Pair]] = {}

    def model(self, tables: Tables) -> Sample:
        return self._samples.setdefault((json.dumps(tables), False), Sample())

    def bound(self, tables: Tables) -> Sample:
        """The least mean delay of any fixed placement on the scenario's known demand."""
        return self._samples.setdefault((json.dumps(tables), True), Sample())

    def emulation(self, name: str, tables: Tables) -> Pair:
        """Its result folder gets this name. The pair stays empty in a lab that does not emulate."""
        text = json.dumps({**tables, "run": self._clock | tables["run"]})
        return self._pairs.setdefault(text, (name, Pair()))[1] if self._clock["clock"] else Pair()

    @property
    def keeps_real_time(self) -> bool:
        return self._clock["clock"] == "real"

    def run(self, out: Path, begin: runner.Begin, cluster: Cluster | None = None) -> None:
        """Runs that `out` already holds, of the same scenario, input and code, are not done again."""
        texts = [*(text for text, _ in self._samples), *self._pairs]
        scenarios = [_scenario(text, seed, "model") for text in texts for seed in self.seeds]
        traces = Traces(scenarios)
        files = sorted({file for scenario in scenarios for file in scenario.files()})
        origin = [edgebed_source(), *map(sha256, files)]
        wanted = [(text, seed, is_bound) for text, is_bound in self._samples for seed in self.seeds]
        names = {job: digest_of([origin, job])[:20] for job in (*wanted, *((text, 1, False) for text in self._pairs))}
        with closing(Journal(out)) as journal:
            workers = cluster or self._processes or room_for(_BYTES_PER_WORKER)
            jobs = {name: job for job, name in names.items()}
            journal.run(partial(_model, traces), jobs, workers, begin, "Running the model")
            for failure in journal.failed.values():
                raise (BadInput if failure.is_bad_input else RunFailed)(failure.cause)
            for (text, is_bound), sample in self._samples.items():
                sample.runs = [journal.done[names[text, seed, is_bound]] for seed in self.seeds]
            for text, (name, pair) in self._pairs.items():
                job = names[text, 1, False]
                pair.modelled.runs = [journal.done[job]]
                pair.emulated.runs = _emulated(traces, text, job, out / EMULATED / name, begin)


def _emulated(traces: Traces, text: str, job: str, path: Path, begin: runner.Begin) -> list[Run]:
    """A folder that was cut short stays, and the run gets another."""
    name = path.name
    for attempt in count(2):
        if not path.exists():
            break
        if (path / SUMMARY).exists() and (summary := read_summary(path)).get("job") == job and summary["complete"]:
            return list(summary["runs"])
        path = path.with_name(f"{name}-{attempt}")
    experiment = traces.prepare(_scenario(text, 1, "emulate"))
    folder = runner.open_folder(experiment, claim(path, name))
    folder.note(job=job)
    runner.run(experiment, folder, partial(_begin_within, begin, name))
    return list(folder.summary["runs"])


def _begin_within(begin: runner.Begin, name: str, step: str, count: int | None) -> Advance:
    return begin(f"{name}, {step}", count)


def _scenario(text: str, seed: int, engine: str) -> Scenario:
    tables = json.loads(text)
    return Scenario.read({**tables, "seed": seed, "run": {**tables["run"], "engine": engine, "bound": False}})


def _model(traces: Traces, job: _Job) -> Run:
    text, seed, is_bound = job
    experiment = traces.prepare(_scenario(text, seed, "model"))
    if is_bound:
        return {"mean_access_delay_ms": least_mean_ms(experiment, experiment.workload.known_demand())}
    return runner.summarised(experiment, experiment.scenario.schemes[0])
