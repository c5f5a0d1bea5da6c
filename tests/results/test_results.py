import hashlib
import os
import statistics
from collections import Counter
from pathlib import Path

import pytest
from support import Results, asked_for, edgebed, experiment, model, scenario_file, trace_file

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
