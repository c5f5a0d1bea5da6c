"""Collects a paper's scenarios, and has them run: the model's with several seeds, and the emulation's with one."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput, RunFailed
from edgebed.runs.jobs.inputs import Inputs, Job, Run, Task
from edgebed.runs.jobs.journal import Journal
from edgebed.runs.jobs.machines import Machines
from edgebed.runs.jobs.runner import JobRunner
from edgebed.runs.progress import Begin
from edgebed.scenarios.settings.schema import Scenario

Tables = Mapping[str, Any]  # a scenario with one scheme, as its file would have it

EMULATED = "emulated"
_BYTES_PER_JOB = 1e9


@dataclass
class Sample:
    """One scenario's runs, one for each seed. `Lab.run` fills it."""

    runs: list[Run] = field(default_factory=list)

    def of(self, figure: str = "mean_access_delay_ms") -> NDArray[np.float64]:
        """Returns a figure of the summary for each seed. Dots separate its inner keys."""
        values: list[Any] = self.runs
        for key in figure.split("."):
            values = [value[key] for value in values]
        return np.array(values, np.float64)


@dataclass
class TwinRuns:
    """An emulated run, and the model on the same requests."""

    emulated: Sample = field(default_factory=Sample)
    modelled: Sample = field(default_factory=Sample)


class Lab:
    """Scenarios are ordered first, and run together. One that is ordered twice runs once."""

    def __init__(self, seeds: int, clock: str | None) -> None:
        """Makes a lab, which emulates only if it is given a clock."""
        self.seeds = range(1, seeds + 1)
        self._clock = {"clock": clock} | ({"dilation": "auto", "congestion": "reno"} if clock == "real" else {})
        self._samples: dict[tuple[str, Task], Sample] = {}
        self._pairs: dict[str, tuple[str, TwinRuns]] = {}

    def model(self, tables: Tables) -> Sample:
        return self._samples.setdefault((json.dumps(tables), "summary"), Sample())

    def bound(self, tables: Tables) -> Sample:
        """Returns the least mean delay of any fixed placement on the scenario's known demand."""
        return self._samples.setdefault((json.dumps(tables), "bound"), Sample())

    def emulation(self, name: str, tables: Tables) -> TwinRuns:
        """Orders an emulation and its twin in the model.

        The result folder gets this name. The pair stays empty in a lab that does not emulate.
        """
        text = json.dumps({**tables, "run": self._clock | tables["run"]})
        return self._pairs.setdefault(text, (name, TwinRuns()))[1] if self._clock["clock"] else TwinRuns()

    @property
    def keeps_real_time(self) -> bool:
        return self._clock["clock"] == "real"

    def run(self, out: Path, machines: Machines, begin: Begin) -> None:
        """Runs that `out` already holds, of the same scenario, input and code, are not done again."""
        scenarios = {text: _scenario(text, "model") for text in (*(text for text, _ in self._samples), *self._pairs)}
        inputs = Inputs(list(scenarios.values()), self.seeds)
        orders: list[tuple[Sample, list[Job]]] = []
        for (text, task), sample in self._samples.items():
            job = inputs.job(scenarios[text], task)
            orders.append((sample, [replace(job, seed=seed) for seed in self.seeds]))
        for text, (name, pair) in self._pairs.items():
            emulated = inputs.job(_scenario(text, "emulate"), folder=_unused(out / EMULATED / name))
            orders += [(pair.modelled, [inputs.job(scenarios[text])]), (pair.emulated, [emulated])]

        with closing(Journal(out)) as journal:
            runner = JobRunner(inputs, journal, machines, _BYTES_PER_JOB)
            runner.run((job for _, jobs in orders for job in jobs), begin)
        if runner.failed:
            failure = next(iter(runner.failed.values()))
            raise (BadInput if failure.is_bad_input else RunFailed)(failure.cause)
        for sample, jobs in orders:
            sample.runs = [runner.done[job.name] for job in jobs]


def _unused(folder: Path) -> Path:
    """Returns a folder name that is not taken. A folder that was cut short stays, and the run gets another."""
    candidates = (folder.with_name(f"{folder.name}-{attempt}") for attempt in count(2))
    return next(path for path in candidates if not path.exists()) if folder.exists() else folder


def _scenario(text: str, engine: str) -> Scenario:
    tables = json.loads(text)
    return Scenario.read({**tables, "seed": 1, "run": {**tables["run"], "engine": engine, "bound": False}})
