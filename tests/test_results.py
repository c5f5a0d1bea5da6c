import hashlib
import os
import statistics
from collections import Counter
from pathlib import Path

import pytest
from support import Results, asked_for, edgebed, experiment, model, scenario_file, trace_file

from edgebed.record import Record
from edgebed.results.fidelity import judge
from edgebed.trail import Hop, Lookup

HEADER = (
    "scheme,index,time_s,client,cell,object,served_by,tier,joined,bytes,expected_ms,first_byte_ms,complete_ms,status"
)


def test_the_summary_follows_from_the_rows():
    results = model(workload={"requests": 500, "warmup": 20})
    rows, run = results.rows(), results.runs["cch"]
    assert (results.folder / "requests.csv").read_text().splitlines()[0] == HEADER
    assert (results.summary["format"], results.summary["complete"], run["fidelity"]) == (1, True, None)
    assert results.column("index", kind=int) == list(range(500))
    assert run["served_by"] == Counter(row["tier"] for row in rows)
    assert run["hit_ratio"] == sum(row["tier"] != "origin" for row in rows) / 500
    assert run["joined_share"] == sum(results.column("joined", kind=int)) / 500 > 0
    assert run["backhaul_bytes"] == 8000 * sum((row["tier"], row["joined"]) == ("origin", "0") for row in rows)
    assert results.mean_ms("cch") == pytest.approx(statistics.mean(results.column("first_byte_ms", kind=float)), 1e-5)
    sent = {(link["from"], link["to"]): link["bytes"] for link in run["link_bytes"]}
    assert sent["cdn", "core"] == run["backhaul_bytes"] + run["fill_origin_bytes"]


def test_the_saved_scenario_repeats_the_run_and_the_input_is_hashed():
    trace = trace_file([(n % 3, n * n % 11) for n in range(60)])
    first = model(workload={"file": trace}, caches={"edge": "20%"}, topology={"t1": ["1ms", "2.5ms", "1s"]})
    assert edgebed("run", first.folder / "scenario.toml", "--out", "again").exit_code == 0
    assert Results("again").rows() == first.rows()
    assert first.summary["inputs"][0]["sha256"] == hashlib.sha256(Path(trace).read_bytes()).hexdigest()


def test_results_are_never_overwritten():
    first = model()
    before = {path: path.read_bytes() for path in first.folder.iterdir()}
    outcome = edgebed("run", scenario_file(seed=2), "--out", first.folder)
    assert outcome.exit_code == 2 and "Choose another folder" in outcome.output
    assert {path: path.read_bytes() for path in first.folder.iterdir()} == before
    for _ in range(2):
        assert edgebed("run", scenario_file()).exit_code == 0
    assert len(list(Path("results").glob("mine-*/summary.json"))) == 2


def test_without_rows_only_the_summary_is_written():
    assert {path.name for path in model(run={"rows": False}).folder.iterdir()} == {"scenario.toml", "summary.json"}


def test_names_stay_text_in_a_spreadsheet_and_read_back_whole():
    names = ["=1+1", "+x", "-2", "@a", "'q", "007", "7", 'a,"b"', "видео"]
    first = model(schemes=[{"name": "cch", "label": "=[red]x"}], workload={"file": trace_file((0, n) for n in names)})
    assert first.column("object") == ["'=1+1", "'+x", "'-2", "'@a", "''q", *names[5:]]
    assert set(first.column("scheme")) == {"'=[red]x"}
    assert asked_for(experiment(workload={"file": str(first.folder / "requests.csv")}).workload) == names


@pytest.mark.emulation  # for root
def test_under_sudo_the_files_belong_to_the_caller(monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "4321")
    assert edgebed("run", scenario_file(), "--out", "new/deep").exit_code == 0
    made = [Path("new"), *Path("new").rglob("*")]
    assert len(made) == 5 and {(path.stat().st_uid, path.stat().st_gid) for path in made} == {(1234, 4321)}
    assert Path().stat().st_uid == os.geteuid()


HIT = (Hop("bs0", Lookup.HIT),)
MISS = (Hop("bs0", Lookup.FETCH), Hop("core", Lookup.FETCH))


def record_of(first_bytes, trail=HIT, **topology):
    record = Record(experiment(topology=topology).topology, len(first_bytes))
    for index, first_byte in enumerate(first_bytes):
        record.served(index, 0, trail, first_byte, first_byte)
    return record


@pytest.mark.parametrize(
    ("first_bytes", "trail", "on_time", "verdict"),
    [
        ([15] * 19 + [15.1], HIT, 0.95, "faithful"),
        ([15] * 18 + [15.1] * 2, HIT, 0.9, "degraded"),
        ([147] * 20, MISS, 1, "faithful"),
        ([147.1] * 20, MISS, 0, "degraded"),
        ([0.1] * 20, MISS, 0, "degraded"),  # links that add no delay
    ],
)
def test_a_run_is_faithful_when_95_in_100_are_on_time(first_bytes, trail, on_time, verdict):
    fidelity = judge(record_of(first_bytes, trail))
    assert (fidelity["on_time"], fidelity["verdict"]) == (on_time, verdict)
    assert bool(fidelity["cause"]) == bool(fidelity["remedy"]) == (verdict == "degraded")


@pytest.mark.parametrize("how", [{"trail": (Hop("bs0", Lookup.JOIN), MISS[1])}, {"access": {"rate": "1Mbit/s"}}])
@pytest.mark.parametrize(("late", "blamed"), [("client_late_ms", "client"), ("link_late_ms", "links")])
def test_waiting_that_belongs_to_the_experiment_is_judged_by_lateness_alone(how, late, blamed):
    record = record_of([500] * 10, **how)
    assert judge(record)["verdict"] == "faithful"
    getattr(record, late)[:] = 20
    assert blamed in judge(record)["cause"]


def test_drops_and_failures_degrade_a_run():
    dropping, failing = record_of([11] * 10), record_of([11] * 10)
    dropping.dropped_packets = 1
    failing.failed(3, "timeout")
    assert "dropped 1 packets" in judge(dropping)["cause"]
    assert judge(failing)["on_time"] == 0.9 and "timeout" in judge(failing)["cause"]


@pytest.mark.parametrize(
    ("late_ms", "dilation", "rate", "cure"), [(9, 1, 0, 3), (9, 2, 0, 7), (900, 1, 0, 10), (900, 1, 5000, 30)]
)
def test_a_degraded_run_names_the_dilation_that_would_cure_it(late_ms, dilation, rate, cure):
    fidelity = judge(record_of([10 + late_ms] * 10), dilation, rate)
    assert fidelity["curing_dilation"] == cure and f"--set run.dilation={cure}" in fidelity["remedy"]
