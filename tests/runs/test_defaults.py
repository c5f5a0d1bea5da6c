"""Default settings give the right figure, or a refusal that names the key."""

import csv
import gzip
import json
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import asked_for, edgebed, emulate, experiment, model, scenario_file, shared, trace_file

from edgebed.common.tables import text
from edgebed.experiment.caching.hops import Hop, Lookup
from edgebed.experiment.record import Record
from edgebed.results.summary import summarise
from edgebed.workloads.trace.workload import Trace, read_for

ENGINES = [model, pytest.param(emulate, marks=pytest.mark.emulation)]
TIMED = ("time", "object")


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_movielens_as_published_gives_the_hits_of_its_sorted_copy():
    rows = table_of_gzip(shared("data/requests/movielens_ratings.csv.gz"))
    in_order = trace_file(sorted(rows, key=lambda row: int(row[3])), ("userId", "movieId", "rating", "timestamp"))
    hits = [
        model(schemes=["lce:lru"], caches={"edge": 200, "core": 1000}, workload={"file": file, "requests": 9000}).runs
        for file in (str(shared("data/requests/movielens_ratings.csv.gz")), in_order)
    ]
    assert hits[0] == hits[1] and hits[0]["lce:lru"]["hit_ratio"] > 0.3


def table_of_gzip(path):
    with gzip.open(path, "rt") as file:
        return list(csv.reader(file))[1:]


@given(
    times=st.lists(st.integers(0, 60), min_size=40, max_size=60),
    keys=st.fixed_dictionaries(
        {},
        optional={
            "start": st.just("5s"),
            "duration": st.just("40s"),
            "warmup": st.sampled_from([2, "3s"]),
            "requests": st.integers(1, 5),
        },
    ),
)
def test_any_part_of_a_trace_out_of_order_is_that_of_its_stably_sorted_copy(times, keys):
    rows = list(zip([*times, *range(60, -1, -2)], range(1000), strict=False))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "FIRST_BLOCK", 90)
        patch.setattr(text, "LARGEST_BLOCK", 90)
        mixed, in_order = (
            experiment(workload={"file": trace_file(own, TIMED), **keys}).workload
            for own in (rows, sorted(rows, key=lambda row: row[0]))
        )
    assert (asked_for(mixed), mixed.warmup) == (asked_for(in_order), in_order.warmup)
    assert mixed.times.tolist() == in_order.times.tolist()


def test_a_short_run_of_a_long_trace_holds_little_of_it():
    trace = trace_file([(n + n % 3, n) for n in range(50_000)], TIMED)
    assert len(read_for([(Trace.read({"file": trace, "requests": 100}, ""), 1)]).objects) < 10_000


@pytest.mark.parametrize("header", [("time", "object", "size"), ("unused", "object", "size")])
@pytest.mark.parametrize("part", [{}, {"requests": 3}, {"requests": 3, "sort": False}, {"warmup": 5, "requests": 1}])
def test_a_share_is_of_the_whole_catalogue_and_every_view_shows_its_size(header, part):
    trace = trace_file([(n, n % 2000, 1000 + n // 2000) for n in range(4000)], header)
    scenario = {"caches": {"edge": "1%", "core": 7}, "workload": {"file": trace, **part}, "run": {"report": True}}
    said = "Caches: core 7 objects, edge 3 × 20 kB."
    assert said in edgebed("check", scenario_file(**scenario)).stdout
    assert said in edgebed("run", scenario_file(**scenario), "--out", "out", "--details").stdout
    assert said in Path("out/report.html").read_text()
    caches = json.loads(Path("out/summary.json").read_text())["runs"][0]["caches"]
    assert {one["group"]: one["limit"] for one in caches} == {"edge": 20_020, "core": 7}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"caches": {"edge": "1%"}}, "caches.edge"),
        ({"caches": {"core": "7kB"}}, "caches.core"),
        ({"schemes": [{"name": "cch", "caches": {"edge": [5, "1B"]}}]}, "schemes[0].caches.edge"),
    ],
)
def test_a_cache_that_can_hold_no_object_is_refused(changes, key):
    outcome = edgebed("check", scenario_file(**changes))
    assert outcome.exit_code == 2 and f"{key}: gives" in outcome.stderr and "write 0" in outcome.stderr


@pytest.mark.parametrize("changes", [{"caches": {"edge": "20MB"}}, {"topology": {"access": {"rate": "1Mbit/s"}}}])
def test_a_trace_without_sizes_needs_one_wherever_bytes_count(changes):
    trace = trace_file([(0, "a")])
    saved = edgebed("check", scenario_file(workload={"file": trace})).stdout
    assert "\nsize =" not in saved  # or a saved scenario would pass for one that gives it
    refused = edgebed("check", scenario_file(workload={"file": trace}, **changes))
    assert refused.exit_code == 2 and "workload.size: is missing" in refused.stderr
    assert model(workload={"file": trace, "size": "5MB"}, **changes).column("bytes") == ["5000000"]


@pytest.mark.parametrize("run", ENGINES)
def test_with_no_cache_each_request_goes_to_the_origin(run):
    schemes = ["nocache", {"name": "lce:lru", "caches": {"edge": 0, "core": 0}}, "lce:lru"]
    results = run(schemes=schemes[:2], workload={"objects": 3, "requests": 40})
    assert set(results.column("joined")) == {"0"} and min(results.column("first_byte_ms", kind=float)) >= 140
    assert [one["backhaul_bytes"] for one in results.runs.values()] == [40 * 8000] * 2
    assert "1" in model(schemes=schemes[2:], workload={"objects": 3, "requests": 40}).column("joined")


def half_failed():
    built = experiment(workload={"requests": 60})
    record = Record(built.topology, 60)
    for index, cell in enumerate(built.workload.cells.tolist()):
        if index < 30:
            record.failed(index, "timeout")
        else:
            record.served(index, cell, (Hop(f"bs{cell}", Lookup.HIT if index < 48 else Lookup.FETCH),), 10, 10)
    return summarise(built, "cch", record).stored()


def test_ratios_count_failed_requests():
    run = half_failed()
    assert (run["hit_ratio"], run["byte_hit_ratio"], run["failed"]) == (0.3, 0.3, 30)
    assert run["by_group"]["edge"] | {"mean_access_delay_ms": 0} == {
        "requests": 60,
        "failed": 30,
        "edge_ratio": 0.3,
        "hit_ratio": 0.3,
        "mean_access_delay_ms": 0,
    }


def test_no_claim_holds_on_a_mean_that_leaves_failures_out_and_every_view_shows_them(monkeypatch):
    monkeypatch.setattr(
        "edgebed.runs.jobs.workers.Pool.spread", lambda _, __, jobs, ___: ((job, half_failed()) for job in jobs)
    )
    Path("claims.toml").write_text(f"""
        experiments.e = {{ scenario = '{scenario_file()}', over = {{ caches.edge = [5, 6] }} }}
        figures = [{{ name = "f", x = "caches.edge" }}]
        claims = [
            {{ claim = "a", metric = "hit_ratio", above = 0.5 }},
            {{ claim = "b", metric = "hit_ratio", above = 0.2 }},
            {{ claim = "c", below = 20 }},
        ]""")
    assert edgebed("reproduce", "claims.toml", "--out", "out").exit_code == 0
    claims = json.loads(Path("out/claims.json").read_text())
    assert [claim["verdict"] for claim in claims] == ["does not hold", "holds", "cannot be checked"]
    assert all("60 requests failed" in claim["measured"] for claim in claims)
    assert "60 requests failed" in Path("out/claims-f.csv").read_text()
    assert "10.0 (30 failed)" in edgebed("sweep", scenario_file(), "--out", "swept").stdout
    edgebed("report", "out/experiments/e", "--out", "page.html")
    assert "30 failed" in Path("page.html").read_text()
    edgebed("report", "out/experiments/e", "--x", "caches.edge", "--y", "hit_ratio", "--out", "f.pdf")
    assert [(row["y"], row["failed"]) for row in table("f.csv")] == [("0.3", "30")] * 2


def popular_trace(header):
    random = Random(1)
    return trace_file([(n, random.randrange(3), int(random.paretovariate(0.3))) for n in range(900)], header)


def test_seeds_that_change_nothing_run_once_and_have_no_interval():
    workload = {"file": popular_trace(("time", "cell", "object"))}
    scenario = scenario_file(schemes=["lce:lru", "cch"], workload=workload, run={"report": True})
    outcome = edgebed("sweep", scenario, "--seeds", 4, "--jobs", 1, "--out", "out")
    assert len(Path("out/runs.jsonl").read_text().splitlines()) == 2 and len(table("out/sweep.csv")) == 8
    assert {(row["ci95"], row["seeds"]) for row in table("out/differences.csv")} == {("", "1")}
    assert "95%" not in outcome.stdout and "95% confidence" not in Path("out/report.html").read_text()


@pytest.mark.parametrize(("column", "scheme"), [("client", "lce:lru"), ("cell", "prob:lru")])
def test_seeds_vary_the_deal_of_clients_and_a_schemes_own_draws(column, scheme):
    random = Random(1)
    clients = [random.randrange(3 if column == "cell" else 9) for _ in range(900)]
    rows = [(n, client, f"{client % 3}-{random.randrange(8)}") for n, client in enumerate(clients)]
    scenario = scenario_file(schemes=[scheme], workload={"file": trace_file(rows, ("time", column, "object"))})
    assert "±" in edgebed("sweep", scenario, "--seeds", 4, "--jobs", 1, "--out", "out").stdout
    assert len(Path("out/runs.jsonl").read_text().splitlines()) == 4


def test_a_samples_totals_are_scaled_back_and_say_so():
    trace = trace_file([(n, n, 1000) for n in range(4000)], ("time", "object", "size"))
    scenario = scenario_file(
        schemes=["lce:lru"],
        caches={"edge": 400, "core": 0},
        workload={"file": trace, "sample": "25%"},
        run={"report": True},
    )
    outcome = edgebed("run", scenario, "--out", "out")
    (run,) = json.loads(Path("out/summary.json").read_text())["runs"]
    assert run["backhaul_bytes"] == 4000 * run["requests"] == pytest.approx(4e6, rel=0.1)
    assert {"from": "cdn", "to": "core", "bytes": run["backhaul_bytes"]} in run["link_bytes"]
    assert all(
        "scaled up from a sample of 25%" in text for text in (outcome.stdout, Path("out/report.html").read_text())
    )
    rated = edgebed("check", scenario, "--engine", "emulate", "--set", "topology.backhaul.rate=1Mbit/s")
    assert rated.exit_code == 2 and "workload.sample" in rated.stderr
