"""The model's speed beside Icarus's, and how its time and memory grow. Run: .venv/bin/python benchmarks/model.py

Every time is processor time, from the scheme's set-up to its finished summary, with the requests already in memory.
`--quick` takes a tenth of the requests. `--stress` streams 100 million through `edgebed run`, and does nothing else.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, OrderedDict, defaultdict
from functools import partial
from pathlib import Path

import tomli_w

import edgebed
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario

# Icarus 0.8.1 runs LCE, with hit ratio and latency, at this share of `reference`'s speed on Python 3.11.
ICARUS_TO_REFERENCE = 0.051
REFERENCE_REQUESTS = 100_000
REQUESTS, OBJECTS, CELLS = 2_000_000, 10_000, 7
EDGE, CORE = 100, 1000
SCHEMES = ("lce:lru", "cch", "octopus")
STRESS_REQUESTS = 100_000_000
ARRAY_BYTES = 20  # for each request: its time, cell and object, and the number of its path


def reference(requests):
    """LCE with LRU and nothing else: the loop that Icarus was timed beside. Any change to it voids that ratio."""
    edges, shared, served = defaultdict(OrderedDict), OrderedDict(), []
    for cell, obj in requests:
        for tier, cache, capacity in (("edge", edges[cell], EDGE), ("core", shared, CORE)):  # noqa: B007
            if obj in cache:
                cache.move_to_end(obj)
                break
            cache[obj] = None
            if len(cache) > capacity:
                cache.popitem(last=False)
        else:
            tier = "origin"
        served.append(tier)
    return served


class _OwnLruPart(edgebed.Part):
    def __init__(self, limit):
        self.limit, self.oldest_first = limit, OrderedDict()

    def on_request(self, request, held, role):
        if request.obj in self.oldest_first:
            self.oldest_first.move_to_end(request.obj)
            return
        if len(self.oldest_first) == self.limit:
            yield edgebed.Drop(self.oldest_first.popitem(last=False)[0])
        self.oldest_first[request.obj] = None
        yield edgebed.Keep(request.obj)


class OwnLru(edgebed.Scheme):
    """lce:lru as a user would write it, so each of its decisions is checked and timed."""

    def part(self, node):
        return _OwnLruPart(self.world.capacities[node].limit)


def tables(scheme, requests, objects=OBJECTS, cells=CELLS, pace="sequential"):
    return {
        "schemes": [scheme],
        "topology": {"cells": cells, "t0": "20ms", "t1": "100ms", "t2": "2s"},
        "caches": {"edge": EDGE * objects // OBJECTS, "core": CORE * objects // OBJECTS},
        "workload": {"objects": objects, "alpha": 0.8, "warmup": 0, "requests": requests},
        "run": {"engine": "model", "pace": pace, "rows": False},
    }


def prepared(*arguments, **keywords):
    return runner.prepare(Scenario.read(tables(*arguments, **keywords)))


def summary(experiment):
    return runner.summarised(experiment, experiment.scenario.schemes[0])


def in_turn(jobs, rounds):
    """Each job's times, and its result. Taking turns lets a busy spell of the machine hit all alike."""
    times, results = defaultdict(list), {}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            results[name] = job()
            times[name].append(time.process_time() - start)
    return times, results


def ratio(above, below):
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def verdict(holds):
    return "holds" if holds else "MISSED"


def speed(requests, rounds):
    experiments = {scheme: prepared(scheme, requests) for scheme in SCHEMES}
    experiments["a user's LRU"] = prepared(OwnLru, requests // 10)
    experiments["lce:lru, timed"] = prepared("lce:lru", requests // 10, pace="timed")
    workload = experiments["lce:lru"].workload
    pairs = list(zip(workload.cells.tolist(), workload.objects.tolist(), strict=True))
    # The loop is timed on as many requests as it was beside Icarus. A longer list would slow it, and flatter the model.
    first, repeats = pairs[:REFERENCE_REQUESTS], requests // REFERENCE_REQUESTS
    expected = Counter(reference(pairs))
    del pairs
    jobs = {"reference": lambda: [len(reference(first)) for _ in range(repeats)]}
    times, results = in_turn(jobs | {name: partial(summary, built) for name, built in experiments.items()}, rounds)
    if results["lce:lru"]["served_by"] != expected:
        sys.exit(f"lce:lru gave {results['lce:lru']['served_by']}, and the reference loop {expected}")

    counts = {"reference": sum(results["reference"])} | {name: results[name]["requests"] for name in experiments}
    speeds = {name: [counts[name] / seconds for seconds in times[name]] for name in times}
    print(f"Speed on {requests:,} requests, median of {rounds} rounds")
    for name, speed in speeds.items():
        line = f"  {name:15}{statistics.median(speed):11,.0f} requests/s"
        if name in experiments:
            to_icarus = ratio(speed, speeds["reference"]) / ICARUS_TO_REFERENCE
            line += f"{to_icarus:6.2f} times Icarus's LCE"
        if name == "lce:lru":
            line += f" (goal 5: {verdict(to_icarus >= 5)})"
        elif name in SCHEMES:
            share = ratio(speed, speeds["lce:lru"])
            line += f", {share:.2f} of lce:lru (goal 0.33: {verdict(share >= 1 / 3)})"
        print(line, flush=True)


def growth(requests, rounds):
    usual = {"requests": requests, "objects": OBJECTS, "cells": CELLS}
    sizes = {"usual": usual} | {key: usual | {key: 10 * usual[key]} for key in usual}
    print(f"Time for ten times the size of {requests:,} requests, {OBJECTS:,} objects and {CELLS} cells (goal 12)")
    for scheme in SCHEMES:
        times, _ = in_turn({key: partial(summary, prepared(scheme, **size)) for key, size in sizes.items()}, rounds)
        factors = {key: ratio(times[key], times["usual"]) for key in usual}
        said = ", ".join(f"{key} {factor:.1f}" for key, factor in factors.items())
        print(f"  {scheme:15}{said}: {verdict(max(factors.values()) <= 12)}", flush=True)


def whole_run(requests, flags):
    """`edgebed run` in a process of its own: its processor time and its peak memory in bytes."""
    with tempfile.TemporaryDirectory() as folder:
        scenario, out = Path(folder, "scenario.toml"), Path(folder, "out")
        scenario.write_text(tomli_w.dumps(tables("lce:lru", requests)))
        command = [sys.executable, "-m", "edgebed", "run", scenario, "--out", out, *flags]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status or json.loads((out / "summary.json").read_text())["runs"][0]["requests"] != requests:
            sys.exit("the run failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def memory(small, large, flags=()):
    print("The command `edgebed run` with lce:lru")
    peaks = []
    for requests in (small, large):
        seconds, peak = whole_run(requests, flags)
        print(f"  {requests:11,} requests: {seconds:.1f} s, peak memory {peak / 1e6:,.0f} MB", flush=True)
        peaks.append(peak)
    each = (peaks[1] - peaks[0]) / (large - small)
    holds = verdict(each < ARRAY_BYTES + 1)
    print(f"  each further request takes {each:.1f} bytes (goal {ARRAY_BYTES}, its arrays: {holds})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--stress", action="store_true")
    flags = parser.parse_args()
    if flags.stress:
        memory(REQUESTS, STRESS_REQUESTS)
        return
    requests = REQUESTS // 10 if flags.quick else REQUESTS
    # First, as a child's peak memory is at least its parent's. The report and the bound would hide the run's peak.
    memory(requests, 10 * requests, ["--set", "run.report=false", "--set", "run.bound=false"])
    speed(requests, rounds=5)
    growth(requests // 10, rounds=3)


if __name__ == "__main__":
    main()
