"""`check`'s estimates beside real runs. Run: sudo .venv/bin/python benchmarks/estimates.py model|virtual|real [NAME…]

Memory is the peak PSS of all of a run's processes. A name can have settings after it, as in "mec,workload.requests=50".
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from usage import usage_of

from edgebed.common.units import BYTES
from edgebed.scenarios import built_in

COMMAND = [sys.executable, "-m", "edgebed"]
FLAGS = {"model": ["--engine", "model"]} | {
    clock: ["--engine", "emulate", "--clock", clock] for clock in ("virtual", "real")
}
SCENARIOS = built_in() | {"mesh250": Path(__file__).parent.parent / "tests" / "data" / "cases" / "mesh250.toml"}
FACTOR = 3


def main(engine, *names):
    for given in names or SCENARIOS:
        name, *keys = given.split(",")
        arguments = [SCENARIOS[name], *FLAGS[engine], *(word for key in keys for word in ("--set", key))]
        start = time.monotonic()
        said = subprocess.run([*COMMAND, "check", *arguments], capture_output=True, text=True).stdout
        check_s = time.monotonic() - start
        if not (told := re.search(r"about ([\d,]+) s, and about (.*) of memory", said)):
            print(f"{given}: refused")
        else:
            with tempfile.TemporaryDirectory() as folder:
                seconds, cpu_s, size = usage_of(["run", *arguments, "--out", f"{folder}/out"])
            told_s = float(told[1].replace(",", ""))
            ratios = told_s / seconds, BYTES.read(told[2]) / size
            print(
                f"{given}: said {told_s:,.0f} s and {told[2]}, in {check_s:.1f} s. Took {seconds:,.1f} s "
                f"({cpu_s:,.1f} s busy) and {BYTES.brief(size)}. Ratios {ratios[0]:.2f} and {ratios[1]:.2f}"
                + ("" if all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios) else ": MISSED"),
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
