"""Chooses `dilation = "auto"`: it emulates the first seconds of the run, ever slower, until they are true enough."""

import time
from contextlib import closing, suppress
from dataclasses import replace

from edgebed.emulation.engine import EmulationEngine
from edgebed.experiment.build import Experiment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Record
from edgebed.model.engine import warmed_up
from edgebed.results.fidelity import testbed_share
from edgebed.results.load import EASY_SHARE, curing_dilation, least_dilation
from edgebed.results.overhead import Overhead

_TRIALS = 4
_TRIAL_S = 3.0
_LEAST_REQUESTS = 20
_EASY_ENOUGH = 1.4  # times the share that is aimed at


class _Enough(Exception):
    """The trial has run for long enough."""


def calibrated(experiment: Experiment) -> Experiment:
    """Returns the experiment at a dilation that is true enough.

    The schemes are tried in turn, each from the dilation that the one before it needed.
    """
    experiment = _at(experiment, least_dilation(experiment))
    for choice in experiment.scenario.schemes:
        deployment = warmed_up(experiment, choice, lambda _: None)
        for _ in range(_TRIALS):
            excess = testbed_share(Overhead(experiment, _trial(experiment, deployment))) / EASY_SHARE
            if excess <= _EASY_ENOUGH or not (cure := curing_dilation(experiment, excess)):
                break
            experiment = _at(experiment, cure)
    return experiment


def _at(experiment: Experiment, dilation: float) -> Experiment:
    run = experiment.scenario.run.model_copy(update={"dilation": dilation, "clock": "real"})
    return replace(experiment, scenario=replace(experiment.scenario, run=run))


def _trial(experiment: Experiment, deployment: Deployment) -> Record:
    """Emulates the first seconds of a scheme. The daemons get a copy of the deployment, so it stays as it is."""
    record = Record(experiment.topology, experiment.workload.measured_count)
    # The first requests that go to the origin must have time to come back.
    duration_s = _TRIAL_S + experiment.topology.longest_fetch_ms() * experiment.scenario.run.dilation / 1000
    ended, first_at = 0, None

    def stop_in_time(count: int) -> None:
        nonlocal ended, first_at
        ended += count
        if ended:
            first_at = first_at or time.monotonic()
            if ended >= _LEAST_REQUESTS and time.monotonic() > first_at + duration_s:
                raise _Enough

    with closing(EmulationEngine(experiment, None)) as engine, suppress(_Enough):
        engine.start()
        engine.measure(deployment, record, stop_in_time)
    return record
