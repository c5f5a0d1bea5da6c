"""What moving users cost the emulation. Run: sudo .venv/bin/python benchmarks/radio.py"""

import resource
import tempfile

from harness import Tables, run_parts, show

import edgebed

FEW, MANY = 500, 8500  # requests. The difference between the two runs leaves the set-up out
APART: Tables = {"spacing_m": 200}
OVERLAPPING: Tables = {"spacing_m": 200, "coverage_m": 250, "interference": False}
CASES = [("edge:lru", "8kB", APART), ("multilru", "8kB", OVERLAPPING), ("edge:lru", "100kB", APART)]


def processor_seconds(scheme: str, topology: Tables, workload: Tables, requests: int) -> float:
    """Count this process and all that it starts."""
    tables = {
        "schemes": [scheme],
        "topology": {"cells": 100, "t0": "10ms", "t1": "20ms", "t2": "80ms", **topology},
        "caches": {"edge": 20, "core": 0},
        "workload": {"objects": 1000, "warmup": 0, "requests": requests, "rate": "200/s", **workload},
        "run": {"engine": "emulate", "report": False},
    }

    def used() -> float:
        return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    with tempfile.TemporaryDirectory() as folder:
        before = used()
        edgebed.run(tables, out=folder)
        return used() - before


def ms_per_request(scheme: str, size: str, topology: Tables, mobility: Tables) -> float:
    workload = {"size": size, "mobility": mobility | {"users_per_cell": 10}}
    few, many = (processor_seconds(scheme, topology, workload, count) for count in (FEW, MANY))
    return 1000 * (many - few) / (MANY - FEW)


def moving_users() -> None:
    for scheme, size, radio in CASES:
        plain = ms_per_request(scheme, size, {}, {"dwell": "10s"})
        moving = ms_per_request(scheme, size, {"radio": radio}, {"speed": "20m/s"})
        figure, baseline = f"{moving:.2f} ms of processor time a request", f"{plain:.2f} ms without radio"
        show(
            f"1,000 moving users on 100 stations, {scheme}, {size}", figure, baseline, "twice that", moving <= 2 * plain
        )


if __name__ == "__main__":
    run_parts(moving_users)
