"""`edgebed sweep --scheduler`, on a real scheduler and workers that listen on loopback only."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from support import COMMAND, scenario_file, tables
from test_sweep import begun, facts, obedient, sweep, wait_until

import edgebed as api
from edgebed.runs.jobs.inputs import Inputs
from edgebed.scenarios.settings.schema import Scenario

_NETWORK = 'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 delay 5 ] ]'
_QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and its two workers."""
    home = tmp_path / "cluster"
    home.mkdir()
    processes = []

    def start(*arguments):
        with (home / f"{len(processes)}.log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *_QUIET, "--scheduler-file", "scheduler.json"]
            processes.append(
                subprocess.Popen(command, cwd=home, env=os.environ | {"TMPDIR": str(home)}, stdout=log, stderr=log)
            )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "2", "--local-directory", ".")
        with Client(scheduler_file=str(home / "scheduler.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield json.loads((home / "scheduler.json").read_text())["address"], processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_table_without_our_files_and_outlives_a_worker(cluster):
    address, scheduler, workers = cluster
    scheme = obedient()
    Path("own/net.gml").write_text(_NETWORK)
    Path("own/trace.csv").write_text("object\n" + "".join(f"{n * n % 61}\n" for n in range(200)))
    scenario = scenario_file(
        schemes=["lce:lru", scheme],
        topology={"kind": "file", "file": "../own/net.gml"},
        caches={"edge": 200},
        workload={"file": "../own/trace.csv", "sample": "80%"},
    )
    arguments = [scenario, "--over", "schemes.mine.step=1,2,3,4", "--seeds", "2"]
    sweep(*arguments, "--out", "local")
    sized = api.size(tables(), budget=10, tiers=["core"], seeds=1, scheduler=address).answer()
    assert sized["schemes"][0]["mean"] > 0

    def start(out, step):
        """Gives the sweep once a worker is in the middle of this step, and that worker's process."""
        Path("begun").unlink()
        Path(f"wait-{step}").touch()
        command = [*COMMAND, "sweep", *arguments, "--scheduler", address, "--out", out]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: step in begun() or process.poll() is not None)
        return process, begun(1)[begun().index(step)]

    process, busy = start("remote", 2)
    hidden = Path("own").rename("hidden")
    victim = next(worker for worker in workers if worker.pid == busy)
    victim.kill()
    victim.wait()
    Path("wait-2").unlink()
    assert "error" not in process.communicate(timeout=180)[1] and process.returncode == 0
    assert begun().count(2) >= 3  # two seeds and the lost run. Dask also redoes a result that it had yet to fetch
    hidden.rename("own")
    for name in ("sweep.csv", "differences.csv"):
        assert Path("remote", name).read_bytes() == Path("local", name).read_bytes()

    process, _ = start("cut", 4)
    scheduler.kill()
    said = process.communicate(timeout=180)[1]
    assert process.returncode == 1 and "scheduler" in said and "Traceback" not in said
    assert not facts("cut")["complete"] and not facts("cut")["failed"]
    Path("wait-4").unlink()
    sweep(*arguments, "--jobs", 1, "--out", "cut")
    assert Path("cut/sweep.csv").read_bytes() == Path("local/sweep.csv").read_bytes()


def test_tracks_and_a_manifest_travel_to_workers_that_lack_them():
    Path("own").mkdir()
    Path("own/tracks.csv").write_text("time,user,x,y\n0,car,0,0\n50,car,1000,0\n")
    Path("own/film.m3u8").write_text("#EXTM3U\n" + "#EXTINF:2,\n#EXT-X-BYTERANGE:9000\nall.ts\n" * 3)
    tracks, film = (str(Path("own", name).absolute()) for name in ("tracks.csv", "film.m3u8"))
    workload = {"kind": "video", "requests": 2, "manifest": film, "mobility": {"file": tracks}}
    scenario = Scenario.read(tables(["edge:lru"], topology={"radio": {}}, workload=workload))
    inputs = Inputs([scenario], [1])
    job = inputs.job(scenario)
    local, packed = inputs.do(job), inputs.packed
    Path("own").rename("hidden")
    assert packed.do(job)["mean_complete_ms"] == local["mean_complete_ms"]


def test_the_extra_is_named_when_dask_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in sweep(scenario_file(), "--scheduler", "tcp://127.0.0.1:1", status=2).stderr
    assert not Path("results").exists()


def test_an_address_with_no_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr("edgebed.runs.jobs.cluster._CONNECT_S", 0.2)
    with socket.socket() as deaf:  # our own port, where nothing listens
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "nonsense://127.0.0.1", ""):
            assert "`dask scheduler` prints" in sweep(scenario_file(), "--scheduler", address, status=2).stderr
    assert not Path("results").exists()
