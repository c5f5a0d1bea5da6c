"""Runs a scheme in the model, and warms schemes up for both engines."""

from dataclasses import replace

import numpy as np

from edgebed.common.errors import BadKey
from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.portions import count_portions
from edgebed.experiment.record import Record
from edgebed.model.sequential import SequentialModel
from edgebed.model.tiers import TierModel, runs_by_tier
from edgebed.model.timed import TimedModel
from edgebed.scenarios.settings.schema import SchemeChoice
from edgebed.schemes.plugins.guard import own_cpu_s
from edgebed.schemes.plugins.wrapping import overrides


def warmed_up(experiment: Experiment, choice: SchemeChoice, advance: Advance) -> Deployment:
    """Returns the scheme as it stands before the first measured request."""
    deployment = experiment.deploy(choice)
    if _suits_fast_loop(experiment, deployment):
        _fast_loop(experiment, deployment).warm_up(advance)
    else:
        TimedModel(experiment, deployment, is_measured=False).warm_up(advance)
    scheme = deployment.scheme
    if scheme.world.known_demand is None and scheme.places_ahead():
        workload = experiment.workload
        if deployment.warm_up_cells:
            workload = replace(workload, cells=np.array(deployment.warm_up_cells, np.int32))
        deployment.place(
            workload.counts(slice(workload.warmup)), experiment.content, float(workload.times[workload.warmup])
        )
        if deployment.is_plugin and not experiment.workload.warmup and _stays_empty(deployment):
            raise BadKey("workload.warmup", f"is 0, so {choice.label} had no requests to place by. Set it.")
    return deployment


def model_for(experiment: Experiment, deployment: Deployment) -> SequentialModel | TimedModel:
    run = experiment.scenario.run
    is_plain = run.pace == "sequential" and run.chosen_transfers == "ideal" and run.fast_open
    if is_plain and _suits_fast_loop(experiment, deployment):
        return _fast_loop(experiment, deployment)
    return TimedModel(experiment, deployment)


def _fast_loop(experiment: Experiment, deployment: Deployment) -> SequentialModel:
    model = TierModel if runs_by_tier(experiment, deployment) else SequentialModel
    return model(experiment, deployment)


def _suits_fast_loop(experiment: Experiment, deployment: Deployment) -> bool:
    """Returns whether the sequential model's fast loop can run this scheme.

    The fast loop has no expiry, slices, controller, handovers or fetch times. The loads that it gives a timer count
    only whole bodies.
    """
    workload = experiment.workload
    if experiment.content or deployment.controller or deployment.handovers or workload.slices:
        return False
    if any(overrides(part, "on_fetched") for part in deployment.parts.values()):
        return False
    return deployment.scheme.period is None or (workload.not_modified is None and not workload.portions)


def _stays_empty(deployment: Deployment) -> bool:
    hooks = ("on_request", "on_response", "on_handover", "on_timer")
    return not deployment.holders() and not any(
        overrides(p, hook) for p in deployment.all_parts.values() for hook in hooks
    )


class ModelEngine:
    """The model as the runner sees it. It chooses between the fast loop and the event-driven model."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    def start(self) -> dict[str, object]:
        return {}

    def measure(self, deployment: Deployment, record: Record, advance: Advance) -> None:
        model = model_for(self._experiment, deployment)
        before, cpu_s = deployment.counters(), own_cpu_s(deployment.scheme)
        model.measure(record, advance)
        count_portions(record, model.ledger.counts, self._experiment.workload, deployment.scheme.world)
        record.traffic = model.ledger.traffic(record, self._experiment.as_asked(record.asked).workload)
        record.traffic.counters.update(deployment.counters())
        record.traffic.counters.subtract(before)
        record.traffic.scheme_cpu_s = own_cpu_s(deployment.scheme) - cpu_s
        record.figures |= deployment.final_figures()

    def check(self) -> None:
        pass

    def close(self) -> None:
        pass
