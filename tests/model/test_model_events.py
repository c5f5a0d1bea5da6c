"""The model under events, link traces and control delay, on cases that can be worked out by hand."""

from pathlib import Path

import pytest
import tomli_w
from support import Results, edgebed, run_case, tables, trace_file

SLOW_LINK = {"cells": 1, "t0": "0ms", "t1": "0ms", "t2": "0ms"}
RING = {"kind": "mesh", "cells": 3, "t0": "10ms", "t1": "20ms", "t2": "60ms"}


def modelled(requests, events=(), **changes):
    """Each request is a time, a cell, an object and a size."""
    workload = {"file": trace_file(requests, ("time", "cell", "object", "size"))}
    Path("mine.toml").write_text(tomli_w.dumps(tables(workload=workload, **changes) | {"events": list(events)}))
    outcome = edgebed("run", "mine.toml", "--out", "out")
    assert outcome.exit_code == 0, outcome.output
    return Results("out")


def test_a_body_takes_the_chances_that_a_trace_offers():
    Path("half.down").write_text("".join(f"{ms}\n" for ms in range(501, 1001)))  # 500 packets after a pause of 500 ms
    topology = SLOW_LINK | {"backhaul": {"trace_file": str(Path("half.down").absolute())}}
    results = modelled([(0, 0, "a", 700 * 1460)], schemes=["nocache"], topology=topology)
    assert results.column("first_byte_ms", kind=float) == [501]
    assert results.column("complete_ms", kind=float) == pytest.approx([1700], abs=1)


def test_a_pause_in_a_trace_overflows_no_queue_that_holds_little():
    Path("late.down").write_text("".join(f"{ms}\n" * 10 for ms in range(5001, 10_001)))
    topology = SLOW_LINK | {"backhaul": {"trace_file": str(Path("late.down").absolute())}}
    results = modelled([(0, 0, "a", 8000), (0.1, 0, "b", 8000)], schemes=["nocache"], topology=topology)
    assert results.column("complete_ms", kind=float) == [5001, 4902]


def test_a_transfer_under_way_follows_a_new_rate():
    topology = SLOW_LINK | {"backhaul": {"rate": "8Mbit/s"}}
    faster = {"kind": "link_changes", "at": "10s", "between": ["core", "cdn"], "rate": "16Mbit/s"}
    requests = [(0, 0, "a", round(30e6 * 1460 / 1514)), (30, 0, "b", 1)]
    results = modelled(requests, [faster], schemes=["nocache"], topology=topology)
    assert results.column("complete_ms", kind=float)[0] == pytest.approx(20_000, rel=0.02)


def test_bytes_count_on_the_links_that_they_took_around_a_broken_one():
    down = {"kind": "link_down", "at": "1s", "between": ["bs0", "cdn"]}
    requests = [(0, 0, "a", 1000), (2, 0, "b", 500)]
    results = modelled(requests, [down], schemes=["nocache"], topology=RING, caches={"edge": 0})
    assert results.column("first_byte_ms", kind=float) == [10 + 60, 10 + 20 + 60]
    carried = {(link["from"], link["to"]): link["bytes"] for link in results.runs["nocache"]["link_bytes"]}
    assert (carried["cdn", "bs0"], carried["bs0", "ue0"], sum(carried.values())) == (1000, 1500, 3500)


def test_a_cache_that_fails_turns_back_who_waits_and_comes_back_empty():
    fails = {"kind": "cache_fails", "at": "1.05s", "lasts": "2s", "cache": "bs0"}
    requests = [(time, 0, name, 1000) for time, name in [(0, "a"), (0.5, "a"), (1, "b"), (2, "a"), (4, "a"), (5, "a")]]
    results = modelled(requests, [fails], schemes=["edge:lru"])
    # The third is reset 50 ms after it left, hears of that 5 ms later, and starts again. The fourth finds it dead.
    assert results.column("first_byte_ms", kind=float) == [140, 10, 55 + 140, 10 + 140, 140, 10]
    # The origin answers all but the two hits, and also the fetch that the dead cache abandoned.
    assert results.runs["edge:lru"]["origin_bytes"] == 5 * 1000


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("case", "keys", "within"),
    [
        ("stale", ["workload.requests=200", "schemes=nrr:lru,cch"], 1e-6),
        ("fading", ["workload.requests=70", "schemes=lce:lru"], 0.05),
        ("radio-model-gap", ["schemes=lce:sieve"], 0.1),
    ],
)
def test_the_model_follows_the_virtual_clock(case, keys, within):
    options = [word for key in keys for word in ("--set", key)]
    emulated, predicted = (run_case(case, *options, "--engine", engine) for engine in ("emulate", "model"))
    for scheme, run in emulated.runs.items():
        for metric in ("mean_access_delay_ms", "mean_complete_ms", "misled_fetches"):
            assert predicted.runs[scheme][metric] == pytest.approx(run[metric], rel=within)
