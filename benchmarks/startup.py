"""Time to the first request, beside stock Mininet's time to build as many hosts.

Run: sudo .venv/bin/python benchmarks/startup.py [--clock real|virtual] [--repeats N] [HOSTS]...

edgebed is timed from its command's start until the first request has ended, with imports, Open vSwitch, the controller,
the probe and the daemons. Mininet is timed from its program's start until `Mininet.start` returns, on the same wiring
and datapath. It finds Open vSwitch running, and has no delays, no controller and no daemons. Each figure is the
best of the repeats.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from multiprocessing.connection import Connection
from pathlib import Path

from edgebed.emulation.network.ovs import OpenVswitch
from edgebed.emulation.sandbox.namespaces import Sandbox, furnish
from edgebed.emulation.sandbox.processes import Processes
from edgebed.emulation.sandbox.requirements import require_emulation

SETTINGS = ("schemes=cch", "workload.requests=1", "workload.warmup=0", "run.report=false")

# Each program prints the monotonic clock at the moment that counts.
EDGEBED = """
import sys, time
from edgebed.__main__ import main
from edgebed.emulation.engine import EmulationEngine
note = EmulationEngine._note
EmulationEngine._note = lambda *arguments: (print(time.monotonic(), file=sys.__stdout__), note(*arguments))
main()
"""
MININET = """
import sys, time
from mininet.net import Mininet
from mininet.node import OVSBridge
from mininet.topo import Topo
topo = Topo()
topo.addSwitch("s1", cls=OVSBridge, datapath=sys.argv[2])
for name in ("cdn", "core"):
    topo.addLink(topo.addHost(name), "s1")
for cell in range(int(sys.argv[1])):
    topo.addLink(topo.addHost(f"bs{cell}"), "s1")
    topo.addLink(topo.addHost(f"ue{cell}"), f"bs{cell}")
Mininet.inited = True  # or it would write sysctls of the whole machine
net = Mininet(topo, controller=None)
net.start()
built = time.monotonic()
assert len(net["s1"].vsctl("list-ports s1").split()) == 2 + int(sys.argv[1])
print(built)
"""


def seconds_of(program: str, *arguments: object) -> float:
    start = time.monotonic()
    done = subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return float(done.stdout.splitlines()[0]) - start


def time_edgebed(cells: int, clock: str) -> tuple[float, str]:
    """Returns the time until the first request has ended, and the link back end."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        flags = (f"--set={setting}" for setting in (*SETTINGS, f"topology.cells={cells}"))
        seconds = seconds_of(EDGEBED, "run", "quick", "--clock", clock, "--out", out, *flags)
        return seconds, json.loads((out / "summary.json").read_text())["links"]


def time_mininet(cells: int, links: str) -> float:
    with closing(Sandbox(Path(__file__).stem)) as sandbox:
        sandbox.connection.send((cells, "kernel" if links == "kernel" else "user"))
        try:
            return float(sandbox.connection.recv())
        except EOFError:
            sys.exit(f"stock Mininet failed. {sandbox.log()}")


def inside_the_sandbox() -> None:
    outside = Connection(int(sys.argv[1]))
    cells, datapath = outside.recv()
    furnish()
    OpenVswitch(Processes())
    # Each of Mininet's shells starts by closing every descriptor up to this limit, so it gets no more than it needs.
    resource.setrlimit(resource.RLIMIT_NOFILE, (128 + 6 * cells, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    # These return once ovs-vswitchd is at work.
    subprocess.run(["ovs-vsctl", "add-br", "awake", "--", "set", "bridge", "awake", "datapath_type=netdev"], check=True)
    subprocess.run(["ovs-vsctl", "del-br", "awake"], check=True)
    outside.send(seconds_of(MININET, cells, datapath))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hosts", type=int, nargs="*", default=(16, 300))
    parser.add_argument("--clock", choices=("real", "virtual"), default="real")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    require_emulation()
    for hosts in options.hosts:
        cells, ours, stock = max(1, hosts // 2 - 1), [], []
        for _ in range(options.repeats):
            seconds, links = time_edgebed(cells, options.clock)
            ours.append(seconds)
            stock.append(time_mininet(cells, links))
        ratio = min(ours) / min(stock)
        print(
            f"first request with {2 * cells + 2} hosts and {links} links: {min(ours):.2f} s. "
            f"Baseline: stock Mininet builds them in {min(stock):.2f} s. Ratio: {ratio:.2f}. Target: at most 1. "
            f"{'Met' if ratio <= 1 else 'MISSED'}.",
            flush=True,
        )


if __name__ == "__main__":
    inside_the_sandbox() if os.getpid() == 1 and "OVS_RUNDIR" in os.environ else main()
