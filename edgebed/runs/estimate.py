"""Estimates a run's memory, and refuses a run that cannot work on this machine."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from edgebed.common.errors import BadKey
from edgebed.common.units import BYTES
from edgebed.emulation.open_files import require_open_files
from edgebed.experiment.addresses import MAX_OBJECTS
from edgebed.experiment.build import Experiment
from edgebed.results.load import LONGEST_WALL_FETCH_S
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.schemes.nginx import Nginx

# Measured by benchmarks/estimates.py.
_BASE_BYTES = 150e6  # with the report and the bound
_BYTES_PER_REQUEST = 20
_BYTES_PER_MEASURED = {"sequential": 4, "timed": 28, "emulate": 1200}
_BYTES_PER_ROW = 24
_BYTES_PER_FORESEEN_REQUEST = 130
_BYTES_PER_OBJECT = {"model": 150, "emulate": 600}
_BYTES_PER_ASKED_OBJECT = 500  # what a scheme that counts requests notes about it
_BYTES_PER_DEMAND_ENTRY = 48
_BYTES_PER_RADIO_ENTRY = 56
_BYTES_PER_KEPT_OBJECT = 300
_NETWORK_BYTES = 80e6
_BYTES_PER_HOST = {"real": 7e6, "virtual": 0.35e6}  # a process, or else mostly the kernel's namespace and device

_LARGEST_EMULATED_BYTES = 100e9  # one transfer of that size takes the machine many minutes


def require_room_to_build(scenario: Scenario) -> None:
    requests, objects = scenario.workload.announced()
    warmup = scenario.workload.warmup
    _require_memory(_workload_bytes(scenario, requests, warmup if isinstance(warmup, int) else 0, objects))


def require_room_to_run(experiment: Experiment) -> None:
    if experiment.scenario.run.engine == "emulate":
        _require_emulable(experiment)
    _require_memory(_needs(experiment))


def memory_bytes(experiment: Experiment) -> float:
    return _BASE_BYTES + sum(_needs(experiment).values())


def available_bytes() -> int:
    available = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):  # a container's
        with suppress(OSError, ValueError):
            available = min(available, int(Path(limit).read_text()))
    return available


def _workload_bytes(scenario: Scenario, requests: int, warmup: int, objects: int) -> dict[str, float]:
    """Estimates the workload's memory, by the key that makes each part smaller."""
    engine, warmup = scenario.run.engine, min(requests, warmup)
    each = _BYTES_PER_REQUEST
    if any(choice.entry.offline for choice in scenario.schemes):
        each += _BYTES_PER_FORESEEN_REQUEST
    recorded = _BYTES_PER_MEASURED[scenario.run.pace if engine == "model" else engine]
    if scenario.run.rows:
        recorded += _BYTES_PER_ROW
    return {
        "workload.warmup": warmup * each,
        "workload.requests": (requests - warmup) * (each + recorded),
        "workload.objects": objects * _BYTES_PER_OBJECT[engine] + min(objects, requests) * _BYTES_PER_ASKED_OBJECT,
    }


def _needs(experiment: Experiment) -> dict[str, float]:
    scenario, workload = experiment.scenario, experiment.workload
    needs = _workload_bytes(scenario, len(workload.objects), workload.warmup, len(workload.sizes))
    needs["caches"] = max(_cache_bytes(experiment, choice) for choice in scenario.schemes)
    hosts = _hosts_key(scenario)
    needs[hosts] = 0
    if experiment.topology.radio:
        needs["workload.requests"] += workload.measured_count * workload.cell_count * _BYTES_PER_RADIO_ENTRY
    if scenario.workload.popularity == "known" or any(experiment.scheme(c).places_ahead() for c in scenario.schemes):
        is_shared = workload.layers and not scenario.workload.locality  # all cells then have one row of demand
        needs[hosts] += (1 if is_shared else workload.cell_count) * len(workload.sizes) * _BYTES_PER_DEMAND_ENTRY
    if scenario.run.engine == "emulate":
        needs[hosts] += _NETWORK_BYTES + _BYTES_PER_HOST[scenario.run.chosen_clock] * len(experiment.topology.nodes)
    return needs


def _hosts_key(scenario: Scenario) -> str:
    return next((f"topology.{key}" for key in ("cells", "ues") if key in scenario.topology.known_keys()), "topology")


def _cache_bytes(experiment: Experiment, choice: SchemeChoice) -> float:
    """Estimates the memory of caches that are full of objects of the mean size. Only nginx keeps their bodies."""
    workload, run = experiment.workload, experiment.scenario.run
    size = float(workload.sizes.mean())
    known = experiment.scenario.workload.popularity == "known"
    most = len(workload.sizes) if known else min(len(workload.sizes), len(workload.objects))
    limits = experiment.cache_limits(choice).values()
    kept = sum(min(most, limit if counts_objects else limit / size) for limit, counts_objects in limits)
    return kept * (_BYTES_PER_KEPT_OBJECT + (size * run.size_scale if choice.entry.make is Nginx else 0))


def _require_memory(needs: dict[str, float]) -> None:
    needed, available = _BASE_BYTES + sum(needs.values()), available_bytes()
    if needed > available:
        key = max(needs, key=needs.__getitem__)
        raise BadKey(
            key,
            f"the run needs about {BYTES.brief(needed)} of memory, and this machine has {BYTES.brief(available)} free. "
            "This key takes the most: lower it.",
        )


def _require_emulable(experiment: Experiment) -> None:
    topology, run = experiment.topology, experiment.scenario.run
    objects = len(experiment.workload.sizes)
    if objects > MAX_OBJECTS:
        raise BadKey(
            "workload",
            f"has {objects:,} objects, and the network has addresses for {MAX_OBJECTS:,}. "
            "Use fewer, or --engine model.",
        )
    largest = float(experiment.workload.sizes.max()) * run.size_scale
    if largest > _LARGEST_EMULATED_BYTES:
        raise BadKey(
            "workload",
            f"has an object of {BYTES.brief(largest)}, and the emulation moves at most "
            f"{BYTES.brief(_LARGEST_EMULATED_BYTES)} in one transfer. "
            "Shrink the bytes with run.size_scale, or use --engine model.",
        )
    longest_s = max(state.longest_fetch_ms() for state in topology.states) * run.dilation / 1000
    if longest_s > LONGEST_WALL_FETCH_S and not run.is_virtual:
        raise BadKey(
            "topology",
            f"a fetch from the origin would take {longest_s:.0f} s, and TCP waits about {LONGEST_WALL_FETCH_S} s. "
            "Use --clock virtual, or lower the delays or run.dilation.",
        )
    for link in topology.links:
        if (link.shape.jitter or 0) > link.rtt_ms:
            raise BadKey(f"{link.key}.jitter", f"is more than the link's round trip of {link.rtt_ms:g} ms. Lower it.")
    if sys.platform == "linux":
        require_open_files(experiment)
