"""Named tiers, prices, and what `edgebed size` makes of them."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import Results, edgebed, tables, trace_file
from test_size import in_process  # noqa: F401 (a fixture)

import edgebed as api
from edgebed.common.units import BYTES

pytestmark = pytest.mark.usefixtures("in_process")


def regions(**run):
    scenario = api.load("regions")
    scenario["workload"] |= {"objects": 300, "warmup": 900, "requests": 600}
    scenario["run"] |= {"report": False, "bound": False, **run}
    return scenario


def test_rows_links_and_pages_keep_the_tiers_apart():
    results = api.run(regions(pace="sequential", report=True) | {"caches": {"edge": 5, "regional": 20, "core": 90}})
    rows, (run,) = pd.DataFrame(results.rows()), results.runs()
    assert set(rows[rows.tier == "regional"].served_by) == {"north", "south"}
    assert run["served_by"] == rows.tier.value_counts().to_dict()
    assert list(run["served_by"]) == ["edge", "regional", "core", "origin"]

    by_tier = rows.groupby("tier").bytes.sum()
    assert [(name, link["bytes"]) for name, link in run["link_classes"].items()] == [
        ("access", by_tier.sum()),
        ("station_to_regional", by_tier[["regional", "core", "origin"]].sum()),
        ("regional_to_core", by_tier[["core", "origin"]].sum()),
        ("to_origin", by_tier["origin"]),
    ]
    page = (results.folder / "report.html").read_text()
    assert "station to regional" in page and "tier regional" in page


def test_a_sweep_varies_a_named_tier():
    rows = api.run_sweep(regions(pace="sequential"), {"caches.regional": [0, 50]}).rows()
    assert rows["served_by.regional"][0] == 0 < rows["served_by.regional"][1]


@pytest.mark.emulation
def test_a_capture_names_the_same_tiers():
    scenario = regions(engine="emulate", pcap=True) | {"caches": {"edge": 2, "regional": 30, "core": 60}}
    scenario["workload"] |= {"requests": 30, "size": "2kB"}
    results = api.run(scenario, out="out")
    assert "regional" in results.rows()["tier"]
    outcome = edgebed("analyze", "out")
    assert outcome.exit_code == 0 and outcome.stdout.count(",regional,") == results.rows()["tier"].count("regional")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("topology.nodes.north.group=Regional sites", "small letters"),
        ("topology.nodes.north.group=peer", "use for something else"),
        ("topology.nodes.north.group=edge", "a group of stations"),
        ('topology.nodes.origin={role="origin",group="far"}', "this is the origin"),
        ("prices.per_site.regionl=1", "Did you mean 'regional'"),
        ("prices.storage_per_gb={edge=1}", "has no price for"),
        ("prices.storage_per_gb=5EUR", "with no unit"),
        ("prices.transit_per_gb=1", "needs one price of transit"),
    ],
)
def test_a_bad_tier_or_price_is_refused(change, said):
    outcome = edgebed("check", "regions", "--set", change)
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_three_tiers_are_sized_as_well_as_by_a_grid_and_reported_at_their_own_pace():
    answer = api.size(regions(), budget=60, seeds=1, out="out").answer()
    (best,) = answer["schemes"]
    assert answer["tiers"] == {"edge": 6, "regional": 2, "core": 1} and answer["search_pace"] == "sequential"
    assert len(best["splits"]) >= 3 and all(best["mean"] >= alone["mean"] for alone in best["splits"])

    splits = [
        (edge, regional, 60 - 6 * edge - 2 * regional) for edge, regional in product(range(0, 11, 2), range(0, 31, 6))
    ]
    caches = [dict(zip(answer["tiers"], split, strict=True)) for split in splits if split[2] >= 0]
    grid = api.run_sweep(regions(), {"caches": caches}).rows()["mean_access_delay_ms"]
    assert best["figures"]["mean_access_delay_ms"]["mean"] <= 1.01 * min(grid)

    assert edgebed("run", "out/scenario.toml", "--out", "run").exit_code == 0
    assert Results("run").runs["lce:lru"]["saving"]["delay"] == best["mean"]


def test_the_page_names_a_tier_that_saves_more_bytes_alone_and_no_tier_gets_a_crumb():
    scenario = regions(pace="sequential", report=True)
    scenario["workload"] |= {"size": "1kB", "size_max": "1MB"}
    results = api.size(scenario, budget="7MB", seeds=1)
    tried = pd.read_csv(results.folder / "search.csv", dtype=str)
    for tier, count in results.answer()["tiers"].items():
        assert min(BYTES.read(size) for size in tried[f"caches.{tier}"] if size != "0") * count > 7e6 / 1100
    (best,) = results.answer()["schemes"]
    core = next(split for split in best["splits"] if split["caches"] == {"edge": 0, "regional": 0, "core": 7e6})
    saved = core["savings"]["saving.origin_bytes"]["mean"]
    page = (results.folder / "report.html").read_text()
    assert f"The core tier alone saves more of the origin&#39;s bytes: {saved:.1%}" in page
    assert page.count(">cost of a month<") == 1 and "The round trip from a user to its station is" in page


def test_core_caches_below_another_are_sized_apart_and_a_nodes_own_cache_stays():
    scenario = regions(pace="sequential")
    del scenario["prices"], scenario["caches"]
    scenario["topology"]["nodes"] |= {"north": "core", "south": "core"}
    assert api.size(scenario, budget=20, seeds=1).answer()["tiers"] == {"edge": 6, "regional": 2, "core": 1}

    scenario["topology"]["nodes"] |= {"north": {"role": "core", "cache": 0}, "south": {"role": "core", "cache": 7}}
    answer = api.size(scenario, budget=20, tiers=["core"], seeds=1, out="out").answer()
    assert answer["tiers"] == {"core": 1} and answer["schemes"][0]["caches"] == {"core": 20}
    rows = pd.DataFrame(api.run("out/scenario.toml").rows())
    assert set(rows.served_by) == {"south", "hub", "origin"}


def by_hand(prices):
    """One request a minute: ten objects in turn, and between them objects that never come again. Each has 100 MB.

    So LRU hits nothing below 2 GB, and half the requests from there on.
    """
    rows = [(60 * n, f"once{n}" if n % 2 else f"hot{n % 20}", 10**8) for n in range(201)]
    workload = {"file": trace_file(rows, ("time", "object", "size")), "warmup": 21}
    scenario = tables(schemes=["lce:lru"], topology={"cells": 1}, workload=workload, run={"pace": "sequential"})
    return scenario | {"prices": {"transit_per_gb": 0.01, **prices}}


# The 180 requests span 179 minutes, so with no cache a month's transit costs 18 GB × 0.01 × 43,200 / 179 = 43.44.
# A hit takes 10 ms at the edge and 40 ms in the core, and a miss 140 ms.
@pytest.mark.parametrize(
    ("prices", "target", "caches", "cost"),
    [
        ({"storage_per_gb": {"edge": 5, "core": 2}, "per_site": {"edge": 3, "core": 10}}, None, (2, 0), 13 + 21.72),
        ({"storage_per_gb": {"edge": 5, "core": 2}, "per_site": 3}, None, (0, 2), 7 + 21.72),
        ({"storage_per_gb": {"edge": 5, "core": 2}, "per_site": 3}, "80ms", (2, 0), 13 + 21.72),
        ({"storage_per_gb": 11}, None, (0, 0), 43.44),
        ({"storage_per_gb": {"edge": 12, "core": 11}}, "95ms", (0, 2), 22 + 21.72),
    ],
)
def test_the_cheapest_deployment_is_the_one_worked_by_hand(prices, target, caches, cost):
    (best,) = api.size(by_hand(prices), by="cost", target=target, seeds=1).answer()["schemes"]
    assert [size / 1e9 for size in best["caches"].values()] == list(caches)
    assert best["mean"] == pytest.approx(cost, abs=0.005)


def test_a_page_says_that_no_cache_pays():
    scenario = by_hand({"storage_per_gb": 11})
    scenario["run"]["report"] = True
    page = (api.size(scenario, by="cost", seeds=1).folder / "report.html").read_text()
    assert "No cache pays." in page and "A month costs 43.4, all for transit." in page


def test_the_cost_of_transit_by_p95_is_that_of_the_rows():
    random = np.random.default_rng(1)
    times = np.sort(random.triangular(0, 6000, 9000, 600)).round()
    log = trace_file(zip(times, random.zipf(1.2, 600) % 400, [10**6] * 600, strict=True), ("time", "object", "size"))
    scenario = tables(schemes=["lce:lru"], workload={"file": log})
    scenario["prices"] = {"storage_per_gb": 2, "transit_per_mbit_s": 3}
    (best,) = api.size(scenario, by="cost", seeds=1, out="out").answer()["schemes"]

    rows = pd.DataFrame(api.run("out/scenario.toml").rows())
    fetched = rows[(rows.scheme == "lce:lru") & (rows.tier == "origin") & (rows.joined == 0)]
    p95 = np.percentile(fetched.groupby(fetched.time_s // 300).bytes.sum() * 8 / 300, 95, method="inverted_cdf")
    assert best["storage"] > 0 and best["mean"] == pytest.approx(2 * best["storage"] / 1e9 + 3 * p95 / 1e6, rel=1e-5)


def test_a_scheme_that_wins_on_another_measure_is_named():
    scenario = regions(pace="sequential", report=True) | {"schemes": ["lce:lru", "lce:gdsf"]}
    scenario["workload"] |= {"size": "1kB", "size_max": "1MB"}
    results = api.size(scenario, budget="5MB", tiers=["core"], seeds=1)
    answer = results.answer()
    best, other = (scheme["figures"]["saving.origin_bytes"] for scheme in answer["schemes"])
    other["mean"] = best["mean"] + 0.1
    Path(results.folder, "size.json").write_text(json.dumps(answer))
    assert edgebed("report", results.folder).exit_code == 0
    assert f"saves more of the origin&#39;s bytes: {other['mean']:.1%}" in (results.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("by", "figure"), [("transit", "link_classes.to_origin.p95_bit_s"), ("stall", "video.mean_stall_s")]
)
def test_the_transits_p95_and_stall_time_are_saved_against_no_cache(by, figure):
    scenario = api.load("video") | {"schemes": ["lce:lru"]}
    scenario["workload"] |= {"requests": 10, "videos": 2}
    scenario["run"]["report"] = False
    answer = api.size(scenario, budget="100%", by=by, tiers=["core"], seeds=1).answer()
    (best,) = answer["schemes"]
    assert (
        0
        < best["mean"]
        == pytest.approx(1 - best["figures"][figure]["mean"] / answer["no_cache"][figure]["mean"], abs=1e-6)
    )
