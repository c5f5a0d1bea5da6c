"""How near the model's video comes to the virtual clock's. Run: sudo .venv/bin/python benchmarks/video_accuracy.py

It prints the table of docs/reference/model.md. Name scenarios to run only those.
"""

import resource
import sys
from dataclasses import replace
from itertools import combinations
from typing import Any

from accuracy import error_cell, tree

from edgebed.runs import runner
from edgebed.scenarios import built_in
from edgebed.scenarios.settings.reader import load
from edgebed.scenarios.settings.schema import Scenario

WITHIN, CLEARLY_APART = 0.15, 0.10
METRICS = ("mean_startup_s", "mean_bitrate_bit_s")


def scenario(seed: int, schemes: list[str], topology: dict, caches: dict, **workload: object) -> Scenario:
    viewings = {"kind": "video", "length": "16s", "warmup": 600, "requests": 40}
    return Scenario.read(
        {"seed": seed, "schemes": schemes, "topology": topology, "caches": caches, "workload": viewings | workload}
    )


SCENARIOS = {
    "video": load(built_in()["video"]),
    "metro": scenario(
        21,
        ["nocache", "lce:lru", "octopus"],
        tree(6, 15, 10, 40) | {"access": {"rate": "50Mbit/s"}, "backhaul": {"rate": "20Mbit/s"}},
        {"edge": "5%", "core": "25%"},
        videos=30,
        segment="4s",
        bitrates=["300kbit/s", "750kbit/s", "1.2Mbit/s", "2Mbit/s"],
        rate="1/s",
    ),
    "far origin": scenario(
        22,
        ["nocache", "edge:lru", "nrr:lfu"],
        tree(4, 25, 15, 180) | {"kind": "mesh", "access": {"rate": "25Mbit/s"}},
        {"edge": "15%"},
        videos=25,
        rule="buffer",
        buffer="12s",
        watch="15s",
        rate="2/s",
    ),
    "thin fronthaul": scenario(
        23,
        ["nocache", "lcd:s3fifo", "cch"],
        tree(3, 10, 30, 60) | {"fronthaul": {"rate": "6Mbit/s"}},
        {"edge": "25%", "core": "30%"},
        videos=12,
        segment="1s",
        startup="2s",
        bitrates=["250kbit/s", "600kbit/s", "1.5Mbit/s"],
        rate="0.8/s",
    ),
}


def processor_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def played(given: Scenario, engine: str) -> tuple[list[dict[str, Any]], float]:
    """Return each scheme's video metrics, and the processor time of them all with their warm-ups."""
    experiment = runner.prepare(replace(given, run=given.run.model_copy(update={"engine": engine})))
    start_s = processor_seconds()
    metrics = [runner.summarised(experiment, choice)["video"] for choice in given.schemes]
    return metrics, processor_seconds() - start_s


def main() -> None:
    print("| scenario | scheme | start-up, s | model | Mbit/s | model |\n| --- | --- |" + " --: |" * 4)
    notes = []
    for name in sys.argv[1:] or SCENARIOS:
        given = SCENARIOS[name]
        (emulated, slow_s), (modelled, quick_s) = (played(given, engine) for engine in ("emulate", "model"))
        for choice, truth, guess in zip(given.schemes, emulated, modelled, strict=True):
            cells = [name, f"`{choice.label}`"]
            for metric, unit in zip(METRICS, (1, 1e6), strict=True):
                cells += [f"{truth[metric] / unit:.2f}", error_cell(truth[metric], guess[metric], WITHIN)]
            print(f"| {' | '.join(cells)} |", flush=True)
        for metric in METRICS:
            pairs = [(truth[metric], guess[metric]) for truth, guess in zip(emulated, modelled, strict=True)]
            for (a, guess_a), (b, guess_b) in combinations(pairs, 2):
                if max(a, b) > (1 + CLEARLY_APART) * min(a, b) and (a < b) != (guess_a < guess_b):
                    notes.append(f"{name}: by {metric} the model ranks two schemes the other way.")
        notes.append(f"{name}: {slow_s:.1f} s emulated and {quick_s:.2f} s modelled, {slow_s / quick_s:.0f} times.")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
