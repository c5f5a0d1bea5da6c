"""Every kind of page, on a phone and on a desk, in light and in dark."""

import json
import re
import shutil
from itertools import product
from pathlib import Path
from statistics import fmean

import pytest
from axe_playwright_python.sync_playwright import Axe
from support import ROOT, Results, edgebed, emulate, model, scenario_file

pytestmark = pytest.mark.browser

STORED = ROOT / "tests" / "data"
RATED = {"topology": {"access": {"rate": "8Mbit/s"}}, "workload": {"size_max": "80kB", "warmup": 100}}
FAILURE = '[[events]]\nkind = "cache_fails"\nat = "1s"\nlasts = "1s"\ncache = "bs1"\n'
CROWD = '[[events]]\nkind = "flash_crowd"\nat = "0.2s"\nlasts = "0.5s"\nrate = "40/s"\n'
# The text outside the tables that scroll, and the first table, must lie within the screen and within its own cell.
CLIPPED = """() => [...document.querySelectorAll('header *, h2, .warning, .cards th, .cards td, .chart')]
    .filter(element => element.checkVisibility())
    .filter(element => element.getBoundingClientRect().right > innerWidth + 1
        || element.getBoundingClientRect().right > element.closest('.scroll')?.getBoundingClientRect().right + 1
        || (element.matches('th, td') && element.scrollWidth > element.clientWidth + 1))
    .map(element => element.textContent.slice(0, 40))"""


def run_folder():
    return model(schemes=["nocache", "lce:lru", "cch"], **RATED).folder


def sweep_folder():
    flags = "--over", "caches.edge=1,4,30", "--seeds", 2, "--jobs", 1, "--out", "swept"
    assert edgebed("sweep", scenario_file(schemes=["ich", "cch"]), *flags).exit_code == 0
    return "swept"


def video_folder():
    workload = {"kind": "video", "videos": 2, "requests": 2, "length": "6s", "bitrates": ["100kbit/s", "200kbit/s"]}
    return emulate(schemes=["nocache", "lce:lru"], workload=workload).folder


def events_file(events=FAILURE + CROWD):
    file = scenario_file(
        schemes=["lce:lru", "nrr:lru"], workload={"warmup": 300, "requests": 300}, run={"report": True}
    )
    file.write_text(file.read_text() + events)
    return file


def events_folder():
    assert edgebed("run", events_file(), "--out", "events").exit_code == 0
    return "events"


def claims_folder():
    Path("claims").mkdir()
    claim = {"paper": "cch", "where": "Fig. 3", "claim": "Cooperation lowers the mean delay at every size of cache"}
    claim |= {"published": "by 10 to 20%", "measured": "by 3.2 ± 0.4% to 11.9 ± 0.6%", "test": "each gap is above zero"}
    Path("claims/claims.json").write_text(
        json.dumps([claim | {"verdict": "holds"}, claim | {"verdict": "does not hold"}])
    )
    return "claims"


def troubled_folder():
    """One scheme is degraded, one has failed requests, and one was stopped with the run."""
    folder = Path(shutil.copytree(STORED / "release-0.2" / "emulated", "troubled"))
    summary = json.loads((folder / "summary.json").read_text())
    (run,) = summary["runs"]
    late = run["fidelity"] | {"verdict": "degraded", "cause": "The links were late.", "remedy": "Use --clock virtual."}
    summary["runs"] = [
        run | {"fidelity": late},
        run | {"scheme": "b", "failed": 2},
        run | {"scheme": "c", "complete": False},
    ]
    (folder / "summary.json").write_text(json.dumps(summary | {"complete": False, "stopped": "the origin died"}))
    return folder


FOLDERS = [
    run_folder,
    events_folder,
    sweep_folder,
    pytest.param(video_folder, marks=pytest.mark.emulation),
    pytest.param(lambda: shutil.copytree(STORED / "release-0.2" / "sized", "sized"), id="size_folder"),
    claims_folder,
    troubled_folder,
]


@pytest.mark.parametrize("make_folder", FOLDERS)
def test_nothing_is_clipped_and_axe_finds_nothing_serious(visit, make_folder):
    folder = make_folder()
    assert edgebed("report", folder).exit_code == 0
    page, backgrounds = visit(Path(folder, "report.html")), set()
    assert page.locator("details[open] .toml").count() == 0
    for width, scheme in product((390, 1200), ("light", "dark")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(CLIPPED) == []
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        violations = Axe().run(page).response["violations"]
        assert [fault["id"] for fault in violations if fault["impact"] in ("serious", "critical")] == []
    assert len(backgrounds) == 2


def test_each_number_of_the_opening_is_the_summarys(visit):
    results = model(schemes=["nocache", "cch"], run={"report": True}, **RATED)
    best, second = sorted(results.runs.values(), key=lambda run: run["mean_complete_ms"])
    page = visit(results.folder / "report.html")
    tenths = zip(*(run["batch_means"]["mean_complete_ms"] for run in (second, best)), strict=True)
    gaps = [slower - faster for slower, faster in tenths]
    gap = sum(gaps) / 10
    ci95 = 2.262 * (sum((tenth - gap) ** 2 for tenth in gaps) / 9 / 10) ** 0.5  # Student's t for ten
    shares = [best["saving"][name] for name in ("completion", "delay", "origin_bytes")]
    shares.append(best["link_classes"]["station_to_core"]["saving"])
    lead = 1 - best["mean_complete_ms"] / second["mean_complete_ms"]
    placed_mb = max(run["placed_bytes"] for run in results.runs.values()) / 1e6
    expected = [best["mean_complete_ms"], 100 * lead, gap, ci95, 95, *(100 * share for share in shares)]
    expected += [best["requests"], len(best["cells"]), best["initial_window"], placed_mb]
    numbers = re.findall(r"\d+(?:\.\d+)?", page.inner_text("#finding"))
    assert list(map(float, numbers)) == pytest.approx(expected, abs=0.06)
    # The bars rank by the figure that the opening ranks by.
    assert page.locator("#comparison thead th").nth(1).inner_text() == "mean completion (ms)"
    assert page.locator("#comparison tbody td").first.locator(".meter").count() == 1


def test_an_events_cost_is_the_difference_of_two_plain_runs(visit):
    disturbed = Results(events_folder())
    assert edgebed("run", events_file(""), "--out", "calm").exit_code == 0
    page = visit("events/report.html")
    for scheme, run in disturbed.runs.items():
        without = {row["time_s"]: float(row["first_byte_ms"]) for row in Results("calm").rows(scheme)}
        for cost, (start_s, end_s) in zip(run["event_costs"], ((1, 2), (0.2, 0.7)), strict=True):
            rows = [row for row in disturbed.rows(scheme) if start_s <= float(row["time_s"]) < end_s]
            gaps = [float(row["first_byte_ms"]) - without[row["time_s"]] for row in rows if row["time_s"] in without]
            assert (cost["requests"], cost["access_delay_ms"]) == pytest.approx((len(gaps), fmean(gaps)), abs=0.002)
            assert f"{cost['access_delay_ms']:+.1f} ms" in page.inner_text("#events")
        assert f"{run['event_costs'][0]['access_delay_ms']:+.1f} ms with {scheme}" in page.inner_text("#finding")
        assert run["event_costs"][0]["access_delay_ms"] > 0


def test_a_sweeps_charts_start_at_zero_share_their_axes_and_label_each_point(visit):
    file = scenario_file(schemes=["ich", "cch"], run={"report": True})
    flags = "--over", "caches.edge=1,4,30", "--over", "topology.t2=100ms,1s", "--jobs", 1, "--out", "swept"
    assert edgebed("sweep", file, *flags).exit_code == 0
    page = visit("swept/report.html")
    charts = page.get_by_label("Chart of mean access delay (ms) against caches.edge (objects), log scale").all()
    near, far = (chart.locator("text").all_text_contents() for chart in charts)
    assert near == far and near[:3] == ["1", "4", "30"] and near[4] == "0"
    ticks = page.get_by_label("Chart of hit ratio (%)").first.locator("text").all_text_contents()
    assert max(float(tick) for tick in ticks if tick.isdigit()) <= 100
