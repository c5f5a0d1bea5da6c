"""However a run ends, it says so and leaves nothing behind."""

import gc
import os
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from support import COMMAND, Results, edgebed, scenario_file

pytestmark = pytest.mark.emulation

MANY = 30_000  # requests: more than a run gets through before it is stopped


def host_state():
    return socket.if_nameindex(), Path("/proc/self/mounts").read_text(), set(Path("/run/openvswitch").glob("*"))


def namespaces_in_use(pids):
    """Those that a process is in, or holds open, each with a path to it."""
    used = {}
    for pattern in ("ns/net", "fd/*"):
        for process in pids:
            with suppress(OSError):
                used |= {str(link.readlink()): link for link in Path(f"/proc/{process}").glob(pattern)}
    return {name: link for name, link in used.items() if name.startswith("net:")}


class Run:
    def __init__(self, requests, out=None, workload=(), run=(), schemes=("ich", "cch")):
        self.before = host_state()
        self.held = ExitStack()  # its namespaces, or the kernel would give their numbers to another test's
        workload, run = dict(workload, requests=requests), dict(run, engine="emulate")
        scenario = scenario_file(schemes=schemes, workload=workload, run=run)
        self.out = out or scenario.parent / "out"
        self.process = subprocess.Popen(
            [*COMMAND, "run", scenario, "--out", self.out],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def reach(self, step="ich: measuring", then_s=None):
        """Without `then_s`, wait until the step has written a row."""
        assert any(line.startswith(step) for line in self.process.stderr)
        if then_s is None:
            while self.process.poll() is None and (self.out / "requests.csv").read_text().count("\n") < 2:
                time.sleep(0.05)
        else:
            time.sleep(then_s)
        self.inside = psutil.Process(self.process.pid).children(recursive=True)
        self.namespaces = namespaces_in_use([process.pid for process in self.inside])
        self.namespaces.pop(str(Path("/proc/self/ns/net").readlink()), None)
        for name, link in list(self.namespaces.items()):
            try:
                self.held.enter_context(link.open("rb"))
            except OSError:  # it has just ended
                del self.namespaces[name]
        assert self.inside

    def kill(self, name):
        next(process for process in self.inside if process.name() == name).kill()

    def fails_soon(self, cause):
        status, said = self.end(within_s=10)
        summary = Results(self.out).summary
        assert status == 1 and cause in said
        assert summary["complete"] is False and cause in summary["stopped"]
        assert sorted(path.name for path in self.out.iterdir()) == ["requests.csv", "scenario.toml", "summary.json"]

    def end(self, within_s=120):
        said = self.process.communicate(timeout=within_s)[1]
        _, alive = psutil.wait_procs(self.inside, timeout=0.1)
        deadline = time.monotonic() + 10
        while (alive := [process for process in alive if is_alive(process)]) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert not alive
        with self.held:
            assert not self.namespaces.keys() & namespaces_in_use(set(psutil.pids()) - {os.getpid()})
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

    def start_one(requests=MANY, **changes):
        runs.append(Run(requests, **changes))
        return runs[-1]

    yield start_one
    for run in runs:
        run.process.kill()
        run.process.wait()
        run.held.close()


@pytest.fixture
def small_disk(tmp_path):
    """Mounted in another process's namespace, so that it goes when that does."""
    script = 'mount -t tmpfs -o size=512k small "$0" && echo && read -r _'
    command = ["unshare", "--mount", "sh", "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


def test_two_runs_at_once_both_finish(start):
    runs = [start(1000), start(1000)]
    with ThreadPoolExecutor(len(runs)) as watchers:  # either run may end before the other has begun to measure
        list(watchers.map(lambda run: run.reach(then_s=0), runs))
    for run in runs:
        assert len(run.namespaces) == 9  # eight hosts, and the switch's
        assert run.end()[0] == 0
        assert Results(run.out).column("status") == ["ok"] * 2000


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_rows_so_far_marked_incomplete(start, number):
    run = start()
    run.reach()
    os.killpg(run.process.pid, number)
    assert run.end()[0] == 130
    results = Results(run.out)
    assert (results.summary["complete"], results.summary["stopped"]) == (False, "interrupted")
    assert list(results.runs) == ["ich"] and not results.runs["ich"]["complete"]
    assert 0 < len(results.rows()) == results.runs["ich"]["requests"] < MANY


@pytest.mark.parametrize(("step", "then_s"), [("Building", 0.7), ("ich: measuring", 1)])
def test_kill_9_leaves_nothing_but_a_summary_that_says_incomplete(start, step, then_s):
    run = start()
    run.reach(step, then_s)
    run.process.kill()
    assert run.end()[0] == -signal.SIGKILL
    assert Results(run.out).summary["complete"] is False


def test_kill_9_ends_every_nginx_too(start):
    run = start(schemes=["nginx"])
    run.reach("nginx: measuring", then_s=2)
    assert sum("nginx: worker process" in " ".join(one.cmdline()) for one in run.inside if is_alive(one)) == 4
    run.process.kill()
    assert run.end()[0] == -signal.SIGKILL and not list(Path("/dev/shm").glob("nginx*"))


@pytest.mark.parametrize(
    ("clock", "name"),
    [
        ("virtual", "edgebed-daemons"),
        ("virtual", "edgebed-control"),
        ("virtual", "ovs-vswitchd"),
        ("real", "bs1"),
        ("real", "edgebed-links"),
    ],
)
def test_a_process_that_dies_fails_the_run(start, clock, name):
    run = start(run={"links": "userspace", "clock": clock})
    run.reach()
    run.kill(name)
    run.fails_soon(f"the process {name} was killed by SIGKILL")
    assert 0 < len(Results(run.out).rows()) == Results(run.out).runs["ich"]["requests"] < MANY


def test_a_death_during_a_long_warm_up_does_not_wait_for_its_end(start):
    run = start(workload={"warmup": 3_000_000})
    run.reach("ich: warming up", then_s=0.2)
    run.kill("edgebed-control")
    run.fails_soon("the process edgebed-control was killed")


def test_a_disk_that_fills_ends_the_run_and_still_gets_the_rows_so_far(start, small_disk):
    run = start(out=small_disk / "out")
    run.reach()
    with pytest.raises(OSError, match="No space"):
        (small_disk / "other").write_bytes(bytes(2**20))
    run.fails_soon("No space left on device")
    assert 0 < len(Results(run.out).rows()) == Results(run.out).runs["ich"]["requests"] < MANY


def test_rows_that_do_not_fit_are_cut_at_a_whole_row(small_disk):
    outcome = edgebed("run", scenario_file(workload={"requests": 10_000}), "--out", small_disk / "out")
    assert outcome.exit_code == 1 and "No space left on device" in outcome.stderr
    results = Results(small_disk / "out")
    assert "No space" in results.summary["stopped"] and results.runs["cch"]["requests"] == 10_000
    assert set(results.column("status")) == {"ok"} and len(results.rows()) < 10_000
    assert edgebed("report", results.folder, "--out", "page.html").exit_code == 0


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_runs_in_a_row_leak_nothing(monkeypatch, clock):
    """EDGEBED_TEST_RUNS=20 makes it thorough."""
    temporary = Path("temporary").absolute()
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    scenario = scenario_file(workload={"requests": 10}, run={"engine": "emulate", "clock": clock})
    me, states = psutil.Process(), []
    for number in range(int(os.environ.get("EDGEBED_TEST_RUNS", "2"))):
        assert edgebed("run", scenario, "--out", f"out{number}").exit_code == 0
        gc.collect()
        files = [*temporary.iterdir(), *(path.name for path in sorted(Path(f"out{number}").iterdir()))]
        states.append((host_state(), me.children(recursive=True), me.num_fds(), me.num_threads(), files))
    assert states == states[:1] * len(states)
    assert files == ["requests.csv", "scenario.toml", "summary.json"]
