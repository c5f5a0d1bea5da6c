"""The command, on studies shrunk to seconds. The papers' own values are in test_cch and test_octopus."""

import csv
import json
from contextlib import closing
from pathlib import Path

import pytest
from support import Results, edgebed, trace_file

from edgebed.reproduce.findings import Look
from edgebed.reproduce.papers import cars, cch, cloud_ran, lvc, multitier, octopus, p2p
from edgebed.reproduce.papers.lab import Lab
from edgebed.results.intervals import Estimate
from edgebed.runs.jobs.machines import Machines, WorkerChoice


@pytest.fixture(autouse=True)
def _shrunk(monkeypatch):
    for module, sizes in (
        (cch, {"WARMUP": 500, "REQUESTS": 500, "EMULATED_REQUESTS": 20, "BS_SIZES": (2, 20), "T2_MS": (500, 2000)}),
        (cloud_ran, {"OBJECTS": 300, "REQUESTS": 800}),
        (octopus, {"PERCENTS": (10, 20, 30), "ALPHAS": (0.6, 0.8)}),
        (cars, {"USERS": 100, "B_VALUES": (0.1, 1, 10), "FEWER_B_VALUES": (1, 5, 10)}),
        (p2p, {"OBJECTS": 30, "WARMUP": 0, "REQUESTS": 100}),
        (multitier, {"PICOS": 4, "MICROS": 3, "SCALES": (0.2, 1)}),
        (lvc, {"UES": 6, "VIDEOS": 300, "PAPER_DOWNLOADS": 50, "DOWNLOADS": 50, "DEMAND_SECONDS": 20}),
        (lvc, {"CELL_GB": (50, 150), "UE_GB": (1,), "DEMANDS": (0.8,), "ALPHAS": (0.6,)}),
    ):
        for name, size in sizes.items():
            monkeypatch.setattr(module, name, size)


def figure_data(name):
    with Path(f"out/{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_all_papers_get_figures_data_and_computed_verdicts():
    trace = trace_file([(f"u{n % 9}", n * n % 211) for n in range(600)], ("client", "url"))
    arguments = ["reproduce", "all", "--seeds", 2, "--trace", trace, "--column", "object=url", "--out", "out"]
    outcome = edgebed(*arguments)
    assert outcome.exit_code == 0
    for name in ["cch-fig2", "cch-fig3", *(f"octopus-fig{number}" for number in range(3, 9))]:
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert any(float(row["y_ci95"]) > 0 for row in figure_data(name))
    assert "trace.csv" in figure_data("octopus-fig3")[0]["workload"]
    assert "Zipf" in figure_data("octopus-fig7")[0]["workload"]

    claims = json.loads(Path("out/claims.json").read_text())
    papers = [claim["paper"] for claim in claims]
    assert papers[:23] == ["cch"] * 9 + ["octopus"] * 14
    assert list(dict.fromkeys(papers)) == ["cch", "octopus", "p2p", "multitier", "lvc"]
    assert "trace.csv" in figure_data("multitier-fig3")[0]["workload"]
    figures = list(Path("out").glob("*.png"))
    assert {path.name.partition("-")[0] for path in figures} == set(papers)
    assert Path("out/report.html").read_text(encoding="utf-8").count("data:image/png") == len(figures)
    assert {claim["verdict"] for claim in claims} == {"holds", "does not hold", "cannot be checked"}
    # It holds at the paper's size. Caches that have seen 500 requests are too cold for it.
    assert (claims[0]["published"], claims[0]["verdict"]) == ("1029.44 ms", "does not hold")
    plotted = next(row for row in figure_data("cch-fig2") if (row["series"], row["source"]) == ("ich", Look.LEARNED))
    assert float(claims[0]["measured"].split()[0].replace(",", "")) == pytest.approx(float(plotted["y"]), abs=0.06)

    page, said = Path("out/report.html").read_text(encoding="utf-8"), " ".join(outcome.output.split())
    fitted = [claim for claim in claims if claim["fitted"]]
    assert [(claim["paper"], claim["where"]) for claim in fitted] == [("cch", "Fig. 2")] * 7
    assert page.count(fitted[0]["fitted"]) == said.count(fitted[0]["fitted"]) == 7
    assert all(bool(claim["popularity"]) == bool(claim["engine"]) for claim in claims)
    assert "with learned popularity</span>" in page and "Popularity was known." in said

    assert {claim["popularity"] for claim in claims if claim["paper"] == "multitier"} == {"learned", None}
    marks = [(row["series"], row["x"], row["y"]) for row in figure_data("cch-fig2") if row["source"] == "published"]
    assert ("ich", "2", "1029.44") in marks and ("cch", "20", "40.8") in marks
    assert sum(row["source"] == "published" for row in figure_data("lvc-ratios")) == 9

    again = edgebed(*arguments)
    assert again.exit_code == 2 and "nothing is overwritten" in again.stderr


@pytest.mark.emulation
def test_emulated_points_come_from_result_folders(monkeypatch):
    monkeypatch.setattr(cch, "EMULATED_POINTS", ((20, 500),))
    assert edgebed("reproduce", "cch", "--engine", "emulate", "--seeds", 1, "--out", "out").exit_code == 0
    point = next(row for row in figure_data("cch-fig3") if (row["series"], row["source"]) == ("cch", "emulated"))
    run = Results("out/emulated/cch-cch-edge20-t2-500").runs["cch"]
    assert run["engine"] == "emulate" and float(point["y"]) == pytest.approx(run["mean_access_delay_ms"], rel=1e-5)
    assert json.loads(Path("out/claims.json").read_text())[-1]["engine"] == "emulate"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["octopos"], "Did you mean 'octopus'"),
        (["cch", "--trace", "a.csv"], "uses no trace"),
        (["octopus", "--trace", "absent.csv"], "absent.csv"),
        (["absent.toml"], "absent.toml: no such file"),
        (["mine.toml", "--trace", "a.csv"], "Set workload.file"),
        (["cch", "--scheduler", "tcp://127.0.0.1:1"], "no Dask scheduler answers"),
        (["octopus", "--seeds", "0"], "--seeds"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, said):
    outcome = edgebed("reproduce", *arguments)
    assert outcome.exit_code == 2 and said in outcome.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(("paper", "cell", "last"), [("multitier", 51, 50), ("all", 7, 6)])
def test_a_trace_must_fit_the_cells_of_each_paper_that_takes_it(paper, cell, last):
    outcome = edgebed("reproduce", paper, "--trace", trace_file([(0, "a"), (cell, "b")]))
    assert outcome.exit_code == 2 and f"cells 0 to {last}." in outcome.stderr


def test_the_interval_is_students():
    assert Estimate.of([1, 2, 3]) == pytest.approx((2, 4.3027 / 3**0.5), rel=1e-4)
    assert Estimate.of([5]) == (5, None)


def test_a_stopped_study_goes_on_with_the_runs_that_are_left():
    scenario = {"schemes": ["cch"], "workload": {"requests": 50}, "caches": {"edge": 5}, "run": {}}

    def run(seeds):
        lab, begun = Lab(seeds, None), []
        sample = lab.model(scenario)
        with closing(Machines(WorkerChoice(1), [], print)) as machines:
            lab.run(Path(), machines, lambda _, count: begun.append(count) or (lambda _: None))
        return begun, sample.of().tolist()

    (first, two), (second, three) = run(2), run(3)
    assert (first, second, run(3)[0]) == ([2], [1], []) and three[:2] == two and len(set(three)) == 3
