"""Runs an edgebed command, and adds up the processor time and memory of all its processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

THIS_CHECKOUT = Path(__file__).absolute().parent.parent

_LEAST_PAUSE_S = 0.05
_MEMORY_EVERY_S = 1.0  # reading a large process's PSS holds that process up


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_bytes: int  # of the processes' proportional set sizes together


def usage_of(arguments: Sequence[object], checkout: Path = THIS_CHECKOUT) -> Usage:
    """Run `edgebed ARGUMENTS` with the code of this checkout, and exit if it fails.

    The processes are sampled while they run, as those that die with their sandbox pass no times on to their parent.
    """
    command = [sys.executable, "-m", "edgebed", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    cpu_s: dict[int, float] = {}
    peak_bytes, start, memory_read_at = 0, time.monotonic(), 0.0
    with tempfile.TemporaryFile("w+") as said:
        run = psutil.Popen(command, cwd=checkout, env=environment, stdout=said, stderr=subprocess.STDOUT)
        while run.poll() is None:
            looked_at, pss = time.monotonic(), 0
            reads_memory = looked_at - memory_read_at > _MEMORY_EVERY_S
            for process in (run, *run.children(recursive=True)):
                with suppress(psutil.Error):
                    times = process.cpu_times()
                    cpu_s[process.pid] = times.user + times.system
                    if reads_memory:
                        pss += process.memory_full_info().pss
            if reads_memory:
                peak_bytes, memory_read_at = max(peak_bytes, pss), looked_at
            with suppress(psutil.TimeoutExpired):
                run.wait(max(_LEAST_PAUSE_S, 5 * (time.monotonic() - looked_at)))
        if run.returncode:
            said.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{said.read()}")
    return Usage(time.monotonic() - start, sum(cpu_s.values()), peak_bytes)
