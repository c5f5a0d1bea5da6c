"""A wide set of scenarios, whose rows no refactoring may change.

After a change that is meant to alter results, record them again. With no argument, this records every case:

    sudo .venv/bin/python tests/recorded.py [PART OF A CASE'S NAME]...
"""

import csv
import lzma
import os
import sys
import tempfile
from pathlib import Path

from support import run_case

from edgebed.scenarios import built_in

RECORDS = Path(__file__).parent / "data" / "recorded"
OWN_SCHEME = Path(__file__).parent / "data" / "format-1" / "frequent.py"

_FEW = "workload.requests=150"
_PAPERS = "schemes=ich,cch,octopus,uhpcd,femtox,exmpc,lcc,edgecp,edgenc,hrchnc,nocache"
# By name: a scenario, and what is set in it. None of them loses a packet.
_BOTH = {
    "papers": ("quick", _PAPERS, "workload.requests=80"),
    "sequential": ("quick", "schemes=cch,octopus,nrr:lfu,lce:belady", "run.pace=sequential", "workload.requests=60"),
    "own": ("quick", f"schemes={OWN_SCHEME}"),
    "baselines": ("baselines", "workload.requests=60"),
    "mesh": ("mesh", _FEW),
    "multitier": ("multitier", "schemes=icc,mitctc", "topology.picos=6", "topology.micros=4", _FEW),
    "cars": ("cars", "workload.requests=60"),
    "lvc": ("lvc", "topology.ues=12", "topology.radius_m=60", "workload.requests=8"),
}
_EMULATED = {
    "stale": ("stale", _FEW),
    "fading": ("fading", "schemes=cch", "workload.requests=70"),
    "video": ("video", "schemes=cch", "workload.requests=3", "workload.length=8s", "topology.access.queue=5000"),
}
_MODELLED = {name: (name,) for name in ("default", "octopus", "multitier", "lvc")} | {"mec": (built_in()["mec"],)}
CASES = {
    **{
        f"{name}, model": (*how, "run.engine=model", "run.transfers=ideal") for name, how in (_BOTH | _MODELLED).items()
    },
    **{f"{name}, emulated": how for name, how in (_BOTH | _EMULATED).items()},
}


def run(name):
    scenario, *keys = CASES[name]
    results = run_case(scenario, *(word for key in (*keys, "run.bound=false") for word in ("--set", key)))
    assert not any(run["lost_packets"] for run in results.runs.values()), name
    return results


def file_of(name):
    return RECORDS / f"{name.replace(', ', '-')}.csv.xz"


def stored_rows(name):
    with lzma.open(file_of(name), "rt", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def record(name):
    file_of(name).write_bytes(lzma.compress((run(name).folder / "requests.csv").read_bytes()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name in CASES:
            if any(part in name for part in sys.argv[1:] or [""]):
                record(name)
