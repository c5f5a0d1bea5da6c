"""The summary's figures against witnesses that share no code with edgebed: plain loops, formulas and the packets.

docs/internals/validation.md names the witness of each figure.
"""

import random
import re
import statistics
import subprocess
from collections import Counter, OrderedDict
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, emulate, model, require, run_case, scenario_file, table, trace_file

ENGINES = [model, pytest.param(emulate, marks=pytest.mark.emulation)]
HEADER = ("time", "cell", "object", "size")
T0, T1, T2 = 10, [20, 50, 30], 100
WARMUP, MEASURED = 100, 400


def near(expected):
    """Like pytest.approx, for values that are nested."""
    if isinstance(expected, dict):
        return {key: near(value) for key, value in expected.items()}
    if isinstance(expected, list):
        return [near(value) for value in expected]
    return pytest.approx(expected, rel=1e-6, abs=1e-3) if isinstance(expected, float) else expected


def mean(rows, column):
    return statistics.fmean(row[column] for row in rows)


def share(rows, is_counted):
    return sum(map(is_counted, rows)) / len(rows)


def is_hit(row):
    return row["tier"] != "origin"


def seeded_log():
    draw = random.Random(26)
    sizes = [draw.randrange(1000, 40_000) for _ in range(30)]
    objects = draw.choices(range(30), [1 / rank for rank in range(1, 31)], k=WARMUP + MEASURED)
    return [(place + 0.3, draw.randrange(3), obj, sizes[obj]) for place, obj in enumerate(objects)]


def replay_with_lru(log):
    """Return a row for each measured request, the bytes held before the first, and the copies stored and evicted."""
    edges, core = [OrderedDict() for _ in T1], OrderedDict()
    rows, changes = [], 0
    for place, (_, cell, obj, size) in enumerate(log):
        if place == WARMUP:
            placed, changes = sum(sum(cache.values()) for cache in (*edges, core)), 0
        tier, round_trips = "origin", [T1[cell], T2]
        for name, cache, room, beyond in (("edge", edges[cell], 4, []), ("core", core, 8, [T1[cell]])):
            if obj in cache:
                cache.move_to_end(obj)
                tier, round_trips = name, beyond
                break
            cache[obj] = size
            changes += 1
            if len(cache) > room:
                cache.popitem(last=False)
                changes += 1
        first = T0 + sum(round_trips)
        row = {"cell": cell, "tier": tier, "size": size, "hops": len(round_trips), "distance": sum(round_trips)}
        # The access link sends 8 Mbit/s, which is 1,000 bytes in a millisecond.
        rows.append(row | {"first": first, "last": first + size / 1000, "uncached": T0 + T1[cell] + T2})
    return rows[WARMUP:], placed, changes


def percentiles(rows, column):
    return {f"p{rank}": float(np.percentile([row[column] for row in rows], rank)) for rank in (50, 90, 95, 99)}


def delays_by_loop(rows):
    tenths = [rows[start : start + MEASURED // 10] for start in range(0, MEASURED, MEASURED // 10)]
    tiers = Counter(row["tier"] for row in rows)
    return {
        "requests": MEASURED,
        "failed": 0,
        "served_by": dict(tiers),
        "hit_ratio": share(rows, is_hit),
        "mean_access_delay_ms": mean(rows, "first"),
        "mean_expected_ms": mean(rows, "first"),
        "access_delay_ms": percentiles(rows, "first"),
        "mean_complete_ms": mean(rows, "last"),
        "completion_ms": percentiles(rows, "last"),
        "median_first_byte_ms": {
            tier: statistics.median(row["first"] for row in rows if row["tier"] == tier) for tier in tiers
        },
        "within": {
            "ms": 45,
            "first_byte_share": share(rows, lambda row: row["first"] <= 45),
            "complete_share": share(rows, lambda row: row["last"] <= 45),
        },
        "batch_means": {
            "mean_access_delay_ms": [mean(tenth, "first") for tenth in tenths],
            "mean_complete_ms": [mean(tenth, "last") for tenth in tenths],
        },
        "mean_distance_ms": mean(rows, "distance"),
        "mean_hops": mean(rows, "hops"),
        "mean_byte_distance": statistics.fmean(row["size"] * row["distance"] for row in rows),
    }


def cells_by_loop(rows):
    cells = []
    for cell in range(3):
        its_rows = [row for row in rows if row["cell"] == cell]
        cells.append(
            {
                "cell": cell,
                "requests": len(its_rows),
                "failed": 0,
                "hit_ratio": share(its_rows, is_hit),
                "mean_access_delay_ms": mean(its_rows, "first"),
                "mean_complete_ms": mean(its_rows, "last"),
                "delay_saving": 1 - mean(its_rows, "first") / mean(its_rows, "uncached"),
            }
        )
    means = [cell["mean_access_delay_ms"] for cell in cells]
    worst = cells[means.index(max(means))]
    group = {"requests": MEASURED, "failed": 0, "edge_ratio": share(rows, lambda row: row["tier"] == "edge")}
    return {
        "cells": cells,
        "worst_cell": {key: worst[key] for key in ("cell", "mean_access_delay_ms", "hit_ratio")},
        "fairness": sum(means) ** 2 / (3 * sum(delay**2 for delay in means)),
        "by_group": {"edge": group | {"hit_ratio": share(rows, is_hit), "mean_access_delay_ms": mean(rows, "first")}},
    }


def bytes_by_loop(rows):
    sent, by_window = Counter(), {name: Counter() for name in ("access", "station_to_core", "to_origin")}
    for second, row in enumerate(rows):
        path = [f"ue{row['cell']}", f"bs{row['cell']}", "core", "cdn"][: row["hops"] + 2]
        for receiver, sender, windows in zip(path, path[1:], by_window.values(), strict=False):
            sent[sender, receiver] += row["size"]
            windows[second // 10] += row["size"]
    asked, from_origin = sum(row["size"] for row in rows), sent["cdn", "core"]
    classes = {}
    for name, windows in by_window.items():
        rates = sorted(8 * windows[window] / 10 for window in range(40))
        total = sum(windows.values())
        classes[name] = {"bytes": total, "saving": 1 - total / asked}
        classes[name] |= {"peak_bit_s": round(rates[-1]), "p95_bit_s": round(rates[-3])}
    return {
        "byte_hit_ratio": 1 - from_origin / asked,
        "origin_bytes": from_origin,
        "backhaul_bytes": from_origin,
        "link_bytes": [{"from": a, "to": b, "bytes": size} for (a, b), size in sorted(sent.items())],
        "link_classes": classes,
        "link_window_s": 10,
        "saving": {
            "delay": 1 - mean(rows, "first") / mean(rows, "uncached"),
            "completion": None,
            "transit_p95": None,
            "stall": None,
            "origin_bytes": 1 - from_origin / asked,
        },
    }


def test_a_run_of_lru_equals_a_plain_loop():
    log = seeded_log()
    run = model(
        schemes=["lce:lru"],
        topology={"t1": [f"{ms}ms" for ms in T1], "access": {"rate": "8Mbit/s"}},
        caches={"edge": 4, "core": 8},
        workload={"file": trace_file(log, HEADER), "warmup": WARMUP},
        run={"pace": "sequential", "within": "45ms"},
    ).runs["lce:lru"]
    rows, placed, changes = replay_with_lru(log)
    expected = delays_by_loop(rows) | cells_by_loop(rows) | bytes_by_loop(rows)
    expected |= {"placed_bytes": placed, "controller_updates": changes}
    assert {name: run[name] for name in expected} == near(expected)
    assert {(cache["group"], cache["count"], cache["limit"]) for cache in run["caches"]} == {
        ("edge", 3, 4),
        ("core", 1, 8),
    }


@pytest.mark.parametrize("engine", ENGINES)
def test_delayed_hits_are_the_requests_made_during_a_fetch(engine):
    # The origin's copy comes to cell 0 in 130 ms, and the core's copy to cell 1 in 30 ms.
    log = [(ms / 1000, cell, "a", 1000) for ms, cell in ((0, 0), (50, 0), (100, 0), (200, 0), (300, 1), (310, 1))]
    run = engine(schemes=["lce:lru"], workload={"file": trace_file(log, HEADER)}).runs["lce:lru"]
    assert (run["joined_share"], run["delayed_hits"]) == (0.5, {"core": 1, "origin": 2})
    assert (run["served_by"], run["origin_bytes"]) == ({"edge": 1, "core": 2, "origin": 3}, 1000)
    assert run["mean_access_delay_ms"] == pytest.approx((140 + 90 + 40 + 10 + 40 + 30) / 6, abs=0.01)


FILLING = """
import edgebed

class Station(edgebed.Part):
    def __init__(self):
        self.seen = 0

    def on_request(self, request, held, role):
        self.seen += 1
        return [edgebed.Send("bs1", request.obj), edgebed.Keep(request.obj)] if request.cell == 0 else []

    def on_message(self, sender, message, now):
        return [edgebed.Keep(message)]

    def counters(self):
        return {"seen": self.seen}

class Mirror(edgebed.Scheme):
    def part(self, node):
        return Station() if node.startswith("bs") else edgebed.Part()

    def figures(self):
        return {"objects": len(self.world.sizes)}
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_fills_and_messages_are_those_that_the_scheme_ordered(engine):
    """Cell 1 is told of each request in cell 0, and fetches each new object from the origin."""
    Path("mirror.py").write_text(FILLING)
    log = [(0, 0, "a", 1000), (1, 0, "b", 3000), (2, 0, "a", 1000), (3, 1, "b", 3000)]
    workload = {"file": trace_file(log, HEADER)}
    run = engine(schemes=[str(Path("mirror.py").absolute())], workload=workload).runs["mirror"]
    expected = {"fill_bytes": 4000, "fill_origin_bytes": 4000, "fill_byte_distance": 4000 * (30 + 100)}
    expected |= {"backhaul_bytes": 4000, "origin_bytes": 8000, "control_messages": 3}
    expected |= {"counters": {"seen": 4}, "figures": {"objects": 2}}
    assert {name: run[name] for name in expected} == expected


def test_an_overloaded_link_is_offered_the_logs_bytes():
    log = [(tenth / 10, 0, tenth, 50_000) for tenth in range(51)]
    topology = {"backhaul": {"rate": "2Mbit/s"}}
    run = model(schemes=["nocache"], topology=topology, workload={"file": trace_file(log, HEADER)}).runs["nocache"]
    offered = round(8 * 51 * 50_000 / 5)
    assert run["overloaded_links"] == [{"from": "cdn", "to": "core", "offered_bit_s": offered, "rate_bit_s": 2e6}]
    # All but the headers of a link that never rests.
    assert run["link_classes"]["to_origin"]["p95_bit_s"] == pytest.approx(2e6 * 1460 / 1514, rel=0.01)


def test_freshness_equals_a_plain_loop():
    draw = random.Random(26)
    log = [(second, 0, draw.choices(["GET", "PUT"], [9, 1])[0], draw.randrange(5)) for second in range(400)]
    versions, copies, counts = Counter(), {}, Counter()
    for now, _, method, obj in log:
        if method == "PUT":
            versions[obj] += 1
            continue
        counts["requests"] += 1
        if obj not in copies or now >= copies[obj]["born"] + 20:
            counts["revalidations"] += obj in copies
            copies[obj] = {"born": now, "version": versions[obj]}
        counts["outdated"] += copies[obj]["version"] < versions[obj]
    workload = {"file": trace_file(log, ("time", "cell", "method", "object")), "ttl": "20s"}
    run = model(schemes=["lce:lru"], caches={"core": 0}, workload=workload).runs["lce:lru"]
    expected = {"revalidations": counts["revalidations"], "purges": 0, "outdated": counts["outdated"]}
    assert run["freshness"] == near(expected | {"outdated_share": counts["outdated"] / counts["requests"]})
    assert all(counts.values())


def test_users_rates_are_equal_shares_of_their_cells_over_their_stay():
    results = model(topology={"radio": {"stay": "2s"}}, workload={"requests": 60, "rate": "10/s"})
    rows = [
        {name: float(row[name]) for name in ("time_s", "cell", "home_cell", "rate_bit_s")} for row in results.rows()
    ]

    def users_beside(user, now):
        return sum(row["cell"] == user["cell"] and row["time_s"] <= now < row["time_s"] + 2 for row in rows)

    rates = []
    for user in rows:
        alone = user["rate_bit_s"] * users_beside(user, user["time_s"])
        rates.append(
            statistics.fmean(alone / users_beside(user, user["time_s"] + ms / 1000) for ms in range(5, 2000, 10))
        )
    expected = {
        "mean_rate_bit_s": statistics.fmean(rates),
        "geometric_mean_rate_bit_s": statistics.geometric_mean(rates),
    }
    expected["moved_share"] = share(rows, lambda row: row["cell"] != row["home_cell"])
    assert results.runs["cch"]["radio"] == pytest.approx(expected, rel=0.005)


def test_a_download_takes_each_layers_round_trip_and_bytes():
    workload = {"kind": "layered", "videos": 5, "layers": ["3MB", "1MB"], "qualities": [0, 1], "requests": 20}
    topology = {"access": {"rate": "8Mbit/s"}}
    run = model(schemes=["nocache"], topology=topology, workload=workload, run={"pace": "sequential"}).runs["nocache"]
    assert run["mean_download_s"] == pytest.approx(2 * 0.14 + 3 + 1)


@pytest.mark.emulation
def test_viewers_figures_follow_from_when_their_segments_came():
    workload = {"kind": "video", "videos": 2, "requests": 3, "rate": "0.5/s", "length": "8s", "segment": "1s"}
    workload["bitrates"] = ["250kbit/s", "300kbit/s"]
    results = emulate(schemes=["nocache"], topology={"backhaul": {"rate": "600kbit/s"}}, workload=workload)
    viewings = []
    for number in range(3):
        segments = [row for row in results.rows() if int(row["viewing"]) == number]
        arrivals = [float(row["time_s"]) + float(row["complete_ms"]) / 1000 for row in segments]
        bitrates = [float(row["bitrate_bit_s"]) for row in segments]
        stalls, runs_dry_at = [], arrivals[0] + 1
        for arrival in arrivals[1:]:
            if arrival > runs_dry_at:
                stalls.append(arrival - runs_dry_at)
            runs_dry_at = max(arrival, runs_dry_at) + 1
        viewings.append(
            {
                "mean_startup_s": arrivals[0] - float(segments[0]["time_s"]),
                "mean_stall_s": sum(stalls),
                "mean_stalls": len(stalls),
                "stalled_share": bool(stalls),
                "mean_bitrate_bit_s": statistics.fmean(bitrates),
                "mean_switches": np.count_nonzero(np.diff(bitrates)),
            }
        )
    expected = {name: mean(viewings, name) for name in viewings[0]} | {"viewings": 3, "lost_segments": 0}
    assert results.runs["nocache"]["video"] == near(expected)
    assert expected["mean_stalls"] and expected["mean_switches"]
    assert len(table(results.folder / "viewings.csv")) == 3


def segments_in(capture):
    """Return the time, the direction and the payload's length of each TCP segment, as tshark reads them."""
    fields = ["-e", "frame.time_relative", "-e", "tcp.srcport", "-e", "tcp.len"]
    command = ["tshark", "-r", capture, "-Y", "tcp", "-T", "fields", *fields]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [(float(time), int(port) == 80, int(length)) for time, port, length in map(str.split, lines)]


@pytest.mark.emulation
def test_rates_and_fidelity_agree_with_the_packets():
    require("tshark")
    draw = random.Random(26)
    log = [(0, 0, "first", 9000), *((draw.uniform(0, 21), 0, obj, draw.randrange(5000, 60_000)) for obj in range(40))]
    topology = {"cells": 1, "t0": "0ms", "t1": "0ms", "t2": "1ms", "backhaul": {"rate": "1Mbit/s"}}
    workload = {"file": trace_file([*log, (21, 0, "last", 9000)], HEADER)}
    results = emulate(schemes=["nocache"], topology=topology, workload=workload, run={"pcap": True})
    run, by_second = results.runs["nocache"], Counter()
    for time, is_answer, length in segments_in(results.folder / "pcap" / "core-cdn.pcapng"):
        by_second[int(time)] += length if is_answer else 0
    rates = sorted(8 * by_second[second] for second in range(max(by_second) + 1))
    # The packets have HTTP's headers too, and each counts wholly in the second in which it ends.
    link = run["link_classes"]["to_origin"]
    assert (link["peak_bit_s"], link["p95_bit_s"]) == pytest.approx((rates[-1], rates[-2]), rel=0.03)
    assert run["link_window_s"] == 1 and link["peak_bit_s"] <= 1e6
    # The virtual clock gives the testbed no time, so it can have added none.
    nothing = ("first_byte_share", "complete_share", "median_error_ms", "p99_error_ms", "p99_client_late_ms")
    assert [run["fidelity"][name] for name in nothing] == pytest.approx([0] * 5, abs=0.01)
    assert (run["fidelity"]["judged_by_path"], run["fidelity"]["on_time"], run["lost_packets"]) == (42, 1, 0)


@pytest.mark.emulation
def test_a_lossy_link_loses_its_share_of_the_packets():
    log = [(second, 0, second, 100_000) for second in range(15)]
    workload, topology = {"file": trace_file(log, HEADER)}, {"cells": 1, "backhaul": {"loss": "4%"}}
    run = emulate(schemes=["nocache"], topology=topology, workload=workload).runs["nocache"]
    sent = {(link["from"], link["to"]): link["bytes"] for link in run["link_bytes"]}
    # Nearly all frames from the origin are full, and nearly all towards it are bare acknowledgements.
    expected = 0.04 * (sent["cdn", "core"] / 1514 + sent["core", "cdn"] / 60)
    assert run["lost_packets"] == pytest.approx(expected, abs=3 * expected**0.5)


@pytest.mark.emulation
def test_an_event_fails_the_requests_that_it_cuts_off():
    log = [(0, 2, "a", 1000), (2, 0, "b", 1000), (3, 0, "c", 1000), (4, 1, "a", 1000)]
    workload = {"file": trace_file(log, HEADER)}
    path = scenario_file(schemes=["nrr:lru"], caches={"core": 0}, workload=workload, run={"control_delay": True})
    with path.open("a") as file:
        file.write('[[events]]\nkind = "link_down"\nat = "1s"\nbetween = ["bs0", "ue0"]\n')
        file.write('[[events]]\nkind = "cache_fails"\nat = "3.5s"\ncache = "bs2"\n')
    run = run_case(path, "--engine", "emulate").runs["nrr:lru"]
    assert (run["requests"], run["failed"], run["failed_by_events"]) == (4, 2, 2)
    # The news takes half of a station's 30 ms to reach the controller, and the only switch is beside it.
    assert run["slowest_reaction_ms"] == pytest.approx(15)


def test_the_manual_names_a_witness_for_every_figure():
    text = (ROOT / "docs/internals/validation.md").read_text(encoding="utf-8")
    text = text.partition("## Each metric's witness")[2]
    rows = [line.split(" | ") for line in text.splitlines() if line.startswith("| `")]
    named = [name for figures, *_ in rows for name in re.findall(r"`(\w+)`", figures)]
    settings = re.findall(r"`(\w+)`", text.partition("### Keys that are not metrics")[2])
    assert sorted([*named, *settings]) == sorted(["bound", *model().runs["cch"]])
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    for figures, _, where in rows:
        names = re.findall(r"`(test_\w+)`", where)
        assert names and all(f"def {name}(" in tests for name in names), figures
