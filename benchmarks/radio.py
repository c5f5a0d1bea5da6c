"""What moving users cost the emulation. Run: sudo .venv/bin/python benchmarks/radio.py"""

import resource
import tempfile

from harness import Tables, run_parts, show

import edgebed

FEW, MANY = 500, 8500  # requests. The difference between the two runs leaves the set-up out


def processor_seconds(topology: Tables, mobility: Tables, requests: int) -> float:
    """Count this process and all that it starts."""
    workload = {"objects": 1000, "warmup": 0, "requests": requests, "rate": "200/s", "mobility": mobility}
    tables = {
        "schemes": ["edge:lru"],
        "topology": {"cells": 100, "t0": "10ms", "t1": "20ms", "t2": "80ms", **topology},
        "caches": {"edge": 20, "core": 0},
        "workload": workload,
        "run": {"engine": "emulate", "report": False},
    }

    def used() -> float:
        return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    with tempfile.TemporaryDirectory() as folder:
        before = used()
        edgebed.run(tables, out=folder)
        return used() - before


def ms_per_request(topology: Tables, mobility: Tables) -> float:
    few, many = (processor_seconds(topology, mobility | {"users_per_cell": 10}, count) for count in (FEW, MANY))
    return 1000 * (many - few) / (MANY - FEW)


def moving_users() -> None:
    plain = ms_per_request({}, {"dwell": "10s"})
    for what, coverage in (("", {}), (" that overlap", {"coverage_m": 250})):
        moving = ms_per_request({"radio": {"spacing_m": 200, "stay": "1s", **coverage}}, {"speed": "20m/s"})
        figure, baseline = f"{moving:.2f} ms of processor time a request", f"{plain:.2f} ms without radio"
        show(f"1,000 moving users on 100 stations{what}", figure, baseline, "twice that", moving <= 2 * plain)


if __name__ == "__main__":
    run_parts(moving_users)
