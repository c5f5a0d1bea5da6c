"""What the model does for speed must give what the plain way gives."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest
from support import experiment, model, tables, trace_file

import edgebed
from edgebed.common.seeds import stream
from edgebed.experiment.caching.timers import tick_times
from edgebed.experiment.record import Record
from edgebed.model import engine
from edgebed.model.engine import ModelEngine, warmed_up
from edgebed.model.tiers import TierModel
from edgebed.results import totals
from edgebed.results.summary import summarise
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.octopus.uhpcd import Savings
from edgebed.topologies.hierarchy import Hierarchy
from edgebed.workloads import base

UNEVEN = {
    "topology": {"cells": 4, "t1": ["10.1ms", "30.7ms", "30.7ms", "150ms"], "access": {"rate": "7Mbit/s"}},
    "caches": {"edge": "60kB", "core": "100kB"},
    "workload": {"requests": 1500, "warmup": 100, "size": "1kB", "size_max": "30kB", "locality": "50%"},
}


def measured(built):
    deployment = warmed_up(built, built.scenario.schemes[0], lambda _: None)
    record = Record(built.topology, built.workload.measured_count)
    ModelEngine(built).measure(deployment, record, lambda _: None)
    return deployment, record


class Hoarding(edgebed.Part):
    def __init__(self):
        self.requests = []

    def on_request(self, request, held, role):
        if request.index % 3 == 0:
            self.requests.append(request)

    def counters(self):
        return {"indices": sum(request.index for request in self.requests)}


class Hoarder(edgebed.Scheme):
    set_ups = 0

    def __init__(self, world, options):
        super().__init__(world, options)
        Hoarder.set_ups += 1

    def part(self, node):
        return Hoarding() if node == "core" else edgebed.Part()


def test_a_scheme_is_set_up_once_and_the_requests_that_it_keeps_stay_as_they_were():
    before = Hoarder.set_ups
    built = runner.prepare(Scenario.read(tables(schemes=[Hoarder], run={"pace": "sequential"})))
    assert runner.summarised(built, built.scenario.schemes[0])["counters"] == {"indices": sum(range(0, 100, 3))}
    assert Hoarder.set_ups == before + 1


@pytest.mark.parametrize("scheme", ["lce:lru", "lcd:lru", "nrr:lru", "cch", "octopus"])
@pytest.mark.parametrize("caches", [UNEVEN["caches"], {"edge": 3, "core": 5}])
def test_both_paces_count_the_same_traffic_when_nothing_overlaps(scheme, caches):
    changes = UNEVEN | {"caches": caches, "workload": UNEVEN["workload"] | {"requests": 300, "rate": "0.0001/s"}}
    timed, sequential = (
        measured(experiment(schemes=[scheme], run={"pace": pace, "transfers": "ideal"}, **changes))[1]
        for pace in ("timed", "sequential")
    )
    assert timed.traffic == sequential.traffic
    assert timed.complete_ms == pytest.approx(sequential.complete_ms)


def log_with_every_kind_of_request():
    """Whole objects, ranges with and without an offset, 304s, and requests that bypass the caches."""
    draw, rows = np.random.default_rng(5), []
    sizes = draw.integers(2000, 30_000, 40)
    for second, obj in enumerate(draw.zipf(1.2, 900) % 40):
        size = int(sizes[obj])
        status, sent, asked = [
            (200, size, ""),
            (304, 0, ""),
            (206, 500, ""),
            (206, 500, f"bytes 1000-1499/{size}"),
        ][draw.choice(4, p=[0.7, 0.1, 0.1, 0.1])]
        rule = draw.choice(["", "no-store"], p=[0.9, 0.1])
        rows.append((second, f"/{obj}", draw.integers(4), status, sent, asked, rule))
    return trace_file(rows, ("time", "url", "cell", "status", "bytes", "content_range", "cache_control"))


def outcome(built):
    deployment, record = measured(built)
    kept = {node: (store.kept, store.free) for node, store in deployment.stores.items()}
    summary = summarise(built, deployment.label, record).stored()
    return [record.routes[number] for number in record.route], kept, summary


@pytest.mark.parametrize("scheme", ["lce:lru", "edge:lru", "lce:gdsf", "lcd:lru", "nrr:lru", "cch", "octopus"])
@pytest.mark.parametrize("caches", [{"edge": "25kB", "core": "100kB"}, {"edge": 0, "core": 5}])
def test_the_fast_loops_treat_ranges_and_bypasses_as_the_event_driven_model_does(scheme, caches, monkeypatch):
    workload = {"file": log_with_every_kind_of_request(), "warmup": 200, "slice": "1GB"}
    built = experiment(
        schemes=[scheme], topology={"cells": 4}, caches=caches, workload=workload, run={"pace": "sequential"}
    )
    assert set(built.workload.portions.caching.tolist()) == {0, 1, 2} and built.workload.portions.starts.any()
    assert isinstance(engine.model_for(built, built.deploy(built.scenario.schemes[0])), engine.SequentialModel)
    fast = outcome(built)
    monkeypatch.setattr(engine, "_suits_fast_loop", lambda *_: False)
    assert fast == outcome(built)


def tiers_by_a_plain_loop(log, edge_room, core_room):
    """Replays the log through LRU lists by the manual's rules, with none of edgebed's code."""
    rows = list(csv.DictReader(Path(log).read_text().splitlines()))
    have_known_size = {row["url"] for row in rows if row["status"] == "200" or row["content_range"]}
    edges, core, tiers = {row["cell"]: [] for row in rows}, [], []
    for row in rows:
        url, served_by = row["url"], "origin"
        lacks_offset = row["status"] == "206" and not row["content_range"]
        bypasses = row["cache_control"] == "no-store" or (lacks_offset and url not in have_known_size)
        path = [] if bypasses else [("edge", edges[row["cell"]], edge_room), ("core", core, core_room)]
        for tier, cache, room in path:
            if url in cache:
                cache.remove(url)
                cache.append(url)
                served_by = tier
                break
            if not lacks_offset:
                cache.append(url)
                del cache[:-room]
        tiers.append(served_by)
    return tiers


@pytest.mark.parametrize("by_tier", [True, False])
def test_both_fast_loops_serve_ranges_and_bypasses_as_a_plain_loop_does(by_tier, monkeypatch):
    monkeypatch.setattr(engine, "runs_by_tier", lambda *_: by_tier)
    log = log_with_every_kind_of_request()
    built = experiment(
        schemes=["lce:lru"],
        topology={"cells": 4},
        caches={"edge": 3, "core": 8},
        workload={"file": log, "slice": "1GB"},
        run={"pace": "sequential"},
    )
    routes, _, _ = outcome(built)
    assert [route.tier for route in routes] == tiers_by_a_plain_loop(log, 3, 8)


@pytest.mark.parametrize("scheme", ["lce:lru", "edge:lru", "nocache"])
@pytest.mark.parametrize("name", ["regions", "mesh", "multitier"])
def test_one_cache_at_a_time_gives_what_one_request_at_a_time_gives(name, scheme, monkeypatch):
    scenario = edgebed.load(name) | {"schemes": [scheme], "run": {"engine": "model", "pace": "sequential"}}
    scenario["workload"] |= {"warmup": 2000, "requests": 2000}
    built = runner.prepare(Scenario.read(scenario))
    assert isinstance(engine.model_for(built, built.deploy(built.scenario.schemes[0])), TierModel)
    by_tier = outcome(built)
    monkeypatch.setattr(engine, "runs_by_tier", lambda *_: False)
    assert by_tier == outcome(built)


@pytest.mark.parametrize("pace", ["timed", "sequential"])
def test_a_summary_from_many_spans_is_that_of_the_whole_columns(pace, monkeypatch):
    built = experiment(run={"pace": pace}, **UNEVEN)
    _, record = measured(built)
    whole = summarise(built, "cch", record).stored()
    monkeypatch.setattr(totals, "_SPAN", 200)
    assert summarise(built, "cch", record).stored() == whole
    assert whole["mean_complete_ms"] == round(float(record.complete_ms.mean()), 6)
    assert list(whole["access_delay_ms"].values()) == [
        round(float(np.percentile(record.first_byte_ms, rank)), 3) for rank in (50, 90, 95, 99)
    ]


def test_a_workload_made_in_chunks_is_the_one_made_whole(monkeypatch, plain_ids):
    drifting = {"requests": 500, "drift": "20%", "drift_every": "1s"}
    whole = experiment(workload=drifting).workload
    counts, ring_times = whole.counts(whole.measured), tick_times(whole, 0.05)
    monkeypatch.setattr(base, "_CHUNK", 7)
    chunked = experiment(workload=drifting).workload
    assert (chunked.objects == whole.objects).all() and (chunked.counts(chunked.measured) == counts).all()
    assert tick_times(chunked, 0.05) == ring_times
    weights = np.arange(1.0, 61) ** -0.8
    assert (experiment().workload.objects == stream(1, "objects").choice(60, 100, p=weights / weights.sum())).all()


def test_the_managers_running_losses_are_those_of_the_table_of_savings():
    built = experiment(schemes=["octopus"], run={"pace": "sequential"}, **UNEVEN)
    deployment, _ = measured(built)
    savings, demand = Savings(deployment.scheme.world, Hierarchy(built.topology)), built.workload.counts(slice(None))

    def saved(obj, holders):
        return savings.table[list(holders)].max(axis=0, initial=0) @ demand[:, obj]

    assert any(len(copies.losses) > 1 for copies in deployment.parts["core"]._copies.values())
    for obj, copies in deployment.parts["core"]._copies.items():
        holders = set(copies.losses)
        assert copies.losses == {cache: saved(obj, holders) - saved(obj, holders - {cache}) for cache in holders}
        gains = [saved(obj, holders | {cache}) - saved(obj, holders) for cache in range(5)]
        assert savings.gains(demand[:, obj].tolist(), holders) == gains


def test_a_run_without_rows_has_the_same_summary():
    with_rows, without = (model(run={"pace": "sequential", "rows": rows}, **UNEVEN) for rows in (True, False))
    assert with_rows.runs == without.runs


def test_the_models_meter_counts_work_and_not_waiting():
    class Worker(edgebed.Part):
        def on_request(self, request, held, role):
            until = time.thread_time() + 0.01
            while time.thread_time() < until:
                pass
            time.sleep(0.1)

    class Working(edgebed.Scheme):
        def part(self, node):
            return Worker()

    _, record = measured(experiment(schemes=[Working], workload={"requests": 1}))
    assert 0.019 < record.traffic.scheme_cpu_s < 0.15
