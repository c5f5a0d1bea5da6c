"""Settings that can run, but that are likely to give numbers which the user does not want."""

import os
from collections.abc import Iterable, Iterator

import numpy as np

from edgebed.common.units import BYTES
from edgebed.experiment.build import Experiment
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import FRAME_BYTES
from edgebed.results.bound import checked_extras
from edgebed.runs.duration import seconds
from edgebed.runs.trial import guessed
from edgebed.scenarios.settings.run import RunSettings
from edgebed.scenarios.settings.schema import SchemeChoice
from edgebed.schemes.cell_rules import DEFAULT_BETA
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload

_SLOWEST_PACKET_S = 0.05
_REQUESTS_PER_S_AND_CORE = 150
_CORES_USED = 4  # the client, the links and the switch are one process each
_BYTES_PER_S = 30e6
_LONG_RUN_S = 3600


def cautions(experiment: Experiment) -> list[str]:
    scenario, topology = experiment.scenario, experiment.topology
    warnings = [*_about_caches(experiment), *_about_overlap(topology)]
    if scenario.run.engine == "emulate":
        warnings += [*_about_length(experiment), *_about_radio(scenario.schemes)]
        if not scenario.run.is_virtual:
            warnings += _about_scaling(topology, Plan.of(experiment))
            warnings += _about_load(experiment.workload, scenario.run, topology)
    return warnings


def _about_caches(experiment: Experiment) -> Iterator[str]:
    for choice in experiment.scenario.schemes:
        limits = experiment.cache_limits(choice).values()
        if choice.entry.uses_caches and not any(limit for limit, _ in limits):
            yield f"With {choice.label}, no cache has room for any object. Give the sizes under [caches]."
        if choice.entry.offline:
            extras = checked_extras(experiment.scheme(choice).figures(), choice, experiment)
            if extras.get("is_bound") is False:
                yield f"{choice.label} is no bound here: {extras.get('because')}."
    in_use = {node.cache_group for node in experiment.topology.nodes.values()}
    for group, sizes in experiment.scenario.caches.items():
        if group not in in_use and any(size.amount for size in sizes):
            yield f"caches.{group} sizes no cache, as no node of this network is in that group."


def _about_overlap(topology: Topology) -> Iterator[str]:
    if topology.radio and topology.radio.coverage_m and topology.radio.interference:
        yield (
            "A user's serving station drowns out the others that cover it, so a hit from one of those may take "
            "minutes. Set topology.radio.interference = false to give each station its own channel."
        )


def _about_scaling(topology: Topology, plan: Plan) -> Iterator[str]:
    slowest = max(topology.directions(), key=lambda link: plan.wall_send_seconds(link, FRAME_BYTES))
    packet_s = plan.wall_send_seconds(slowest, FRAME_BYTES)
    if packet_s > _SLOWEST_PACKET_S:
        yield (
            f"On {slowest.key} one packet takes {1000 * packet_s:.0f} ms of real time, which upsets TCP's timers. "
            "Raise the rate or run.size_scale, or lower run.dilation."
        )


def _about_length(experiment: Experiment) -> Iterator[str]:
    duration_s = seconds(experiment, [guessed(experiment)] * len(experiment.scenario.schemes))
    if duration_s > _LONG_RUN_S:
        faster = "--engine model" if experiment.scenario.run.is_virtual else "--clock virtual"
        yield f"The run may take {duration_s / 3600:,.1f} hours. Lower workload.requests, or use {faster}."


def _about_load(workload: Workload, run: RunSettings, topology: Topology) -> Iterator[str]:
    if run.pace == "sequential":
        return
    second = np.unique(np.floor(workload.measured_times() * run.dilation), return_inverse=True)[1]
    most = _REQUESTS_PER_S_AND_CORE * min(os.cpu_count() or 1, _CORES_USED)
    peak = int(np.bincount(second).max())
    if peak > most:
        yield (
            f"The busiest second has {peak:,} requests, and this machine keeps time up to about {most}. "
            "Use --clock virtual, or raise run.dilation."
        )
    peak_bytes = np.bincount(second, workload.measured_sizes()).max() * run.size_scale
    if peak_bytes > _BYTES_PER_S and not any(link.shape.rate for link in topology.directions()):
        yield (
            f"The busiest second asks for {BYTES.brief(peak_bytes)}, and the links carry about "
            f"{BYTES.brief(_BYTES_PER_S)}. Use --clock virtual, or raise run.dilation."
        )


def _about_radio(schemes: Iterable[SchemeChoice]) -> Iterator[str]:
    for choice in schemes:
        if choice.cell_rule.association == "mindelay" or (choice.cell_rule.beta or 0) > DEFAULT_BETA:
            yield (
                f"{choice.label} may give users links so weak that a download takes hours. "
                "Use --engine model, or small objects."
            )
