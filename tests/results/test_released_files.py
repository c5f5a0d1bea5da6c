"""What users stored with commit 900a19d opens, reports and repeats. tests/data/format-1 was made with that commit."""

import shutil
from pathlib import Path

import pytest
import recorded
from support import ROOT, Results, edgebed, run_case

import edgebed as api

STORED = ROOT / "tests" / "data" / "format-1"
ASKED = ("scheme", "index", "time_s", "client", "cell", "object")


def copied(name):
    """The folder was made in /study, beside the user's scheme."""
    folder = Path(shutil.copytree(STORED / name, name))
    shutil.copy(STORED / "frequent.py", ".")
    for file in (*folder.glob("*.toml"), *folder.glob("*.json")):
        file.write_text(file.read_text().replace("/study/", f"{Path.cwd()}/"))
    return folder


@pytest.mark.parametrize(("name", "rows"), [("modelled", 60), ("captured", 12), ("video", 4)])
def test_a_result_folder_opens_whole_and_gets_its_page(name, rows):
    results = api.Results(copied(name))
    assert len(results.rows()["first_byte_ms"]) == rows == sum(run["requests"] for run in results.runs())
    assert edgebed("report", name).exit_code == 0
    page = Path(name, "report.html").read_text()
    assert all(f"{run['mean_access_delay_ms']:.1f}" in page for run in results.runs())


def test_a_sweep_gets_its_page_and_its_figure():
    assert edgebed("report", copied("swept")).exit_code == 0
    assert all(words in Path("swept/report.html").read_text() for words in ("from the origin (kB)", "backhaul (kB)"))
    assert edgebed("report", "swept", "--x", "caches.edge", "--y", "hit_ratio", "--out", "f.pdf").exit_code == 0
    assert len(Path("f.csv").read_text().splitlines()) == 1 + 4


@pytest.mark.parametrize("name", ["modelled", "emulated", "swept", "sized"])
def test_a_folder_of_the_second_release_opens_whole_and_gets_its_page(name):
    results = api.Results(shutil.copytree(STORED.with_name("release-0.2") / name, name))
    assert len(results.rows()["scheme"]) == {"modelled": 120, "emulated": 10, "swept": 8, "sized": 4}[name]
    assert edgebed("report", name).exit_code == 0
    shown = {"modelled": "121.3", "emulated": "72.9", "swept": "144.8 ± 125.8", "sized": "22.5%"}[name]
    assert shown in Path(name, "report.html").read_text(encoding="utf-8")


def test_a_capture_still_bears_its_rows_out():
    assert "agrees with the packets on all 12 requests" in edgebed("analyze", copied("captured")).stderr


def test_a_users_scheme_and_its_scenario_give_the_same_rows_again():
    folder = copied("modelled")
    assert edgebed("run", folder / "scenario.toml", "--out", "again").exit_code == 0
    assert Results("again").rows() == Results(folder).rows()
    assert Results("again").runs["frequent"]["counters"] == Results(folder).runs["frequent"]["counters"]


@pytest.mark.emulation
def test_an_emulated_scenario_repeats_on_the_clock_that_it_had():
    again, before = run_case(copied("captured") / "scenario.toml"), Results("captured")
    assert again.summary["clock"] == "real"
    assert [again.column(name) for name in ASKED] == [before.column(name) for name in ASKED]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.emulation] * ("emulated" in name)) for name in recorded.CASES]
)
def test_the_recorded_rows_are_unchanged(name):
    for row, stored in zip(recorded.run(name).rows(), recorded.stored_rows(name), strict=True):
        assert {column: row[column] for column in stored} == stored, f"{row['scheme']}, request {row['index']}"
