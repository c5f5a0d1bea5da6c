"""The real clock's error, capacity and memory. Run: sudo .venv/bin/python benchmarks/emulation.py [PART]…"""

import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import tomli_w
from harness import Tables, errors_ms, measure, measure_on_loopback, on_real_clock, run_parts, show, watched
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.experiment.record import Record
from edgebed.results.fidelity import judge

ROUNDS = 3
RATES = (500, 800, 1000, 1300, 1600, 2000, 2500, 3200, 4000)
BULK_BYTES = 400_000_000
PAYLOAD_SHARE = 1448 / 1514
FRESH_SERVER = """
from aiohttp import web
web.run_app(web.Application(), host="127.0.0.1", port=0, print=lambda _: print(flush=True))
"""


def seven_cells(rate: int, seconds: int) -> Tables:
    workload = {"warmup": 20_000, "requests": rate * seconds, "rate": f"{rate}/s"}
    return {"schemes": ["cch"], "topology": {"cells": 7}, "caches": {"edge": 20, "core": 200}, "workload": workload}


def one_transfer(size: int, **shapes: Tables) -> Tables:
    """Returns a scenario with one transfer, which passes through the core's daemon and the base station's."""
    return {
        "schemes": ["lce:lru"],
        "topology": {"cells": 1, "t0": "2ms", "t1": "4ms", "t2": "10ms", **shapes},
        "caches": {"edge": 1, "core": 1},
        "workload": {"objects": 1, "warmup": 0, "requests": 1, "size": f"{size}B"},
    }


def bit_rate(size: int, **shapes: Tables) -> float:
    """Returns one transfer's bit/s, from its first byte to its last."""
    record = measure(one_transfer(size, **shapes))
    return float(8000 * size / (record.complete_ms[0] - record.first_byte_ms[0]))


def kept_error() -> None:
    error({"connections": "kept"})


def error(run: Tables | None = None) -> None:
    tables = seven_cells(300, 20) | {"run": run or {}}
    rounds = [
        [np.percentile(errors_ms(engine(tables)), (50, 99)) for engine in (measure, measure_on_loopback)]
        for _ in range(ROUNDS)
    ]
    for what, measured, base, most in zip(("median", "p99"), *np.median(rounds, axis=0), (2, 10), strict=True):
        target = f"{most} ms, or twice the baseline"
        show(
            f"first-byte error, {what}", f"{measured:.2f} ms", f"{base:.2f} ms", target, measured <= max(most, 2 * base)
        )


def request_rate() -> None:
    emulated, loopback = _highest_faithful(measure), _highest_faithful(measure_on_loopback)
    show("highest faithful rate", f"{emulated}/s", f"{loopback}/s", "half of it", emulated >= loopback / 2)


def _highest_faithful(engine: Callable[[Tables], Record]) -> int:
    """Returns the highest faithful rate.

    Each rate gets a second try, since one stall of the machine can spoil a run.
    """
    highest = 0
    for rate in RATES:
        tables = seven_cells(rate, 8)
        try:
            experiment = on_real_clock(tables)
        except BadInput as refusal:
            print(f"  {rate}/s cannot be tried: {refusal}", flush=True)
            break
        if all(judge(experiment, engine(tables)).verdict != "faithful" for _ in range(2)):
            break
        highest = rate
    return highest


def bulk() -> None:
    measured, base = np.median([(bit_rate(BULK_BYTES), _bare_bit_rate()) for _ in range(ROUNDS)], axis=0) / 1e6
    show("one bulk transfer", f"{measured:,.0f} Mbit/s", f"{base:,.0f} Mbit/s", "80% of it", measured >= 0.8 * base)


def _bare_bit_rate() -> float:
    stream = shlex.join([sys.executable, str(Path(__file__).absolute().with_name("bare_stream.py"))])
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "bare.toml")
        scenario.write_text(tomli_w.dumps(one_transfer(1)))
        commands = ["--exec", f"cdn {stream} send {BULK_BYTES} &", "--exec", f"ue0 {stream} receive cdn"]
        done = subprocess.run(
            [sys.executable, "-m", "edgebed", "shell", scenario, *commands], capture_output=True, text=True, check=True
        )
    return float(done.stdout.split()[-1])


def link_rate() -> None:
    for megabits in (1, 12, 64, 200):
        wanted = megabits * PAYLOAD_SHARE
        for link in ("access", "backhaul"):  # between two hosts, and behind the switch
            got = bit_rate(megabits * 10**6, **{link: {"rate": f"{megabits}Mbit/s"}}) / 1e6
            figure, off = f"{got:.3f} Mbit/s ({got / wanted - 1:+.1%})", abs(got / wanted - 1)
            show(f"{link} at {megabits} Mbit/s", figure, f"{wanted:.3f} Mbit/s", "within 3%", off <= 0.03)


def memory() -> None:
    """Measures a daemon's memory as proportional set size, so the daemons divide what they share with their parent."""
    with subprocess.Popen([sys.executable, "-c", FRESH_SERVER], stdout=subprocess.PIPE) as server:
        server.stdout.readline()
        base = psutil.Process(server.pid).memory_full_info().pss / 1e6
        server.kill()
    for cells in (7, 50):
        with watched(_station_sizes, every_s=2) as sizes:
            measure(seven_cells(100, 10) | {"topology": {"cells": cells}})
        measured, private = np.max(sizes, axis=0) / 1e6
        figure = f"{measured:.1f} MB, of which {private:.1f} MB are its own"
        show(f"a cache daemon among {cells} cells", figure, f"{base:.1f} MB", "a third of it", measured <= base / 3)


def _station_sizes(processes: dict[str, psutil.Process]) -> NDArray[np.float64]:
    sizes = [process.memory_full_info() for name, process in processes.items() if name.startswith("bs")]
    return np.mean([(size.pss, size.uss) for size in sizes], axis=0)


if __name__ == "__main__":
    run_parts(error, kept_error, request_rate, bulk, link_rate, memory)
