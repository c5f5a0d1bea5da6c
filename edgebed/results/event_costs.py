"""What each event cost: the delays of the requests made while it lasted, against those of a run with no events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.schema import EventCost
from edgebed.results.served import mean
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.events import Event
from edgebed.workloads.base import EVERY


class Timings(NamedTuple):
    """The columns of one run that its partner is compared with."""

    planned_s: NDArray[np.float64]  # the same in both runs, so it pairs their requests
    due_s: NDArray[np.float64]  # a player may ask at another time than was planned
    is_served: NDArray[np.bool_]
    has_failed: NDArray[np.bool_]
    first_byte_ms: NDArray[np.float64]
    complete_ms: NDArray[np.float64]

    @classmethod
    def of(cls, experiment: Experiment, record: Record) -> "Timings":
        planned_s = experiment.workload.measured_times()
        due_s = experiment.as_asked(record.asked).workload.measured_times()
        return cls(planned_s, due_s, record.route > 0, record.route == 0, *record.delays(EVERY))


def wants_event_costs(scenario: Scenario) -> bool:
    """Returns whether each scheme also runs with no events.

    The second run is made for the page. It reads the scenario's files again, which a pipe does not allow.
    """
    has_pipe = any(not (path.is_file() or path.is_dir()) for path in scenario.files())
    return bool(scenario.events) and scenario.run.report and not has_pipe


def event_costs(events: Sequence[Event], disturbed: Timings, calm: Timings) -> list[EventCost] | None:
    """Returns the cost of each event, or None if the two runs do not have the same requests.

    The requests that a flash crowd adds have no partner, so its cost is what it does to the others.
    """
    partners = np.flatnonzero(np.isin(disturbed.planned_s, calm.planned_s))
    if len(partners) != len(calm.planned_s):
        return None
    due_s, is_paired = disturbed.due_s[partners], disturbed.is_served[partners] & calm.is_served
    first_byte_gaps = disturbed.first_byte_ms[partners] - calm.first_byte_ms
    complete_gaps = disturbed.complete_ms[partners] - calm.complete_ms
    costs = []
    for event in events:
        is_during = (event.start_s <= due_s) & (due_s < event.end_s)
        compared = is_during & is_paired
        costs.append(
            EventCost(
                requests=int(compared.sum()),
                failed=int((is_during & disturbed.has_failed[partners]).sum()),
                access_delay_ms=mean(first_byte_gaps[compared]),
                complete_ms=mean(complete_gaps[compared]),
            )
        )
    return costs
