"""`edgebed sweep` on local processes."""

import json
import os
import resource
import signal
import statistics
import subprocess
import time
from pathlib import Path
from random import Random

import psutil
import pytest
from support import COMMAND, edgebed, model, scenario_file, table, trace_file

from edgebed.common.errors import BadInput
from edgebed.runs.sweep.grid import read_over
from edgebed.scenarios.settings.reader import load
from edgebed.workloads.trace import files

# It keeps what its model file says. Files in the test's folder make one step wait or fail.
_OBEDIENT = """
import os, time
from pathlib import Path
import edgebed

class Settings(edgebed.Options):
    step: int = 1
    model_file: str

class Obedient(edgebed.Scheme):
    takes = Settings

    def place(self, demand):
        kept = int(Path(self.options.model_file).read_text())
        return {cache: room.fit(range(kept + self.options.step)) for cache, room in self.world.capacities.items()}

    def figures(self):
        with Path(ORDERS, "begun").open("a") as log:
            print(self.options.step, os.getpid(), file=log)
        while self.is_ordered("wait"):
            time.sleep(0.02)
        if self.is_ordered("edit"):
            Path(self.options.model_file).write_text("0")
        if self.is_ordered("exit"):
            os._exit(9)
        if self.is_ordered("raise"):
            raise ValueError("as ordered")
        return {}

    def is_ordered(self, what):
        return Path(ORDERS, f"{what}-{self.options.step}").exists()
"""


def obedient():
    folder = Path("own").absolute()
    folder.mkdir()
    (folder / "mine.py").write_text(f"ORDERS = {str(Path.cwd())!r}{_OBEDIENT}")
    (folder / "kept.txt").write_text("2")
    return {"name": "mine", "file": str(folder / "mine.py"), "model_file": str(folder / "kept.txt")}


def begun(column=0):
    """The step of each run of `obedient` that began, or with column 1 its process."""
    lines = Path("begun").read_text().split("\n")[:-1] if Path("begun").exists() else []
    return [int(line.split()[column]) for line in lines]


def facts(folder="out"):
    return json.loads(Path(folder, "sweep.json").read_text())


def runs_done(folder="out"):
    path = Path(folder, "runs.jsonl")
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_until(is_so):
    deadline = time.monotonic() + 180
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def sweep(*arguments, status=0):
    outcome = edgebed("sweep", *arguments)
    assert outcome.exit_code == status, outcome.output
    return outcome


def test_rows_equal_single_runs_and_differences_are_paired_by_seed():
    schemes = [{"name": "ich", "label": "@ich"}, {"name": "cch", "label": "my.cch"}]
    scenario = scenario_file(schemes=schemes, seed=7, run={"report": True})
    over = ["--over", "schemes.my.cch.caches.edge=1,8", "--over", "topology.t1=30ms,[10ms,20ms,30ms]"]
    shown = sweep(scenario, *over, "--seeds", 3, "--out", "out").stdout

    rows = table("out/sweep.csv")
    assert [tuple(row.values())[:4] for row in rows] == [
        (edge, t1, seed, scheme)
        for edge in ("1", "8")
        for t1 in ("30ms", "[10ms,20ms,30ms]")
        for seed in "789"
        for scheme in ("'@ich", "my.cch")
    ]
    assert runs_done() == 18  # the baseline does not change with the other scheme's cache
    alone = model(schemes=["cch"], seed=9, caches={"edge": 8}, topology={"t1": ["10ms", "20ms", "30ms"]}).runs["cch"]
    assert float(rows[-1]["mean_access_delay_ms"]) == alone["mean_access_delay_ms"]
    assert float(rows[-1]["access_delay_ms.p95"]) == alone["access_delay_ms"]["p95"]
    assert (rows[-1]["served_by.peer"], rows[-1]["served_by.d2d"]) == (str(alone["served_by"]["peer"]), "0")

    delays = [float(row["mean_access_delay_ms"]) for row in rows[-6:]]
    gaps = [cch - ich for ich, cch in zip(delays[::2], delays[1::2], strict=True)]
    last = [row for row in table("out/differences.csv") if row["metric"] == "mean_access_delay_ms"][-1]
    assert (last["scheme"], last["baseline"], last["seeds"]) == ("my.cch", "'@ich", "3")
    assert float(last["mean"]) == pytest.approx(statistics.mean(gaps))
    assert float(last["ci95"]) == pytest.approx(4.3027 * statistics.stdev(gaps) / 3**0.5, rel=1e-4)

    assert {name: facts()[name] for name in ("format", "keys", "complete", "failed")} == {
        "format": 1,
        "keys": ["schemes.my.cch.caches.edge", "topology.t1"],
        "complete": True,
        "failed": [],
    }
    assert f"{statistics.mean(delays[1::2]):.1f} ±" in shown
    assert "my.cch" in Path("out/report.html").read_text(encoding="utf-8")
    assert edgebed("check", "out/scenario.toml").exit_code == 0


def test_a_stopped_sweep_goes_on_without_redoing_a_run():
    arguments = [scenario_file(schemes=[obedient()]), "--over", "schemes.mine.step=1,2,3,4"]
    command = [*COMMAND, "sweep", *arguments, "--jobs", "1", "--out", "out"]
    for step, number, status in ((2, signal.SIGINT, 130), (4, signal.SIGKILL, -signal.SIGKILL)):
        Path(f"wait-{step}").touch()
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
            wait_until(lambda step=step, process=process: step in begun() or process.poll() is not None)
            children = psutil.Process(process.pid).children()
            # A terminal sends Ctrl-C to the workers too.
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == status and not facts()["complete"]
        assert [row["schemes.mine.step"] for row in table("out/sweep.csv")] == ["1"]
        wait_until(lambda children=children: not any(map(is_alive, children)))
        Path(f"wait-{step}").unlink()

    with Path("out/runs.jsonl").open("a") as file:
        file.write('{"job": "cut sho')
    assert "3 of 4 runs are already" in sweep(*arguments, "--out", "out").stderr
    assert "4 of 4" in sweep(*arguments, "--out", "out").stderr
    assert begun() == [1, 2, 2, 3, 4, 4] and facts()["complete"]
    sweep(*arguments, "--jobs", 1, "--out", "whole")
    assert Path("out/sweep.csv").read_bytes() == Path("whole/sweep.csv").read_bytes()


def test_runs_that_fail_cost_no_other_and_are_tried_again():
    scenario = scenario_file(schemes=["cch", obedient()], run={"report": True})
    arguments = [scenario, "--over", "schemes.mine.step=1,2,3", "--jobs", 1, "--out", "out"]
    for order in ("exit-1", "raise-2"):
        Path(order).touch()
    assert "mine at schemes.mine.step=2 with seed 1 failed" in sweep(*arguments, status=1).stderr
    assert [row["scheme"] for row in table("out/sweep.csv")] == ["cch", "cch", "cch", "mine"]
    died, raised = facts()["failed"]
    assert (died["point"], died["seed"], died["scheme"]) == ({"schemes.mine.step": "1"}, 1, "mine")
    assert "died with status 9" in died["cause"] and "mine.py" in raised["cause"] and not facts()["complete"]
    assert "as ordered" in Path("out/report.html").read_text(encoding="utf-8")

    for order in ("exit-1", "raise-2"):
        Path(order).unlink()
    sweep(*arguments)
    assert (facts()["complete"], facts()["failed"], begun()) == (True, [], [1, 2, 3, 1, 2])


def test_a_file_that_is_edited_midway_is_not_mixed_in():
    Path("edit-1").touch()
    sweep(scenario_file(schemes=[obedient()]), "--over", "schemes.mine.step=1,2", "--jobs", 1, "--out", "out", status=1)
    assert begun() == [1] and "kept.txt has changed" in facts()["failed"][0]["cause"]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_only_the_same_sweep_may_use_a_folder_again():
    trace = trace_file([(0, "a"), (1, "b"), (0, "a")])
    scenario = scenario_file(workload={"file": trace})
    same = [scenario, "--out", "out", "--over", "caches.edge=1"]
    sweep(*same)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    for arguments, said in (
        ([*same[:-1], "caches.edge=2,3"], "other values"),
        ([*same[:-1], "caches.core=1"], "other varied keys"),
        ([*same, "--set", "seed=2"], "other seeds"),
        ([*same, "--set", "topology.t2=1s"], "another scenario"),
        ([scenario, "--out", model().folder], "nothing is overwritten"),
    ):
        assert said in sweep(*arguments, status=2).stderr
    with Path("out/runs.jsonl").open("rb") as file:
        fcntl = pytest.importorskip("fcntl")
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "another sweep is running" in sweep(*same, status=2).stderr
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before

    Path("out/runs.jsonl").write_text("[]\n")
    assert "runs.jsonl, line 1: is damaged" in sweep(*same, status=2).stderr
    Path(trace).write_text("cell,object\n0,a\n")
    assert "other input files" in sweep(*same, status=2).stderr


def test_a_folder_takes_more_values_and_seeds_and_runs_only_those():
    arguments = [scenario_file(schemes=[obedient()]), "--jobs", 1, "--over"]
    sweep(*arguments, "schemes.mine.step=2", "--out", "out")
    more = [*arguments, "schemes.mine.step=1,2", "--seeds", 2]
    assert "1 of 4 runs are already" in sweep(*more, "--out", "out").stderr
    assert begun() == [2, 1, 1, 2] and (facts()["values"], facts()["seeds"]) == ([["1", "2"]], [1, 2])
    sweep(*more, "--out", "whole")
    assert Path("out/sweep.csv").read_bytes() == Path("whole/sweep.csv").read_bytes()
    assert "other seeds" in sweep(*more[:-2], "--out", "out", status=2).stderr


def test_a_sweep_that_began_on_a_full_disk_can_be_tried_again():
    scenario = scenario_file()

    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    command = [*COMMAND, "sweep", scenario, "--out", "out"]
    full = subprocess.run(command, capture_output=True, text=True, preexec_fn=no_room)
    assert full.returncode == 1 and "cannot write the results" in full.stderr
    sweep(scenario, "--out", "out")
    assert facts()["complete"]


def test_all_points_get_the_warmup_that_the_largest_cache_needs():
    scenario = scenario_file(workload={"warmup": "auto"})
    sweep(scenario, "--over", "caches.edge=1,20", "--jobs", 1, "--out", "out")
    alone = model(workload={"warmup": "auto"}, caches={"edge": 20})
    assert load(Path("out/scenario.toml")).workload.warmup == load(alone.folder / "scenario.toml").workload.warmup


def test_a_trace_is_parsed_once_and_seeds_vary_its_sample_and_window(monkeypatch):
    random, roomy = Random(1), {"edge": 200, "core": 200}
    trace = trace_file([(n, int(random.paretovariate(0.5))) for n in range(900)], ("time", "object"))
    scenario = scenario_file(schemes=["lce:lru", "ich"], caches=roomy, workload={"file": trace, "warmup": 20})
    parsed, opened = [], files.opened

    def open_once(path, copy):
        parsed.append(path)
        return opened(path)

    monkeypatch.setattr(files, "opened", open_once)
    window = ["--set", "workload.start=random", "--set", "workload.duration=300s"]
    varied = sweep(scenario, *window, "--over", "workload.sample=50%,100%", "--seeds", 3, "--jobs", 1, "--out", "out")
    assert len(parsed) == 1 and "warning" not in varied.stderr
    rows = [row for row in table("out/sweep.csv") if row["scheme"] == "ich"]
    assert len({row["mean_access_delay_ms"] for row in rows}) == 6
    keys = {"file": trace, "warmup": 20, "start": "random", "duration": "300s", "sample": "50%"}
    alone = model(schemes=["ich"], seed=2, caches=roomy, workload=keys)
    assert float(rows[1]["mean_access_delay_ms"]) == alone.mean_ms("ich")


def test_seeds_that_change_no_result_are_pointed_out():
    scenario = scenario_file(topology={"cells": 1}, workload={"objects": 1}, run={"pace": "sequential"})
    assert "the seeds changed nothing for cch" in sweep(scenario, "--seeds", 2, "--jobs", 1).stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--over", "caches.edge"], "expected KEY=V1,V2"),
        (["--over", "caches.edge=1,,2"], "expected KEY=V1,V2"),
        (["--over", "caches.edge=1,1"], "has the value 1 twice"),
        (["--over", "caches.edge=1", "--over", "caches.edge=2"], "varied twice"),
        (["--over", "caches.edge=1", "--set", "caches.edge=2"], "both set and varied"),
        (["--over", "run.engine=model,emulate", "--engine", "model"], "both set and varied"),
        (["--over", "topology.t2=1s,2s", "--set", "topology.d0=1s"], "topology.t2 is both set and varied"),
        (["--over", "topology.t2=1s,2s", "--over", "topology.d0=1s,3s"], "Keep one"),
        (["--over", "seed=1,2"], "--seeds"),
        (["--over", "caches.egde=1,2"], "Did you mean 'edge'"),
        (["--over", "topology.t2=1s,80"], "at topology.t2=80: topology.t2: 80 has no unit"),
        (["--over", "schemes.chc.beta=1,2"], "Did you mean 'cch'"),
        (["--over", "topology.access.loss=0%,1%"], "at topology.access.loss=1%"),
        (["--set", "workload.kind=trace", "--over", "workload.file=absent.csv"], "absent.csv: no such file"),
        (["--set", "run.pcap=true", "--engine", "emulate"], "a sweep keeps no packets"),
        (["--over", "caches.edge=" + ",".join(map(str, range(11))), "--seeds", 10_000], "110,000 scenarios"),
        (["--seeds", 0], "--seeds"),
        (["--jobs", 2, "--scheduler", "tcp://127.0.0.1:1"], "Keep one"),
    ],
)
def test_bad_input_at_any_point_is_refused_before_anything_starts(arguments, said):
    assert said in sweep(scenario_file(), *arguments, "--out", "out", status=2).stderr
    assert not Path("out").exists()


def test_values_are_split_only_at_their_own_commas():
    flag = """k = 1, [2,[3,4]] ,{a=1,b="},"},"x,y",bob's.csv,z"""
    assert read_over([flag]) == {"k": ["1", "[2,[3,4]]", '{a=1,b="},"}', '"x,y"', "bob's.csv", "z"]}
    with pytest.raises(BadInput):
        read_over(["=1"])


@pytest.mark.emulation
def test_an_emulated_point_agrees_with_the_modelled_one():
    scenario = scenario_file(topology={"cells": 2}, workload={"requests": 15}, run={"pace": "sequential"})
    sweep(scenario, "--over", "run.engine=emulate,model", "--out", "out")
    emulated, modelled = table("out/sweep.csv")
    assert emulated["fidelity.verdict"] == "faithful" and modelled["fidelity.verdict"] == ""
    assert emulated["mean_expected_ms"] == modelled["mean_expected_ms"]
    assert emulated["mean_access_delay_ms"] == modelled["mean_access_delay_ms"]
    assert [emulated[name] for name in ("clock", "congestion", "links")] == ["virtual", "reno", "userspace"]
