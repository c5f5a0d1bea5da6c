"""Runs many small scenarios: the model's on every core and with several seeds, and the emulation's one at a time."""

import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed import runner
from edgebed.errors import RunFailed
from edgebed.estimate import available_bytes
from edgebed.experiment import Advance
from edgebed.results.bound import least_mean_ms
from edgebed.results.folder import claim
from edgebed.scenario.schema import Scenario

Tables = Mapping[str, Any]  # a scenario with one scheme, as its file would have it
Run = dict[str, Any]  # an entry of summary.json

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

    def __init__(self, seeds: int, emulates: bool) -> None:
        self.seeds = range(1, seeds + 1)
        self.emulates = emulates
        self._samples: dict[tuple[str, bool], Sample] = {}
        self._pairs: dict[str, tuple[str, Pair]] = {}

    def model(self, tables: Tables) -> Sample:
        return self._samples.setdefault((json.dumps(tables), False), Sample())

    def bound(self, tables: Tables) -> Sample:
        """The least mean delay of any fixed placement on the scenario's known demand."""
        return self._samples.setdefault((json.dumps(tables), True), Sample())

    def emulation(self, name: str, tables: Tables) -> Pair:
        """Its result folder gets this name. The pair stays empty in a lab that does not emulate."""
        return self._pairs.setdefault(json.dumps(tables), (name, Pair()))[1] if self.emulates else Pair()

    def run(self, out: Path, begin: runner.Begin) -> None:
        self._run_models(begin)
        for text, (name, pair) in self._pairs.items():
            experiment = runner.prepare(_scenario(text, self.seeds[0], "emulate"))
            folder = runner.open_folder(experiment, claim(out / "emulated" / name, name))
            runner.run(experiment, folder, partial(_begin_within, begin, name))
            pair.emulated.runs = folder.summary["runs"]
            pair.modelled.runs = [_model(text, self.seeds[0], False)]

    def _run_models(self, begin: runner.Begin) -> None:
        advance = begin("Running the model", len(self._samples) * len(self.seeds))
        workers = max(1, min(os.cpu_count() or 1, int(available_bytes() // _BYTES_PER_WORKER)))
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
        others = set(multiprocessing.active_children())
        try:
            futures = {key: [pool.submit(_model, key[0], seed, key[1]) for seed in self.seeds] for key in self._samples}
            for future in as_completed(future for seeds in futures.values() for future in seeds):
                future.result()
                advance(1)
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            if isinstance(error, BrokenProcessPool):
                raise RunFailed("a worker process died, perhaps for lack of memory.") from None
            raise
        finally:
            pool.shutdown(cancel_futures=True)
        for key, sample in self._samples.items():
            sample.runs = [future.result() for future in futures[key]]


def _begin_within(begin: runner.Begin, name: str, step: str, count: int | None) -> Advance:
    return begin(f"{name}, {step}", count)


def _scenario(text: str, seed: int, engine: str) -> Scenario:
    tables = json.loads(text)
    return Scenario.read({**tables, "seed": seed, "run": {**tables["run"], "engine": engine, "bound": False}})


def _model(text: str, seed: int, is_bound: bool) -> Run:
    experiment = runner.prepare(_scenario(text, seed, "model"))
    if is_bound:
        return {"mean_access_delay_ms": least_mean_ms(experiment, experiment.workload.known_demand())}
    return runner.modelled(experiment, experiment.scenario.schemes[0])


def _follow_parent() -> None:
    """Only the parent hears Ctrl-C, and a worker never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
