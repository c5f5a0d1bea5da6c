"""Runs many small scenarios: the model's on every core and with several seeds, and the emulation's one at a time."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput, RunFailed
from edgebed.experiment.build import Advance
from edgebed.results.bound import least_mean_ms
from edgebed.results.folder import claim
from edgebed.runs import runner
from edgebed.runs.sweep.traces import Traces
from edgebed.runs.workers import Failure, room_for, spread
from edgebed.scenarios.settings.schema import Scenario

Tables = Mapping[str, Any]  # a scenario with one scheme, as its file would have it
Run = dict[str, Any]  # an entry of summary.json
_Job = tuple[str, int, bool]  # the tables as JSON, the seed, and whether the bound is wanted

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
        self.emulates = clock is not None
        self._clock = {"clock": clock} | ({"dilation": "auto"} if clock == "real" else {})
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
        return self._pairs.setdefault(text, (name, Pair()))[1] if self.emulates else Pair()

    @property
    def keeps_real_time(self) -> bool:
        return self._clock["clock"] == "real"

    def run(self, out: Path, begin: runner.Begin) -> None:
        texts = [*(text for text, _ in self._samples), *self._pairs]
        traces = Traces(_scenario(text, seed, "model") for text in texts for seed in self.seeds)
        self._run_models(traces, begin)
        for text, (name, pair) in self._pairs.items():
            experiment = traces.prepare(_scenario(text, self.seeds[0], "emulate"))
            folder = runner.open_folder(experiment, claim(out / "emulated" / name, name))
            runner.run(experiment, folder, partial(_begin_within, begin, name))
            pair.emulated.runs = folder.summary["runs"]
            pair.modelled.runs = [_model(traces, (text, self.seeds[0], False))]

    def _run_models(self, traces: Traces, begin: runner.Begin) -> None:
        advance = begin("Running the model", len(self._samples) * len(self.seeds))
        jobs = {job: job for job in ((text, seed, is_bound) for text, is_bound in self._samples for seed in self.seeds)}
        runs: dict[_Job, Run] = {}
        with closing(spread(partial(_model, traces), jobs, self._processes or room_for(_BYTES_PER_WORKER))) as outcomes:
            for job, outcome in outcomes:
                if isinstance(outcome, Failure):
                    raise (BadInput if outcome.is_bad_input else RunFailed)(outcome.cause)
                runs[job] = outcome
                advance(1)
        for (text, is_bound), sample in self._samples.items():
            sample.runs = [runs[text, seed, is_bound] for seed in self.seeds]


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
