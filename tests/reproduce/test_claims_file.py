"""`edgebed reproduce FILE`."""

import json
import re
import shutil
import statistics
from pathlib import Path

import pytest
import tomli_w
from support import ROOT, edgebed, table, tables

from edgebed.reproduce.claims_file.study import ClaimsStudy
from edgebed.reproduce.papers.reproduction import PAPERS
from edgebed.results.report.claims import write_claims_page

_EXPERIMENT = {"scenario": "base.toml", "over": {"caches": {"edge": [8, 0, 3]}, "topology.t2": ["1s", "100ms"]}}
_CLAIM = {"claim": "It is so", "scheme": "cch", "above": 0}
_FIGURE = {"name": "one", "x": "caches.edge"}


def artifact(claims=(_CLAIM,), figures=(), experiment=_EXPERIMENT, **more):
    """In a folder of its own, with its scenario beside it."""
    folder = Path("artifact")
    folder.mkdir(exist_ok=True)
    (folder / "base.toml").write_text(tomli_w.dumps(tables(schemes=["ich", "cch"], workload={"warmup": 300})))
    content = {"experiments": {"grid": experiment}, "figures": list(figures), "claims": list(claims), **more}
    (folder / "my.paper.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    return folder / "my.paper.toml"


def reproduce(path, *arguments, out="out"):
    outcome = edgebed("reproduce", path, "--out", out, *arguments)
    assert outcome.exit_code == 0, outcome.output
    return json.loads(Path(out, "claims.json").read_text())


def test_the_manuals_example_holds():
    manual = (ROOT / "docs/guides/sweeps.md").read_text(encoding="utf-8")
    Path("artifact.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1], encoding="utf-8")
    claims = reproduce("artifact.toml", "--seeds", 3)
    assert [(one["paper"], one["engine"], one["verdict"]) for one in claims] == [("artifact", "model", "holds")] * 3
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert claims[0]["claim"] in page and "data:image/png" in page
    again = edgebed("reproduce", "artifact.toml", "--out", "out")
    assert again.exit_code == 2 and "nothing is overwritten" in again.stderr


def test_the_file_on_realistic_demand_is_accepted_and_covers_each_paper():
    few = {"workload.warmup": 50, "workload.requests": 50}
    study = ClaimsStudy(ROOT / "claims/demand.toml", few, 1, None, lambda *_: lambda _: None)
    assert {name.partition("-")[0] for name in study.plans} == set(PAPERS)


def test_each_test_can_hold_and_fail_and_figures_show_the_runs():
    figure = _FIGURE | {"title": "<script>$x^$", "minus": "ich", "published": {"cch": [[3, -2.5]]}}
    (claim,) = reproduce(artifact([_CLAIM | {"fitted": "<i>t2"}], [figure]), out="first")
    assert (claim["fitted"], claim["popularity"]) == ("<i>t2", "learned")
    page = write_claims_page(Path("first"), title="Mine").read_text(encoding="utf-8")
    assert "&lt;i&gt;t2" in page and "<h1>Mine</h1>" in page and "1 of 1, and 1 of those with fitted" in page
    assert [(row["x"], row["y"]) for row in table("first/my_paper-one.csv") if row["source"] == "published"] == [
        ("3", "-2.5")
    ]
    rows = table("first/experiments/grid/sweep.csv")
    ich, cch = ([float(row["mean_access_delay_ms"]) for row in rows[start:6:2]] for start in (0, 1))
    gap = statistics.mean(cch) - statistics.mean(ich)
    ratio = statistics.mean(ours / theirs for ours, theirs in zip(cch, ich, strict=True))
    drawn = [row for row in table("first/my_paper-one.csv") if row["series"] == "cch, topology.t2=1s"]
    assert [row["x"] for row in drawn] == ["0", "3", "8"] and float(drawn[2]["y"]) == pytest.approx(gap, rel=1e-5)

    at = {"at": {"caches.edge": 8, "topology": {"t2": "1s"}}}
    expected = [
        ({"above": 10, "below": 2000}, "holds"),
        ({"above": 150}, "does not hold"),  # it is so only where t2 is long
        ({"above": 150, "at": {"topology.t2": "1s"}}, "holds"),
        ({"minus": "ich", "below": 0}, "does not hold"),  # with no edge cache they are equal
        ({"minus": "ich", "below": gap + 0.01, **at}, "cannot be checked"),
        ({"minus": "ich", "near": gap + 1, "within": 1.01, **at}, "holds"),
        ({"minus": "ich", "near": gap + 1, "within": 0.99, **at}, "does not hold"),
        ({"divided_by": "ich", "near": ratio / 1.04, "within": "5%", **at}, "holds"),
        ({"divided_by": "ich", "near": ratio / 1.06, "within": "5%", **at}, "does not hold"),
        ({"rises_with": "topology.t2"}, "holds"),
        ({"falls_with": "topology.t2"}, "does not hold"),
        ({"falls_with": "caches.edge", "metric": "backhaul_bytes"}, "holds"),
        ({"divided_by": "ich", "metric": "served_by.peer", "above": 1}, "cannot be checked"),
        ({"metric": "counters.absent", "above": 1}, "cannot be checked"),
        ({"unchecked": "it needs a field trial"}, "cannot be checked"),
    ]
    shutil.copytree("first/experiments", "out/experiments")
    claims = reproduce(artifact([{"claim": "<b>so</b>", "scheme": "cch", **test} for test, _ in expected]))
    assert [one["verdict"] for one in claims] == [verdict for _, verdict in expected]
    assert "topology.t2=100ms" in claims[1]["measured"] and "caches.edge=8" in claims[1]["measured"]
    assert "<b>so" not in Path("out/report.html").read_text(encoding="utf-8")


def test_files_are_found_beside_the_file():
    changes = {"workload.kind": "trace", "workload.file": "mine.csv", "workload.warmup": 0, "workload.requests": 4}
    experiment = {
        "scenario": "base.toml",
        "set": changes | {"schemes": [{"name": "lce:lru"}], "run.pace": "sequential"},
    }
    path = artifact([{"claim": "c", "metric": "hit_ratio", "near": 0.25, "within": 0}], experiment=experiment)
    (path.parent / "mine.csv").write_text("cell,object\n0,a\n0,b\n0,a\n0,c\n")
    assert [(one["measured"], one["verdict"]) for one in reproduce(path)] == [("0.2500", "holds")]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"claim": []}, "claim: unknown key. Did you mean 'claims'"),
        ({"schemes": ["cch"]}, "is a scenario"),
        ({"claims": []}, "claims: is missing"),
        ({"experiments": {"../up": _EXPERIMENT}}, "becomes a file's name"),
        ({"experiments": {"a": _EXPERIMENT, "b": _EXPERIMENT}}, "claims[0].experiment: is missing"),
        ({"experiment": {"scenario": "absent.toml"}}, "experiments.grid.scenario: "),
        ({"experiment": _EXPERIMENT | {"over": {"caches.edge": 3}}}, "should list its values"),
        ({"experiment": _EXPERIMENT | {"over": {"caches.edge": [3, -1]}}}, "at caches.edge=-1: caches.edge"),
        ({"claims": [_CLAIM | {"near": 1, "within": 1}]}, "claims[0]: needs exactly one test"),
        ({"claims": [_CLAIM | {"above": "1 + 1"}]}, "claims[0].above: should be a valid number"),
        ({"claims": [_CLAIM | {"below": -1}]}, "Swap them"),
        ({"claims": [_CLAIM | {"metric": "hit_rate"}]}, "Did you mean 'hit_ratio'"),
        ({"claims": [_CLAIM | {"metric": "access_delay_ms.p42"}]}, "claims[0].metric"),
        ({"claims": [_CLAIM | {"minus": "lru"}]}, "claims[0].minus: there is no 'lru'"),
        ({"claims": [_CLAIM | {"minus": "cch"}]}, "compared with itself"),
        ({"claims": [_CLAIM | {"at": {"caches.edge": 4}}]}, "Choose from: 8, 0, 3"),
        ({"claims": [_CLAIM | {"at": {"caches.core": 4}}]}, "does not vary caches.core"),
        ({"claims": [{"claim": "c", "above": 0}]}, "claims[0].scheme: is missing"),
        ({"figures": [_FIGURE, _FIGURE]}, "figures[1].name: has the same name"),
        ({"figures": [_FIGURE | {"name": "../up"}]}, "becomes a file's name"),
        ({"figures": [_FIGURE | {"published": {"lru": [[1, 2]]}}]}, "figures[0].published: there is no 'lru'"),
        ({"figures": [_FIGURE | {"log_x": True}]}, "figures[0].log_x"),
        ({"figures": [_FIGURE | {"at": {"caches.edge": 3}}]}, "Remove it from at"),
    ],
)
def test_a_bad_file_is_refused_before_anything_runs(changes, said):
    outcome = edgebed("reproduce", artifact(**changes))
    assert outcome.exit_code == 2 and said in outcome.stderr and "my.paper.toml" in outcome.stderr
    assert not Path("results").exists()
