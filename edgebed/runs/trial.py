"""Runs the start of each scheme in the model, to see what a whole run will cost on this machine."""

import io
import time
from collections import Counter
from contextlib import redirect_stdout, suppress
from typing import NamedTuple

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.timers import BytesByHop, link_loads
from edgebed.experiment.record import Record
from edgebed.model.engine import model_for, warmed_up
from edgebed.scenarios.settings.schema import SchemeChoice
from edgebed.topologies.network import Host

_ALL_TRIALS_S = 4.0
_TIMED_TO_SEQUENTIAL = 4
_GUESSED_S_PER_REQUEST = 6e-6  # at sequential pace, for the middling schemes


class Work(NamedTuple):
    """The work of one scheme's whole run."""

    warm_up_s: float
    model_s: float
    legs: float  # the number of legs that its measured requests take
    link_bytes: Counter[tuple[Host, Host]]
    messages: float = 0


class _OutOfTime(Exception):
    """The trial has used its time."""


class _Stopwatch:
    """Counts requests, and ends a phase that has had its share of the trials' time."""

    def __init__(self, allowed_s: float) -> None:
        self.requests = 0
        self._allowed_s, self._start = allowed_s, time.process_time()

    def advance(self, requests: int) -> None:
        self.requests += requests
        if self.requests and time.process_time() - self._start > self._allowed_s:
            raise _OutOfTime

    def seconds_for(self, requests: int) -> float:
        return (time.process_time() - self._start) * (requests / self.requests if self.requests else 1)


def guessed(experiment: Experiment, s_per_request: float = _GUESSED_S_PER_REQUEST) -> Work:
    """Guesses the work with no trial, as if each request went to the origin."""
    workload, topology = experiment.workload, experiment.topology
    by_cell = np.bincount(workload.cells[workload.measured], workload.measured_sizes(), len(topology.cells))
    legs: BytesByHop = Counter()
    for cell, first, size in zip(topology.cells, topology.first_caches, by_cell.tolist(), strict=True):
        legs.update({(topology.origin, first): size, (first, cell.users): size})
    factor = _TIMED_TO_SEQUENTIAL if experiment.scenario.run.pace == "timed" else 1
    count = workload.measured_count
    return Work(workload.warmup * s_per_request, count * s_per_request * factor, 3 * count, link_loads(topology, legs))


def tried(experiment: Experiment, choice: SchemeChoice) -> Work:
    workload, allowed_s = experiment.workload, _ALL_TRIALS_S / 2 / len(experiment.scenario.schemes)
    with redirect_stdout(io.StringIO()):  # `check` prints a scenario there
        watch = _Stopwatch(allowed_s)
        try:
            deployment = warmed_up(experiment, choice, watch.advance)
        except _OutOfTime:
            return guessed(experiment, watch.seconds_for(1))
        warm_up_s, watch = watch.seconds_for(workload.warmup), _Stopwatch(allowed_s)
        record, model = Record(experiment.topology, workload.measured_count), model_for(experiment, deployment)
        with suppress(_OutOfTime):
            model.measure(record, watch.advance)
    model_s, traffic = watch.seconds_for(workload.measured_count), model.ledger.traffic(record, workload)
    scale, taken = workload.measured_count / watch.requests, record.route[record.route > 0]
    legs = np.array([len(route.legs) for route in record.routes])[taken].sum()
    link_bytes = Counter({ends: round(size * scale) for ends, size in traffic.link_bytes.items()})
    return Work(warm_up_s, model_s, float(legs) * scale, link_bytes, traffic.scheme_messages * scale)
