"""How UHPCD's time and memory grow with the catalogue. Run: .venv/bin/python benchmarks/placement.py"""

import resource
import time

from edgebed.experiment.build import Experiment
from edgebed.reproduce.papers.cloud_ran import TOPOLOGY
from edgebed.scenarios.settings.schema import Scenario

REPEATS = 3


def seconds_to_place(objects: int, locality: str) -> float:
    """On seven cells, whose caches hold a tenth of the catalogue in all."""
    scenario = Scenario.read(
        {
            "schemes": ["uhpcd"],
            "topology": TOPOLOGY,
            "caches": {"edge": objects // 100, "core": 3 * objects // 100},
            "workload": {"objects": objects, "warmup": 0, "requests": 1, "popularity": "known", "locality": locality},
        }
    )
    experiment, times = Experiment.build(scenario), []
    for _ in range(REPEATS):
        start = time.perf_counter()
        experiment.deploy(scenario.schemes[0])
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    for locality in ("0%", "100%"):
        small, large = seconds_to_place(10_000, locality), seconds_to_place(100_000, locality)
        print(
            f"locality {locality}: 100,000 objects in {large:.2f} s (goal 10 s), "
            f"{large / small:.1f} times the time of 10,000 (goal 15)"
        )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB (goal 1,000 MB)")


if __name__ == "__main__":
    main()
