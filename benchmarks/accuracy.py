"""How near the model's completion times come to the virtual clock's. Run: sudo .venv/bin/python benchmarks/accuracy.py

It prints the table of docs/reference/model.md. Name scenarios to run only those.
"""

import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from edgebed.runs import runner
from edgebed.scenarios.settings.reader import load
from edgebed.scenarios.settings.schema import Scenario

MEAN_WITHIN, P95_WITHIN, CLEARLY_APART = 0.10, 0.20, 0.10
PARETO = {"size_law": "pareto", "size": "100kB", "size_max": "4MB"}
SCHEMES = ["lce:lru", "octopus"]


def scenario(topology, rates, workload, schemes=SCHEMES, caches=None, **run):
    return Scenario.read(
        {
            "schemes": schemes,
            "topology": topology | {link: {"rate": f"{rate}Mbit/s"} for link, rate in rates.items()},
            "caches": caches or {"edge": "3%", "core": "12%"},
            "workload": {"objects": 1000, "warmup": 20_000} | workload,
            "run": run,
        }
    )


def tree(cells, t0, t1, t2):
    return {"cells": cells, "t0": f"{t0}ms", "t1": f"{t1}ms", "t2": f"{t2}ms"}


SCENARIOS = {
    "mec": load(Path(__file__).parent.parent / "tests" / "data" / "cases" / "mec.toml"),
    "web pages": scenario(
        tree(7, 10, 20, 60),
        {"access": 10, "backhaul": 100},
        {
            "size_law": "lognormal",
            "size": "30kB",
            "size_shape": 1.2,
            "size_max": "2MB",
            "requests": 600,
            "rate": "70/s",
        },
    ),
    "2 MB segments": scenario(
        tree(3, 8, 12, 50),
        {"access": 50, "fronthaul": 200, "backhaul": 200},
        {"size": "2MB", "requests": 80, "rate": "3/s"},
    ),
    "busy cells": scenario(tree(4, 4, 8, 40), {"access": 40}, PARETO | {"requests": 500, "rate": "32/s"}),
    "slow cells": scenario(
        tree(6, 12, 10, 50), {"access": 15}, {"size": "50kB", "size_max": "400kB", "requests": 600, "rate": "30/s"}
    ),
    "busy backhaul": scenario(
        tree(5, 2, 6, 25), {"backhaul": 100}, {"size": "100kB", "size_max": "500kB", "requests": 500, "rate": "52/s"}
    ),
    "mesh": scenario(
        {"kind": "mesh", "cells": 5, "t0": "4ms", "t1": "6ms", "t2": "40ms"},
        {"access": 100, "sidehaul": 200, "backhaul": 200},
        PARETO | {"requests": 300, "rate": "50/s"},
        ["edge:lru", "p2pgreedy"],
        {"edge": "6%"},
    ),
    "slow mesh": scenario(
        {"kind": "mesh", "cells": 6, "t0": "5ms", "t1": "8ms", "t2": "60ms"},
        {"access": 100, "sidehaul": 50, "backhaul": 30},
        PARETO | {"requests": 300, "rate": "25/s"},
        ["edge:lru", "p2pgreedy"],
        {"edge": "6%"},
    ),
    "kept connections": scenario(
        tree(4, 6, 20, 80),
        {"access": 150, "backhaul": 500},
        PARETO | {"requests": 300, "rate": "40/s"},
        connections="kept",
    ),
    "no rates": scenario(tree(4, 20, 40, 150), {}, PARETO | {"requests": 300, "rate": "30/s"}),
    "saturated cells": scenario(tree(2, 4, 8, 40), {"access": 40}, PARETO | {"requests": 400, "rate": "26/s"}),
}


def summaries(given, engine):
    experiment = runner.prepare(replace(given, run=given.run.model_copy(update={"engine": engine})))
    return experiment, [runner.summarised(experiment, choice) for choice in given.schemes]


def busiest_load(experiment, run):
    topology, seconds = experiment.topology, experiment.workload.measured_times()[-1]
    rates = (
        (load["bytes"], topology.rate(topology.link(load["from"], load["to"]), load["from"]))
        for load in run["link_bytes"]
    )
    return max((8 * size / seconds / rate for size, rate in rates if rate), default=0)


def error_cell(measured, predicted, allowed):
    """Write the model's error, in bold if it is beyond what is allowed."""
    error = predicted / measured - 1
    text = f"{error:+.1%}".replace("-", "−")
    return text if abs(error) <= allowed else f"**{text}**"


def main():
    print("| scenario | scheme | busiest link | mean, ms | model | p95, ms | model |\n| --- | --- |" + " --: |" * 5)
    for name in sys.argv[1:] or SCENARIOS:
        (_, emulated), (experiment, modelled) = (summaries(SCENARIOS[name], engine) for engine in ("emulate", "model"))
        means = [(a["mean_complete_ms"], b["mean_complete_ms"]) for a, b in zip(emulated, modelled, strict=True)]
        for truth, guess, mean in zip(emulated, modelled, means, strict=True):
            cells = [name, f"`{truth['scheme']}`", f"{busiest_load(experiment, guess):.0%}"]
            p95 = truth["completion_ms"]["p95"], guess["completion_ms"]["p95"]
            for (measured, predicted), allowed in ((mean, MEAN_WITHIN), (p95, P95_WITHIN)):
                cells += [f"{measured:,.0f}", error_cell(measured, predicted, allowed)]
            print(f"| {' | '.join(cells)} |", flush=True)
        for (a, guess_a), (b, guess_b) in combinations(means, 2):
            if max(a, b) > (1 + CLEARLY_APART) * min(a, b) and (a < b) != (guess_a < guess_b):
                print(f"{name}: the model ranks two schemes the other way.")


if __name__ == "__main__":
    main()
