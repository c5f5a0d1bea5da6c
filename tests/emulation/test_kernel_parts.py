"""Those parts of kernel links that need neither netem nor Open vSwitch's module. kernel_checks.py has the rest."""

import os
import re
import socket
import subprocess
import sys
import time
from multiprocessing import Pipe, get_context
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT, edgebed, scenario_file, trace_file

from edgebed.emulation import engine
from edgebed.emulation.links import kernel_lateness
from edgebed.emulation.network import ovs
from edgebed.emulation.network.packet_order import cpu_mask
from edgebed.emulation.sandbox.namespaces import Sandbox

pytestmark = pytest.mark.emulation


def in_a_namespace(program):
    command = ["unshare", "--net", "--mount", sys.executable, "-c", program]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout


def test_a_steered_syn_misses_the_flow_cache_once(monkeypatch, tmp_path):
    Path("counting.py").write_text(
        "from edgebed.emulation import conductor, testbed\n"
        "from edgebed.emulation.sandbox.commands import run\n"
        "tally = testbed.Testbed.take_link_tally\n"
        "def count_and_tally(self):\n"
        f"    with open({str(tmp_path / 'shown')!r}, 'a') as file:\n"
        "        file.write(run('ovs-appctl', 'dpctl/show'))\n"
        "    return tally(self)\n"
        "testbed.Testbed.take_link_tally = count_and_tally\n"
        "conductor.main()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(engine, "Sandbox", lambda _, **how: Sandbox("counting", **how))
    scenario = scenario_file(
        schemes=["lce:lru"],  # its rules never change, and an object this large takes a new connection
        topology={"cells": 1, "t0": "1ms", "t1": "2ms", "t2": "4ms"},
        caches={"edge": 1, "core": 1},
        workload={"file": trace_file([(0, "a"), (0, "b")] * 20), "warmup": 0, "requests": 40, "size": "70kB"},
        run={"pace": "sequential", "clock": "real", "links": "userspace"},
    )
    assert edgebed("run", scenario, "--engine", "emulate", "--out", "out").exit_code == 0
    before, after = map(int, re.findall(r"missed:(\d+)", Path("shown").read_text()))
    assert 80 <= after - before < 130  # for 80 SYNs, as both caches miss each time


def test_one_core_receives_each_devices_packets():
    shown = in_a_namespace("""
from edgebed.common.linux import Namespace
from edgebed.emulation.network.packet_order import keep_order
from edgebed.emulation.sandbox.commands import run
run("ip", "link", "add", "near", "type", "veth", "peer", "name", "far")
run("mount", "-n", "-t", "sysfs", "sysfs", "/sys")  # as in the sandbox
keep_order({Namespace(): ["near", "far"]})
print(run("sh", "-c", "cat /sys/class/net/*ar/queues/rx-0/rps_cpus"))
""")
    masks = [int(mask.replace(",", ""), 16) for mask in shown.split()]
    assert [mask.bit_count() for mask in masks] == [int(os.cpu_count() > 1)] * 2
    assert [cpu_mask(core) for core in (0, 31, 33)] == ["1", "80000000", "2,00000000"]


def test_the_connection_tables_counters_come_without_proc(monkeypatch):
    assert in_a_namespace("from edgebed.emulation.network import ovs; print(ovs.refused_connections())").strip() == "0"
    cores = [{"invalid": 5, "drop": 10, "early_drop": 1}, {"invalid": 0, "drop": 2, "early_drop": 0}]
    monkeypatch.setattr("pyroute2.Conntrack.stat", lambda _: cores)
    assert ovs.refused_connections() == 13


class LateByItsCore:
    """Stands in for netem."""

    def __init__(self, delay_s):
        self._near, self.far = socket.socketpair()

    def send(self):
        time.sleep(0.01)
        self._near.send(b"x")

    def receive(self):
        self.far.recv(1)
        (core,) = os.sched_getaffinity(0)
        return time.monotonic(), 1.0 + core


def test_lateness_is_watched_on_every_core(monkeypatch):
    monkeypatch.setattr(kernel_lateness, "_SpareLink", LateByItsCore)
    near, far = Pipe()
    plan = SimpleNamespace(wall_seconds=lambda ms: ms / 1000)
    monitor = get_context("fork").Process(target=kernel_lateness.run_lateness_monitor, args=(plan, far))
    monitor.start()
    try:
        near.recv()
        lags = {lag for _ in range(5) if near.poll(10) for _, lag in near.recv().lags}
    finally:
        monitor.kill()
        monitor.join()
    assert lags == {1.0 + core for core in os.sched_getaffinity(0)}
