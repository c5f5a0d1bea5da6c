"""However a run ends, it says so and leaves nothing behind."""

import os
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import COMMAND, Results, scenario_file

pytestmark = pytest.mark.emulation


def host_state():
    return socket.if_nameindex(), Path("/proc/self/mounts").read_text(), set(Path("/run/openvswitch").glob("*"))


def namespaces_in_use():
    """Those that a process is in, or holds open."""
    used = set()
    for pattern in ("ns/net", "fd/*"):
        for process in psutil.pids():
            with suppress(OSError):
                used |= {str(link.readlink()) for link in Path(f"/proc/{process}").glob(pattern)}
    return {name for name in used if name.startswith("net:")}


class Run:
    def __init__(self, requests):
        self.before = host_state()
        scenario = scenario_file(schemes=["ich", "cch"], workload={"requests": requests}, run={"engine": "emulate"})
        self.out = scenario.parent / "out"
        self.process = subprocess.Popen(
            [*COMMAND, "run", scenario, "--out", self.out],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def reach(self, step="ich: measuring", then_s=1.5):
        assert any(line.startswith(step) for line in self.process.stderr)
        time.sleep(then_s)
        self.inside = psutil.Process(self.process.pid).children(recursive=True)
        self.namespaces = set()
        for process in self.inside:
            with suppress(OSError):
                self.namespaces.add(str(Path(f"/proc/{process.pid}/ns/net").readlink()))
        self.namespaces.discard(str(Path("/proc/self/ns/net").readlink()))
        assert self.inside

    def end(self):
        said = self.process.communicate(timeout=120)[1]
        _, alive = psutil.wait_procs(self.inside, timeout=0.1)
        deadline = time.monotonic() + 10
        while (alive := [process for process in alive if is_alive(process)]) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert not alive
        assert not self.namespaces & namespaces_in_use()
        assert host_state() == self.before
        assert "Traceback" not in said
        return self.process.returncode, said


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start():
    runs = []

    def start_one(requests=3000):
        runs.append(Run(requests))
        return runs[-1]

    yield start_one
    for run in runs:
        run.process.kill()
        run.process.wait()


def test_two_runs_at_once_both_finish(start):
    runs = [start(200), start(200)]
    for run in runs:
        run.reach(then_s=0)
    for run in runs:
        assert len(run.namespaces) == 9  # eight hosts, and the switch's
        assert run.end()[0] == 0
        assert Results(run.out).column("status") == ["ok"] * 400


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_rows_so_far_marked_incomplete(start, number):
    run = start()
    run.reach()
    os.killpg(run.process.pid, number)
    assert run.end()[0] == 130
    results = Results(run.out)
    assert (results.summary["complete"], results.summary["stopped"]) == (False, "interrupted")
    assert list(results.runs) == ["ich"] and not results.runs["ich"]["complete"]
    assert 0 < len(results.rows()) == results.runs["ich"]["requests"] < 3000


@pytest.mark.parametrize(("step", "then_s"), [("Building", 0.7), ("ich: measuring", 1)])
def test_kill_9_leaves_nothing_but_a_summary_that_says_incomplete(start, step, then_s):
    run = start()
    run.reach(step, then_s)
    run.process.kill()
    assert run.end()[0] == -signal.SIGKILL
    assert Results(run.out).summary["complete"] is False


@pytest.mark.parametrize("name", ["bs1", "edgebed-control", "edgebed-links", "ovs-vswitchd"])
def test_a_process_that_dies_fails_the_run(start, name):
    run = start()
    run.reach(then_s=1)
    next(process for process in run.inside if process.name().startswith(name)).kill()
    status, said = run.end()
    assert status == 1 and "log" in said
    assert name in said or "left the controller" in said
    assert Results(run.out).summary["complete"] is False
