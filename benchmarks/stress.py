"""The emulation at its extremes. Run: sudo .venv/bin/python benchmarks/stress.py [PART]… The soak takes 20 minutes."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil
from emulation import one_transfer, seven_cells
from harness import errors_ms, measure, run_parts, show, watched

LARGE_BYTES = 2_000_000_000
MISSES = 1000
SOAK_S, SOAK_RATE = 1200, 100
FLAT = 1.1


def megabytes(processes: dict[str, psutil.Process]) -> float:
    return sum(process.memory_full_info().pss for process in processes.values()) / 1e6


def large_object() -> None:
    """A miss that both caches keep, and then a hit."""
    tables = one_transfer(LARGE_BYTES) | {"run": {"pace": "sequential"}}
    tables["workload"]["requests"] = 2
    with watched(megabytes, every_s=1) as sizes:
        miss_s, hit_s = measure(tables).complete_ms / 1000
    stored = 2 * LARGE_BYTES / 1e6
    figure = f"a miss in {miss_s:.1f} s and a hit in {hit_s:.1f} s, in {max(sizes):,.0f} MB"
    show("a 2 GB object", figure, f"{stored:,.0f} MB stored", "a tenth more memory", max(sizes) <= FLAT * stored)


def many_misses() -> None:
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "burst.csv")
        trace.write_text("time,object\n" + "".join(f"0,{number}\n" for number in range(MISSES)))
        record = measure(seven_cells(1, 1) | {"workload": {"kind": "trace", "file": str(trace)}})
    median, worst = np.percentile(errors_ms(record), (50, 100))
    figure = f"all served, {median:,.0f} ms late in the median and {worst:,.0f} ms at worst"
    target = "no request failed and no packet dropped"
    show(f"{MISSES:,} misses at once", figure, "a path of 2,120 ms", target, not record.emulation.dropped_packets)


def soak() -> None:
    def look(processes: dict[str, psutil.Process]) -> tuple[float, int, int]:
        def ask(*command: str) -> str:
            inside = ["nsenter", "--all", f"--target={processes['ovs-vswitchd'].pid}", "env", "OVS_RUNDIR=/dev/shm"]
            return subprocess.run([*inside, *command], capture_output=True, text=True, check=False).stdout

        rules = re.search(r"flow_count=(\d+)", ask("ovs-ofctl", "-O", "OpenFlow13", "dump-aggregate", "s1"))
        if not rules:
            raise ProcessLookupError  # the run has just ended
        return megabytes(processes), int(rules[1]), len(ask("ovs-appctl", "dpctl/dump-conntrack").splitlines())

    with watched(look, every_s=15) as samples:
        measure(seven_cells(SOAK_RATE, SOAK_S))
    # The first quarter is left out: in it the tables fill up.
    _, early, _, late = (np.median(quarter, axis=0) for quarter in np.array_split(np.array(samples), 4))
    for what, before, after in zip(("MB of memory", "rules", "tracked connections"), early, late, strict=True):
        baseline = f"{before:,.0f} in the second quarter"
        show(what, f"{after:,.0f} in the last quarter", baseline, "a tenth more", after <= FLAT * before)


if __name__ == "__main__":
    run_parts(large_object, many_misses, soak)
