"""Runs a scenario as `edgebed run` does, or with its daemons alone on loopback, and watches the sandbox meanwhile."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
from numpy.typing import NDArray

from edgebed.emulation import engine
from edgebed.emulation.sandbox.namespaces import Sandbox
from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.model.engine import warmed_up
from edgebed.results.served import ServedRequests
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario

Tables = dict[str, Any]

_NOTABLE_STEAL = 0.02


def on_real_clock(tables: Tables) -> Experiment:
    return runner.prepare(Scenario.read(tables | {"run": {"clock": "real"} | tables.get("run", {})}))


def measure(tables: Tables, inside: str = "edgebed.emulation.conductor") -> Record:
    """Emulates the first scheme, and returns its record. `inside` is the module that the sandbox runs."""
    experiment = on_real_clock(tables)
    deployment = warmed_up(experiment, experiment.scenario.schemes[0], lambda _: None)
    record = Record(experiment.topology, experiment.workload.measured_count)
    with (
        patch.object(engine, "Sandbox", lambda _, *more, **named: Sandbox(inside, *more, **named)),
        closing(engine.EmulationEngine(experiment, None)) as emulation,
    ):
        emulation.start()
        emulation.measure(deployment, record, lambda _: None)
    if record.failures:
        sys.exit(f"{len(record.failures)} requests failed, the first with: {next(iter(record.failures.values()))}")
    return record


def measure_on_loopback(tables: Tables) -> Record:
    """Runs the daemons on loopback.

    With no link to wait for, all of a first byte's time is error. The links' delays are added, to judge it alike.
    """
    record = measure(tables, inside="loopback")
    expected_ms = np.array([route.expected_ms for route in record.routes])[record.route]
    record.first_byte_ms += expected_ms
    record.complete_ms += expected_ms
    return record


def errors_ms(record: Record) -> NDArray[np.float64]:
    served = ServedRequests(record)
    return (served.first_byte_ms - served.expected_ms)[~served.column("joined")]


def sandboxed() -> dict[str, psutil.Process]:
    """Returns this process's descendants, by name."""
    by_name = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            by_name[process.name()] = process
    return by_name


@contextmanager
def watched(look: Callable[[dict[str, psutil.Process]], Any], every_s: float) -> Iterator[list[Any]]:
    """Yields a list that fills with what `look` finds while the client is running."""
    findings: list[Any] = []
    done = threading.Event()

    def watch() -> None:
        while not done.wait(every_s):
            with suppress(psutil.NoSuchProcess, ProcessLookupError, FileNotFoundError):
                if "edgebed-client" in (processes := sandboxed()):
                    findings.append(look(processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield findings
    finally:
        done.set()
        watcher.join()


def show(what: str, figure: str, baseline: str, target: str, is_met: bool) -> None:
    print(f"{what}: {figure}. Baseline: {baseline}. Target: {target}. {'Met' if is_met else 'MISSED'}.", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Runs the parts that the command line names, or else all of them."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]).difference(by_name):
        sys.exit(f"No part {unknown.pop()}. Choose from: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        before = psutil.cpu_times()
        by_name[name]()
        after = psutil.cpu_times()
        stolen, used = after.steal - before.steal, after.user + after.system - before.user - before.system
        if stolen > _NOTABLE_STEAL * used:
            print(f"  Meanwhile this machine's host withheld {stolen / (stolen + used):.0%} of the CPU time asked for.")
