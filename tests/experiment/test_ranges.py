"""Ranges, slices and bypasses in the engines."""

import random
from collections import Counter, OrderedDict
from pathlib import Path

import pytest
from support import Results, edgebed, emulate, lacks, model, run_case, scenario_file, schemes_for_a_tree, trace_file

from edgebed.emulation.nginx.program import find_nginx

INPUTS = Path(__file__).parents[1] / "data" / "replay"
MB = 1_000_000
SLICE = 20_000
HEADER = ("time", "cell", "url", "status", "bytes", "content_range", "cache_control")
SEQUENTIAL = {"pace": "sequential"}


def run_input(scenario, file):
    outcome = edgebed("run", INPUTS / scenario, "--set", f"workload.file={INPUTS / file}", "--out", "out")
    assert outcome.exit_code == 0, outcome.output
    results = Results("out")
    results.said = " ".join(outcome.output.split())
    return results


def hits(results, scheme="lce:lru"):
    return [int(tier != "origin") for tier in results.column("tier", scheme)]


def origin_bytes(results):
    return [run["origin_bytes"] for run in results.runs.values()]


def test_parts_with_no_offset_save_only_their_own_bytes():
    results = run_input("bytes.toml", "partial.log.gz")
    assert results.runs["nocache"]["origin_bytes"] == 12_000 * MB
    assert 0.15 < results.runs["lce:lru"]["saving"]["origin_bytes"] <= 0.1667
    assert "12 GB logged, and 12 GB replayed" in results.said
    assert "The log gives no lifetimes, so nothing expires." in results.said


def test_slices_that_nobody_asks_for_twice_save_nothing():
    results = run_input("bytes.toml", "ranges.csv")
    assert origin_bytes(results) == [100 * MB, 100 * MB] and not any(hits(results))


def test_a_second_viewer_hits_on_the_slices_of_the_first():
    results = run_input("bytes.toml", "byte_range_video.csv")
    assert sum(results.column("bytes", "lce:lru", int)) == 3_002_000
    assert origin_bytes(results) == [3_002_000, 2 * MB] and all(hits(results)[4:])


def test_what_may_not_be_stored_never_hits():
    results = run_input("bytes.toml", "no_store.csv")
    assert origin_bytes(results) == [5 * MB, 5 * MB] and not any(hits(results))


@pytest.mark.parametrize(
    ("file", "expected"),
    [("ttl_zero.csv", [0, 0, 0, 0, 1, 0]), ("ttl_changes.csv", [0, 1, 0, 0, 0, 0]), ("kv_ttl.csv", [0, 1, 1, 1, 0, 0])],
)
def test_a_copy_has_the_lifetime_of_the_row_that_fetched_it(file, expected):
    # In kv_ttl.csv the write's purge is still on its way when the next read comes.
    results = run_input("one_cell.toml", file)
    assert hits(results) == expected and "nothing expires" not in results.said


def log_of_ranges(count, gap_s, lifetime=""):
    """Six files of up to 6 slices. Requests are whole, cut short or ranges, and some may not be cached."""
    chance, rows = random.Random(count), []
    sizes = [900, SLICE, SLICE + 1, 50_000, 90_500, 6 * SLICE]
    for number in range(count):
        file = chance.randrange(len(sizes))
        size, kind = sizes[file], chance.choice(["whole", "cut short", "range", "range", "range"])
        start = chance.randrange(size) if kind == "range" else 0
        sent = size if kind == "whole" else chance.randint(1, min(size - start, 2 * SLICE))
        status, content_range = (206, f"bytes {start}-{start + sent - 1}/{size}") if kind == "range" else (200, "")
        cache_control = "no-store" if chance.random() < 0.1 else lifetime
        rows.append(
            (round(number * gap_s, 3), chance.randrange(3), f"/{file}", status, sent, content_range, cache_control)
        )
    return rows


def by_a_plain_loop(rows, edge, core):
    """Return each request's tier, and the bytes by tier that users got and that caches fetched. Caches count slices."""
    sizes = {url: int(told.split("/")[1]) for _, _, url, _, _, told, _ in rows if told}
    caches, tiers, got, fetched = {name: OrderedDict() for name in (0, 1, 2, "core")}, [], Counter(), Counter()
    for _, cell, url, _, sent, told, cache_control in rows:
        start = int(told.split()[1].split("-")[0]) if told else 0
        if cache_control == "no-store":
            tiers.append("origin")
            got["origin"] += sent
            fetched["origin"] += sent
            continue
        for offset in range(start - start % SLICE, start + sent, SLICE):
            for tier, cache, room in (("edge", caches[cell], edge), ("core", caches["core"], core)):  # noqa: B007
                if (url, offset) in cache:
                    cache.move_to_end((url, offset))
                    break
                cache[url, offset] = None
                if len(cache) > room:
                    cache.popitem(last=False)
            else:
                tier = "origin"
            if offset <= start:
                tiers.append(tier)
            got[tier] += min(offset + SLICE, start + sent) - max(offset, start)
            fetched[tier] += min(SLICE, sizes[url] - offset)
    return tiers, got, fetched


def sliced(rows, edge=4, core=9, **workload):
    return {
        "caches": {"edge": edge, "core": core},
        "workload": {"file": trace_file(rows, HEADER), "slice": f"{SLICE}B", **workload},
    }


@pytest.mark.parametrize("run", [SEQUENTIAL, {"pace": "timed"}])
@pytest.mark.parametrize("edge", [0, 4])
def test_lru_on_slices_equals_a_plain_loop(run, edge):
    rows = log_of_ranges(300, gap_s=5)
    tiers, got, fetched = by_a_plain_loop(rows, edge, core=9)
    results = model(schemes=["lce:lru", "nocache"], run=run, **sliced(rows, edge))
    summary = results.runs["lce:lru"]
    assert results.column("tier", "lce:lru") == tiers
    assert results.column("bytes", "lce:lru", int) == [row[4] for row in rows]
    assert origin_bytes(results) == [fetched["origin"], got.total()]
    assert summary["byte_hit_ratio"] == pytest.approx(1 - got["origin"] / got.total(), abs=1e-6)
    assert summary["link_classes"]["to_origin"]["bytes"] == fetched["origin"]
    assert summary["link_classes"]["access"]["bytes"] == got.total()
    assert {"from": "cdn", "to": "core", "bytes": fetched["origin"]} in summary["link_bytes"]


def test_a_warm_up_leaves_the_slices_that_its_requests_would():
    rows = log_of_ranges(120, gap_s=5)
    results = model(schemes=["lce:lru"], run=SEQUENTIAL, **sliced(rows, warmup=70))
    assert results.column("tier") == by_a_plain_loop(rows, 4, 9)[0][70:]


def test_every_scheme_runs_on_slices_while_requests_overlap():
    rows = log_of_ranges(150, gap_s=0.03, lifetime="max-age=1")
    results = model(schemes=schemes_for_a_tree(), **sliced(rows, warmup=50))
    for scheme, summary in results.runs.items():
        assert results.column("bytes", scheme, int) == [row[4] for row in rows[50:]]
        assert summary["hit_ratio"] > 0 or scheme == "nocache"
        private = [
            tier for tier, row in zip(results.column("tier", scheme), rows[50:], strict=True) if row[6] == "no-store"
        ]
        assert set(private) == {"origin"}


def test_a_range_takes_the_time_of_its_own_bytes_and_of_each_slice_that_misses():
    # At 8 Mbit/s a byte takes a microsecond. Round trips are 10 ms to the cache, and 140 ms to the origin.
    rows = [(at, 0, "/a", 206, 20_000, "bytes 15000-34999/90000", "") for at in (0, 5)]
    results = model(
        schemes=["lce:lru", "nocache"],
        topology={"backhaul": {"rate": "8Mbit/s"}},
        run=SEQUENTIAL,
        **sliced(rows, core=0),
    )
    assert results.column("first_byte_ms", kind=float) == [140, 10, 140, 140]
    assert results.column("complete_ms", kind=float) == [140 + 20 + 130 + 15, 10, 140 + 20, 140 + 20]


def test_a_cache_finishes_a_download_that_its_user_gave_up_unless_much_is_left():
    rows = [("/small", 10), ("/small", 900), ("/large", 10), ("/large", 9 * MB), ("/large", 10)]
    workload = {"file": trace_file(rows, ("url", "bytes"))}
    results = model(schemes=["lce:lru"], topology={"cells": 1}, workload=workload, run=SEQUENTIAL)
    assert hits(results) == [0, 1, 0, 0, 1]
    assert (origin_bytes(results), results.runs["lce:lru"]["fill_bytes"]) == ([900 + 10 + 9 * MB], 890)


@pytest.mark.parametrize("transfers", ["ideal", "tcp"])
def test_sizes_that_vary_give_the_same_rows_in_each_of_the_models_caches(transfers):
    chance = random.Random(1)
    rows = [(5 * n, chance.randrange(12), chance.randrange(1, 90_000)) for n in range(200)]
    scenario = {"schemes": ["nocache", "lce:lru"], "topology": {"backhaul": {"rate": "8Mbit/s"}}}
    scenario["caches"] = {"edge": "85kB", "core": "400kB"}  # some objects pass the edge by
    file = trace_file(rows, ("time", "object", "size"))
    ways = [("sequential", {}), ("timed", {}), ("timed", {"ttl": "9h"})]
    first, *others = (
        model(workload={"file": file, **keys}, run={"pace": pace, "transfers": transfers}, **scenario)
        for pace, keys in ways
    )
    assert origin_bytes(first)[0] == sum(size for *_, size in rows) and first.runs["lce:lru"]["fill_bytes"] > 0
    for other in others:
        assert (other.column("served_by"), origin_bytes(other)) == (first.column("served_by"), origin_bytes(first))
        assert other.column("complete_ms", kind=float) == pytest.approx(
            first.column("complete_ms", kind=float), abs=0.01
        )


def on_origin_link(results, scheme):
    """Return the bytes that the link itself counted, with their packets' headers."""
    return sum(link["bytes"] for link in results.runs[scheme]["link_bytes"] if link["from"] == "cdn")


def assert_packets_agree(results):
    audit = edgebed("analyze", results.folder)
    assert audit.exit_code == 0 and f"on all {len(results.rows()):,} requests" in " ".join(audit.stderr.split())


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("edge", "lifetime", "others", "run"),
    [
        (4, "", ["nocache", "lce:belady"], SEQUENTIAL),
        (0, "max-age=9", ["cch", "hash:lru"], {"pace": "timed", "pcap": True}),
        (4, "", [], SEQUENTIAL | {"size_scale": 0.37}),
    ],
)
def test_both_engines_name_the_same_servers_and_move_the_same_bytes(edge, lifetime, others, run):
    scenario = sliced(log_of_ranges(70, gap_s=3, lifetime=lifetime), edge, warmup=20)
    scenario["schemes"] = ["lce:lru", *others]
    real, ours = emulate(run=run, **scenario), model(run={"pace": run["pace"]}, **scenario)
    for column in ("served_by", "joined", "bytes", "first_byte_ms"):
        assert real.column(column) == ours.column(column), column
    for scheme, summary in real.runs.items():
        for figure in ("origin_bytes", "byte_hit_ratio", "fill_bytes"):
            assert summary[figure] == ours.runs[scheme][figure], (scheme, figure)
        assert summary["origin_bytes"] < on_origin_link(real, scheme) < 1.3 * summary["origin_bytes"]
        assert summary["fidelity"]["verdict"] == "faithful" or "size_scale" in run
    if "pcap" in run:
        assert_packets_agree(real)


@pytest.mark.emulation
def test_parts_and_aborts_are_ranges_on_the_wire():
    answers = [(206, 3000), (200, 2 * MB), (206, 3000), (200, 70_000), (200, 0)]
    rows = [("/film", *answer) for answer in answers] + [("/page", 200, 500), ("/page", 200, 900)]
    scenario = {"schemes": ["nocache", "lce:lru"], "topology": {"cells": 1}}
    scenario["workload"] = {"file": trace_file(rows, ("url", "status", "bytes"))}
    real = emulate(run=SEQUENTIAL | {"pcap": True}, **scenario)
    assert hits(real) == [0, 0, 1, 1, 1, 0, 1]
    assert origin_bytes(real) == [2 * MB + 77_401, 2 * MB + 3900]
    assert_packets_agree(real)
    packets = b"".join(file.read_bytes() for file in (real.folder / "pcap").iterdir())
    assert b"Range: bytes=0-69999\r\n" in packets and b"Content-Range: bytes 0-69999/2000000" in packets


@pytest.mark.emulation
@pytest.mark.parametrize("edge", [0, "1GB"])
def test_nginx_with_the_same_slices_takes_the_same_bytes_from_the_origin(edge):
    if not find_nginx():
        lacks("needs nginx, which scripts/test.sh unpacks")
    scenario = sliced(log_of_ranges(60, gap_s=1), edge, core="1GB", warmup=4)
    topology = {"t0": "1ms", "t1": "1ms", "t2": "2ms"}
    run = SEQUENTIAL | {"pcap": True, "connections": "kept"}
    results = emulate(schemes=["nginx", "lce:lru"], topology=topology, run=run, **scenario)
    assert results.column("served_by", "nginx") == results.column("served_by", "lce:lru")
    assert on_origin_link(results, "nginx") == pytest.approx(on_origin_link(results, "lce:lru"), rel=0.02)
    for figure in ("origin_bytes", "byte_hit_ratio"):
        assert results.runs["nginx"][figure] == results.runs["lce:lru"][figure]
    assert_packets_agree(results)


@pytest.mark.emulation
def test_an_answer_in_slices_goes_on_from_the_origin_when_its_cache_fails():
    rows = [(at, 0, "/a", 206, 5 * SLICE, f"bytes 10-{5 * SLICE + 9}/{6 * SLICE}", "") for at in (0, 3)]
    path = scenario_file(schemes=["lce:lru"], run={"engine": "emulate"}, **sliced(rows))
    path.write_text(path.read_text() + '[[events]]\nkind = "cache_fails"\ncache = "bs0"\nat = "400ms"\nlasts = "1s"\n')
    results = run_case(path)
    assert results.column("status") == ["ok", "ok"] and results.column("bytes", kind=int) == [5 * SLICE] * 2
