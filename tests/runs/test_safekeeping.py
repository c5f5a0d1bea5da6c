"""Results are not lost, stale, written over other files, or more public than their trace."""

import hashlib
import os
import shutil
import signal
import stat
import subprocess
import time
from pathlib import Path

import pytest
from support import COMMAND, Results, edgebed, emulate, model, scenario_file, tables, trace_file

import edgebed as api
from edgebed.results.report.html import redacted

ENGINES = ["model", pytest.param("emulate", marks=pytest.mark.emulation)]
SLOW = """
import time
from edgebed import Part, Scheme
class P(Part):
    def on_request(self, request, held, role):
        time.sleep(0.005)
class Slow(Scheme):
    def part(self, node): return P()
"""


def slow_run(engine, requests, **streams):
    Path("slow.py").write_text(SLOW)
    scenario = scenario_file(schemes=[str(Path("slow.py").absolute())], workload={"requests": requests, "rate": "50/s"})
    return subprocess.Popen([*COMMAND, "run", scenario, "--engine", engine, "--out", "out"], **streams)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGKILL])
def test_a_run_that_is_cut_off_keeps_its_rows_and_opens_as_partial(engine, how):
    with slow_run(engine, 50_000) as running:
        try:
            deadline = time.monotonic() + 60
            while not (Path("out/summary.json").exists() and Results("out").runs and len(Results("out").rows()) > 20):
                assert time.monotonic() < deadline and running.poll() is None
                time.sleep(0.1)
        finally:
            running.send_signal(how)
    with pytest.warns(UserWarning, match="is partial"):
        results = api.Results("out")
    assert len(set(results.rows()["index"])) == len(results.rows()["index"]) > 20
    assert results.summary["stopped"] == ("interrupted" if how == signal.SIGHUP else None)
    assert not results.runs()[0]["complete"]
    assert edgebed("report", "out").exit_code == 0 and "is incomplete" in Path("out/report.html").read_text()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_closed_pipe_ends_the_output_and_not_the_run(engine):
    with slow_run(engine, 150, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as running:
        running.stdout.readline()
        running.stdout.close()
    assert running.returncode == 0 and Results("out").column("index", kind=int) == list(range(150))


@pytest.mark.emulation
def test_rows_that_came_out_of_order_end_in_order(monkeypatch):
    monkeypatch.setattr("edgebed.results.live._EVERY_S", 0)
    scenario = tables(schemes=["lce:lru", "cch"], topology={"t2": "1s"}, workload={"warmup": 100, "requests": 150})
    assert api.run(scenario, engine="emulate").rows()["index"] == list(range(150)) * 2


@pytest.mark.parametrize("is_link", [False, True])
def test_a_sweep_leaves_a_runs_file_that_is_not_its_own(is_link):
    Path("out").mkdir()
    theirs = Path("precious" if is_link else "out/runs.jsonl").absolute()
    theirs.write_text("no line end")
    if is_link:
        Path("out/runs.jsonl").symlink_to(theirs)
    outcome = edgebed("sweep", scenario_file(), "--jobs", 1, "--out", "out")
    assert outcome.exit_code == 2 and "runs.jsonl" in outcome.stderr and theirs.read_text() == "no line end"


def test_a_sweep_that_goes_on_follows_no_link_either():
    command = ("sweep", scenario_file(), "--jobs", 1, "--out", "out")
    assert edgebed(*command).exit_code == 0
    Path("precious").write_text("{")
    Path("out/runs.jsonl").unlink()
    Path("out/runs.jsonl").symlink_to("../precious")
    assert edgebed(*command).exit_code == 2 and Path("precious").read_text() == "{"


def test_neither_a_sweep_nor_a_repeat_goes_on_after_an_imported_module_has_changed():
    Path("lab").mkdir()
    Path("lab/__init__.py").write_text("from . import limits")
    Path("lab/limits.py").write_text("COUNT = 1")
    body = "    def place(self, demand):\n        import lab\n        return {'core': range(lab.limits.COUNT)}\n"
    Path("mine.py").write_text(f"from edgebed import Scheme\nclass Mine(Scheme):\n{body}")
    scenario = scenario_file(schemes=[str(Path("mine.py").absolute())])

    def outcomes():
        commands = (("sweep", scenario, "--jobs", "1", "--out", "swept"), ("check", "one/scenario.toml"))
        return [subprocess.run([*COMMAND, *command], capture_output=True, text=True) for command in commands]

    subprocess.run([*COMMAND, "run", scenario, "--out", "one"], check=True, capture_output=True)
    assert [done.returncode for done in outcomes()] == [0, 0]
    Path("lab/limits.py").write_text("COUNT = 10")
    assert all(done.returncode == 2 and "lab.limits" in done.stderr for done in outcomes())


def test_a_folder_gives_the_same_rows_once_it_has_moved_and_its_project_is_gone():
    Path("project/lab").mkdir(parents=True)
    Path("project/lab/limits.py").write_text("COUNT = 3")
    body = "    def place(self, demand):\n        return {'core': range(COUNT)}\n"
    Path("project/mine.py").write_text(
        f"from edgebed import Scheme\nfrom lab.limits import COUNT\nclass Mine(Scheme):\n{body}"
    )
    Path("project/log.csv").write_text("cell,object\n" + "".join(f"{n % 3},{n * n % 11}\n" for n in range(60)))
    workload = {"file": "log.csv", "warmup": 5}
    shutil.move(scenario_file(schemes=["mine.py"], workload=workload, run={"report": True}), "project/mine.toml")
    subprocess.run([*COMMAND, "run", "project/mine.toml", "--out", "project/out"], check=True, capture_output=True)
    shutil.move("project/out", "moved")
    shutil.rmtree("project")

    subprocess.run([*COMMAND, "run", "moved/scenario.toml", "--out", "again"], check=True, capture_output=True)
    assert Results("again").rows() == Results("moved").rows() and "core" in Results("again").column("tier")
    assert all("project" not in Path("moved", name).read_text() for name in ("scenario.toml", "report.html"))


def test_a_private_trace_is_not_copied_and_is_asked_for_by_its_hash():
    trace = Path(trace_file([(0, "a")]))
    trace.chmod(0o600)
    folder, content = model(workload={"file": str(trace)}).folder, trace.read_bytes()
    stored = folder / "scenario.toml"
    assert not (folder / "inputs").exists() and edgebed("run", stored).exit_code == 0

    trace.write_text("cell,object\n0,b\n")
    outcome = edgebed("run", stored)
    assert outcome.exit_code == 2 and f"{trace} has changed" in outcome.stderr
    assert edgebed("run", stored, "--set", f"workload.file={trace_file([(0, 'c')])}").exit_code == 0

    trace.unlink()
    outcome = edgebed("run", stored)
    assert (
        outcome.exit_code == 2
        and f"{hashlib.sha256(content).hexdigest()} at {folder}/inputs/trace.csv" in outcome.stderr
    )
    (folder / "inputs").mkdir()
    for put_there, status in ((b"cell,object\n0,d\n", 2), (content, 0)):
        (folder / "inputs/trace.csv").write_bytes(put_there)
        assert edgebed("run", stored).exit_code == status


def private_log(mode):
    rows = [(n, f"192.0.2.{n % 4}", f"/a{n % 5}?token=SECRET") for n in range(30)]
    trace = trace_file(
        [*rows, ("alice.example", "x", "y"), ("/b?token=SECRET", "x", "y")], ("time", "client", "object")
    )
    Path(trace).parent.chmod(0o755)
    Path(trace).chmod(mode)
    return trace


def modes(folder):
    return {stat.S_IMODE(path.stat().st_mode) for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o644])
def test_results_are_as_private_as_their_trace(mode, monkeypatch):
    for name in ("SUDO_UID", "SUDO_GID"):  # or the results would go to another group than the trace's
        monkeypatch.delenv(name, raising=False)
    former = os.umask(0o022)
    scenario = scenario_file(workload={"file": private_log(mode)}, run={"report": True})
    for command in (("run", scenario), ("sweep", scenario, "--jobs", 1)):
        assert edgebed(*command, "--out", f"all/{command[0]}").exit_code == 0
    assert edgebed("report", "all/run", "--out", "all/page.html").exit_code == 0
    api.run(scenario, out="all/api")
    assert os.umask(former) == 0o022 and modes("all") == {mode}


def test_a_closed_folder_or_another_group_keeps_a_trace_private_too():
    in_closed_folder, of_other_group = Path(private_log(0o644)), private_log(0o640)
    in_closed_folder.parent.chmod(0o700)
    traces = [str(in_closed_folder)]
    if os.geteuid() == 0:
        os.chown(of_other_group, 0, 4)
        traces.append(of_other_group)
    assert all(modes(model(workload={"file": trace}).folder) == {0o600} for trace in traces)


@pytest.mark.emulation
def test_captures_are_as_private_as_their_trace():
    folder = emulate(workload={"file": private_log(0o600), "rate": "100/s"}, run={"pcap": True}).folder
    assert edgebed("analyze", folder, "--out", "packets.csv").exit_code == 0
    assert modes(folder) == {0o600} == {stat.S_IMODE(Path("packets.csv").stat().st_mode)}


def test_a_page_holds_no_address_and_no_query():
    body = "    def figures(self):\n        return {'top': self.world.names[0], 'who': '192.0.2.1'}\n"
    Path("mine.py").write_text(f"from edgebed import Scheme\nclass Mine(Scheme):\n{body}")
    results = model(
        schemes=[str(Path("mine.py").absolute())], workload={"file": private_log(0o644)}, run={"report": True}
    )
    page = (results.folder / "report.html").read_text()
    assert "lines skipped: 2" in page and not any(text in page for text in ("SECRET", "192.0.2", "alice"))
    assert redacted("at 10:00:01, 2001:db8::1 and a@b.example") == "at 10:00:01, … and …"
