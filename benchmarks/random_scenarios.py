"""Runs many random scenarios that combine features, and prints the smallest scenario for each kind of fault.

Run: sudo .venv/bin/python benchmarks/random_scenarios.py emulate 300, or with model 3000.
"""

import argparse
import copy
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

import edgebed

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from combinations.scenarios import features_of
from combinations.trial import faults_of, try_seed

Tables = dict[str, Any]

# Their defaults would make a scenario large, or slow.
_NEEDED = {"kind", "engine", "report", "bound", "requests", "warmup", "objects", "cells", "ues", "picos", "micros"}
_NEEDED |= {"videos", "layers", "length", "segment", "bitrates", "radius_m", "t2"}


def simpler(scenario: Tables) -> Iterator[tuple[str, Any]]:
    """Yield the place of each event, scheme and key that the scenario could do without."""
    for name in ("events", "schemes"):
        for place in reversed(range(len(scenario[name]))):
            yield name, place
    for name in ("topology", "workload", "run", "caches"):
        for key in scenario[name].keys() - _NEEDED:
            yield name, key


def smallest(scenario: Tables, fault: str) -> Tables:
    """Take away whatever the fault does not need."""
    for name, place in list(simpler(scenario)):
        reduced = copy.deepcopy(scenario)
        del reduced[name][place]
        with suppress(edgebed.BadInput):
            if fault in faults_of(reduced):
                scenario = reduced
    return scenario


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=("model", "emulate"))
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--as-drawn", action="store_true", help="do not look for a smaller scenario")
    options = parser.parse_args()

    features: Counter[str] = Counter()
    seeds_by_fault: defaultdict[str, list[int]] = defaultdict(list)
    for seed in range(options.first, options.first + options.count):
        with tempfile.TemporaryDirectory() as folder:
            scenario, faults = try_seed(seed, options.engine, Path(folder))
            features.update(features_of(scenario))
            for fault, details in faults.items():
                print(f"Seed {seed}, {fault}. {details}", flush=True)
                if fault not in seeds_by_fault:
                    print(tomli_w.dumps(scenario if options.as_drawn else smallest(scenario, fault)), flush=True)
                seeds_by_fault[fault].append(seed)

    print(f"{options.count:,} scenarios had:", ", ".join(f"{name} {count}" for name, count in features.most_common()))
    for fault, seeds in seeds_by_fault.items():
        print(f"{fault}: {len(seeds)} scenarios, such as those of seeds {seeds[:10]}")
    sys.exit(1 if seeds_by_fault else 0)


if __name__ == "__main__":
    main()
