"""What a scenario asks of the machine on the real clock, and how far it must and can be slowed down."""

import math

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.scenarios.settings.run import RunSettings
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload

LONGEST_WALL_FETCH_S = 50  # TCP gives a connection up soon after
EASY_SHARE = 0.05  # the testbed's share to aim for. It is half of what is allowed, as a machine has bad moments

_LARGEST_STEP = 10  # beyond it the lateness is a queue, which goes faster than the dilation grows
_EASY_RATE = 200  # requests in a real second
_ROUND_FIGURES = (1, 1.5, 2, 3, 5, 7, 10)


def peak_rate(run: RunSettings, workload: Workload) -> float:
    """Returns the requests in the scenario's busiest second, or the rate of a run that is shorter.

    It is 0 if none overlap.
    """
    if run.pace == "sequential":
        return 0.0
    times = workload.measured_times()
    busiest = np.unique(np.floor(times), return_counts=True)[1].max()
    return float(max(busiest, (len(times) - 1) / times[-1] if times[-1] else 0))


def longest_dilation(topology: Topology) -> float:
    longest_ms = max(1, *(state.longest_fetch_ms() for state in topology.states))
    return max(1, 1000 * LONGEST_WALL_FETCH_S // longest_ms)


def least_dilation(experiment: Experiment) -> float:
    rate = peak_rate(experiment.scenario.run, experiment.workload)
    return min(longest_dilation(experiment.topology), _rounded_up(max(1, rate / _EASY_RATE)))


def curing_dilation(experiment: Experiment, excess: float) -> float | None:
    """Returns the dilation for a run whose overhead was so many times too large, or None if it cannot run any slower.

    The machine's delay is the same in real time, so it shrinks in the scenario's as the dilation grows.
    """
    dilation = experiment.scenario.run.dilation
    wanted = max(least_dilation(experiment), _rounded_up(dilation * min(_LARGEST_STEP, excess)))
    cure = min(longest_dilation(experiment.topology), wanted)
    return cure if cure > dilation else None


def _rounded_up(amount: float) -> float:
    power = math.floor(math.log10(amount))
    return next(figure for digits in _ROUND_FIGURES if (figure := float(f"{digits}e{power}")) >= amount)
