"""The page of runs, as a browser shows it."""

import csv
import json
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from support import edgebed, emulate, model, scenario_file, shared, trace_file

from edgebed.reproduce.drawing import write_figure
from edgebed.reproduce.findings import Curve, Figure, Panel
from edgebed.results.columns import ALWAYS
from edgebed.results.report import sample
from edgebed.results.report.folders import Result
from edgebed.results.report.layout import WIDTH
from edgebed.results.report.network import picture
from edgebed.results.report.styles import COLOURS, styles
from edgebed.schemes.registry import schemes

SCRIPT, MATHS = '<script>alert("x")</script><img src=a.png>', r"$\frac$ & _$x^2$"
TWELVE = [
    *("cch", "ich", "octopus", "femtox", "lfu", "edgenc", "hrchnc", "nocache"),
    *("lce:lru", "lce:fifo", "lcd:lru", "nrr:arc"),
]


def report(*folders):
    outcome = edgebed("report", *folders)
    assert outcome.exit_code == 0, outcome.output
    return Path(outcome.stdout.strip().removeprefix("The report is "))


def table(page, selector):
    rows = page.locator(selector).first.locator("tbody tr").all()
    return [[text.strip() for text in row.locator("th, td").all_text_contents()] for row in rows]


def change_summary(folder, change):
    summary = json.loads((folder / "summary.json").read_text())
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary))


@pytest.mark.browser
def test_a_run_writes_a_page_that_stands_alone_and_keeps_text_as_text(visit):
    listed = [{"name": "cch", "label": SCRIPT}, {"name": "ich", "label": MATHS}]
    trace = trace_file([(n % 3, f"{SCRIPT}{MATHS}\n{n % 7}") for n in range(120)])
    results = model(schemes=listed, workload={"file": trace}, run={"report": True})
    page = visit(results.folder / "report.html")
    rows = table(page, "#comparison table")
    assert [row[0] for row in rows] == [SCRIPT, MATHS]
    for row, run in zip(rows, results.runs.values(), strict=True):
        assert float(row[1]) == pytest.approx(run["mean_access_delay_ms"], abs=0.051)
        assert row[5] == f"{run['hit_ratio']:.1%}"
    assert page.locator("img").count() == 0
    assert page.locator("#delay .chart .series").count() == 4
    assert "<script>alert(" in page.text_content("#scenario") and str(Path.cwd()) not in page.content()
    assert page.locator("#fidelity").count() == 0

    stack = page.locator(".stack").first
    share = stack.locator(".edge").bounding_box()["width"] / stack.bounding_box()["width"]
    assert share == pytest.approx(results.runs[SCRIPT]["served_by"]["edge"] / 120, abs=0.01)
    sent = next(load["bytes"] for load in results.runs[SCRIPT]["link_bytes"] if load["from"] == "cdn")
    assert f"cdn to core: {sent // 1000} kB" in page.locator(".network").first.text_content()


@pytest.mark.browser
def test_twelve_schemes_differ_and_the_legend_picks_one_out(visit):
    page = visit(report(model(schemes=TWELVE, workload={"warmup": 100}).folder))
    chart = page.locator("#delay .chart").first
    lines = chart.locator(".series > path").evaluate_all(
        "paths => paths.map(getComputedStyle).map(style => style.stroke + style.strokeDasharray)"
    )
    assert len(set(lines)) == 12
    page.locator("#delay .legend .name").nth(3).hover()
    shown = chart.locator(".series").evaluate_all("all => all.map(one => getComputedStyle(one).opacity == 1)")
    assert shown == [place == 3 for place in range(12)]
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.browser
@pytest.mark.emulation
def test_an_emulated_run_shows_expected_against_measured_delay(visit):

    results = emulate(topology={"cells": 2}, workload={"requests": 30}, run={"report": True})
    page, fidelity = visit(results.folder / "report.html"), results.runs["cch"]["fidelity"]
    assert table(page, "#fidelity table")[0][:4] == ["cch", fidelity["verdict"], "0.0%", "0.0%"]
    assert "The verdict is faithful" in page.inner_text("header")
    dots = page.locator("#waiting .chart").first.locator(".series use")
    assert dots.count() == results.column("joined").count("0")


@pytest.mark.browser
def test_folders_are_compared_with_what_differs_between_them(visit):
    small, large = (model(caches={"edge": size}) for size in (2, 20))
    assert report(small.folder, large.folder, small.folder) == Path("report.html")
    page = visit("report.html")
    assert table(page, "#differences table") == [["caches.edge", "2", "20"]]
    means = [float(row[1]) for row in table(page, "#comparison table")]
    assert means == pytest.approx([small.mean_ms("cch"), large.mean_ms("cch")], abs=0.051)


@pytest.mark.browser
def test_a_sweep_gets_curves_and_paired_differences(visit):
    file = scenario_file(schemes=["ich", {"name": "cch", "label": SCRIPT}])
    assert edgebed("sweep", file, "--over", "caches.edge=2,8", "--seeds", 2, "--jobs", 1, "--out", "s").exit_code == 0
    # No scenario has such a key, but it is what reaches an axis.
    for name in ("sweep.json", "sweep.csv", "differences.csv"):
        Path("s", name).write_text(Path("s", name).read_text().replace("caches.edge", "<b>$x^$"))
    page = visit(report("s"))
    assert "<b>$x^$" in page.locator(".chart").first.text_content()
    with Path("s/sweep.csv").open() as rows:
        a, b = [float(row["mean_access_delay_ms"]) for row in csv.DictReader(rows) if row["scheme"] == "ich"][:2]
    assert table(page, "table")[0][:3] == ["2", "ich", f"{(a + b) / 2:.1f} ± {12.7062 * abs(a - b) / 2:.1f}"]
    assert table(page, "details:nth-of-type(2) table")[0][1] == f"{SCRIPT} − ich"


@pytest.mark.browser
def test_the_claims_page_holds_each_papers_figures_and_verdicts(visit):
    Path("out").mkdir()
    claims = [
        {"paper": "cch", "claim": "a", "verdict": "holds"},
        {"paper": "cch-[mine]", "claim": SCRIPT, "published": 0, "measured": MATHS, "verdict": "does not hold"},
    ]
    Path("out/claims.json").write_text(json.dumps(claims))
    curves = [Curve(f"{MATHS}{number}", [(1, number), (2, [number, 1])]) for number in range(14)]
    write_figure(Figure("f", MATHS, "w", [Panel(MATHS, MATHS, curves)]), Path("out/cch-[mine]-fig10"), 2)
    shutil.copy("out/cch-[mine]-fig10.png", "out/cch-[mine]-fig9.png")
    page = visit(report("out"))
    assert [row[:4] for row in table(page, "#verdicts table")] == [
        ["CCH", "1", "0", "0"],
        ["cch-[mine]", "0", "1", "0"],
        ["All", "1", "1", "0"],
    ]
    assert table(page, "#paper2 table") == [["does not hold", SCRIPT, "0", MATHS]]
    loaded = page.locator("img").evaluate_all("all => all.map(one => one.naturalWidth && one.alt)")
    assert (
        loaded == ["The figure cch-[mine]-fig9", "The figure cch-[mine]-fig10"]
        and page.locator("#paper1 img").count() == 0
    )


def test_nothing_that_the_scenario_names_is_opened_or_run():
    folder = model(run={"rows": False}).folder
    Path("trap.py").write_text("open('sprung', 'w')")
    named = f"schemes = [{{ file = '{Path('trap.py').absolute()}' }}]\n[workload]\nkind = 'trace'\nfile = 'gone.csv'"
    (folder / "scenario.toml").write_text(named)
    text = report(folder).read_text()
    assert "gone.csv" in text and "run.rows = true" in text and not Path("sprung").exists()


def test_what_went_wrong_in_a_run_is_said():
    results = model(schemes=["cch", "ich"], workload={"requests": 10})

    def spoil(summary):
        summary.update(complete=False, stopped="the origin died")
        summary["runs"][0]["fidelity"] = {"verdict": "degraded", "cause": "Too late.", "remedy": "Slow down."}
        figures = ("median_error_ms", "p99_error_ms", "p99_client_late_ms", "p99_link_late_ms", "dropped_packets")
        summary["runs"][0]["fidelity"] |= dict.fromkeys(figures, 0)
        nothing = ("hit_ratio", "mean_access_delay_ms", "fill_bytes", "link_bytes", "control_messages", "counters")
        summary["runs"][1].update(dict.fromkeys(nothing), complete=False, failed=10, served_by={}, access_delay_ms={})

    change_summary(results.folder, spoil)
    lines = (results.folder / "requests.csv").read_text().splitlines()[:11]
    failed = [f"ich,{index},0.1,ue0,0,7,,,0,0,,,,timed out" for index in range(10)]
    (results.folder / "requests.csv").write_text("\n".join([*lines, *failed, "ich,10,0."]))
    text = report(results.folder).read_text()
    assert all(said in text for said in ("the origin died", "Too late. Slow down.", "ich: 10 of 10 requests failed"))

    change_summary(results.folder, lambda summary: summary.update(runs=[], stopped=None))
    assert "was killed" in report(results.folder).read_text()


def test_a_large_file_is_sampled_evenly(monkeypatch):
    monkeypatch.setattr(sample, "MOST_BYTES", 300_000)
    with Path("requests.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(ALWAYS)
        for scheme in ("'=a", "b"):
            for index in range(15_000):
                # Misses have long rows with line breaks, which must not change their chance.
                name, tier = ('x,"\n' * 30, "origin") if index % 4 == 0 else ("y", "edge")
                writer.writerow([scheme, index, index / 10, "u", 0, name, "bs0", tier, 0, 1, 5, index, 9, "ok"])
    found = sample.read_requests(Path(), ["=a", "b"])
    assert list(found) == ["=a", "b"]
    for requests in found.values():
        assert 1000 < len(requests.index) == len(set(requests.index)) < 2500
        assert requests.hit.mean() == pytest.approx(0.75, abs=0.03)
        assert np.percentile(requests.first_byte_ms, [10, 50, 90]) == pytest.approx([1500, 7500, 13_500], abs=300)


@pytest.mark.parametrize(
    ("topology", "nodes"),
    [
        ({"cells": 1}, 4),
        ({"cells": 700}, 600),
        ({"kind": "mesh", "cells": 2}, 5),
        ({"kind": "mesh", "cells": 20}, 21),
        ({"kind": "multitier", "picos": 3, "micros": 2}, 13),
        ({"kind": "hetnet", "ues": 300, "small_cells": 4}, 306),
        ({"kind": "file", "file": "Abilene.graphml"}, 23),
        ({"kind": "file", "file": "DeutscheTelekom.graphml", "t1": "5ms"}, 31),
    ],
)
def test_each_kind_of_network_is_laid_out_inside_its_picture(topology, nodes):
    if "file" in topology:
        topology = topology | {"file": str(shared(f"data/topology/{topology['file']}"))}
    folder = model(schemes=["nocache"], topology=topology, workload={"requests": 20}).folder
    drawn = picture(Result.read(folder, "").summary)
    places = drawn.layout.places.values()
    assert len(set(places)) == nodes and "cdn" in drawn.names and drawn.loads["nocache"]
    assert all(0 < x < WIDTH and 0 < y < drawn.layout.height for x, y in places)


def test_a_scheme_keeps_its_look_and_no_two_share_one():
    def looks(names):
        return {name: (style.colour, style.marker) for name, style in zip(names, styles(names), strict=True)}

    names = list(schemes())
    for together in (TWELVE, *(names[start::17][:12] for start in range(17))):
        assert {len(set(part)) for part in zip(*looks(together).values(), strict=True)} == {len(together)}
    assert looks([*TWELVE, "mine"]).items() >= looks(["cch", "ich"]).items()
    assert len({colour for colour, _ in looks([f"label {number}" for number in range(12)]).values()}) == 12
    assert len({(style.colour, style.dashes) for style in styles([f"{number % 170}" for number in range(200)])}) == 200


@pytest.mark.parametrize(
    "vision",  # Machado, Oliveira and Fernandes (2009): protanopia, deuteranopia and tritanopia, in linear RGB
    [
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_the_colours_differ_for_colour_blind_readers(vision):
    linear = (np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS]) / 255) ** 2.2
    to_xyz = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
    x, y, z = np.cbrt(to_xyz @ np.clip(vision @ linear.T, 0, 1))
    lab = np.c_[116 * y - 16, 500 * (x - y), 200 * (y - z)]
    assert min(np.linalg.norm(a - b) for a, b in combinations(lab, 2)) > 14


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("summary.json", '"failed": 0', '"failed": "no"', "summary.json: runs.0.failed"),
        ("summary.json", '"format": 1', '"format": 2', "Upgrade"),
        ("requests.csv", ",10.000,", ",ten,", "expected_ms 'ten'"),
        ("requests.csv", "first_byte_ms", "delay", "lacks the column first_byte_ms"),
        ("scenario.toml", "seed = 1", "seed =", "line 1"),
    ],
)
def test_a_damaged_file_is_named(name, old, new, said):
    path = model().folder / name
    path.write_text(path.read_text().replace(old, new))
    outcome = edgebed("report", path.parent)
    assert outcome.exit_code == 2 and said in outcome.stderr and name in outcome.stderr


def test_only_an_earlier_report_is_replaced():
    folder = model(run={"rows": False}).folder
    first = report(folder).read_bytes()
    assert report(folder).read_bytes() == first
    (folder / "report.html").write_text("my own")
    for arguments, said in (
        ([folder], "is kept"),
        ([folder, "--out", folder / "summary.json"], "name a .html file"),
        ([folder, "--out", folder / "summary.json/a.html"], "cannot be written"),
        ([folder.parent], f"such as {folder}"),
        ([folder / "summary.json"], "is a file"),
        (["absent"], "no such folder"),
    ):
        outcome = edgebed("report", *arguments)
        assert outcome.exit_code == 2 and said in outcome.stderr
    assert (folder / "report.html").read_text() == "my own"
