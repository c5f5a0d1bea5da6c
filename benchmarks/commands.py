"""The processor time and memory of the short commands. Run: .venv/bin/python benchmarks/commands.py

Each time is also given as a multiple of Python's own start with numpy, in the same run. benchmarks/analyze.py has
`analyze` on large captures.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODEL = "quick --engine model --set run.report=false"
WIDE = "--set topology.cells=3000 --set workload.warmup=0"
SIZES = ",".join(map(str, range(1, 41)))
INPUTS = [
    f"run {MODEL} --out small",
    f"run {MODEL} --set workload.requests=500000 --set run.pace=sequential --out long",
    f"run {MODEL} {WIDE} --set schemes=lce:lru --set workload.requests=20000 --out wide",
    f"sweep {MODEL} --over caches.edge={SIZES} --over caches.core=0,5,10,20 --seeds 3 --jobs 1 --out swept",
]
COMMANDS = [
    "--version",
    "list",
    "check quick",
    f"check {MODEL} {WIDE}",
    f"check {MODEL} --set workload.requests=5000000 --set workload.objects=1000000",
    f"run {MODEL}",
    "report small",
    "report long",
    "report wide",
    "report swept",
    f"analyze {ROOT}/tests/data/format-1/captured",
]


def usage(folder, *arguments):
    """Return the processor seconds and the peak megabytes of one Python process."""
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    said = process.stderr.read()
    _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(said.decode())
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1000


with tempfile.TemporaryDirectory() as folder:
    for command in INPUTS:
        usage(folder, "-m", "edgebed", *command.split())
    bare_s = min(usage(folder, "-c", "import numpy")[0] for _ in range(3))
    for command in COMMANDS:
        seconds, megabytes = usage(folder, "-m", "edgebed", *command.split())
        print(f"{seconds:6.2f} s, {seconds / bare_s:5.1f} times, {megabytes:5.0f} MB: edgebed {command}", flush=True)
