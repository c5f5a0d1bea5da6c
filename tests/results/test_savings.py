"""The figures that an operator pays for, and the sentences that open a page."""

import html
import json
import re
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, edgebed, emulate, model, require, scenario_file, table, trace_file

from edgebed.results.report.findings import Contender, about_points, about_ranking
from edgebed.results.schema import numbers_of

RATED = {"access": {"rate": "8Mbit/s"}}
DELAY = "mean_access_delay_ms"
BURST = """
import edgebed

class AllAtOnce(edgebed.Part):
    def on_request(self, request, held, role):
        return [edgebed.Keep(obj) for obj in range(100)] if request.index == 50 else []

class Burst(edgebed.Scheme):
    def part(self, node):
        return AllAtOnce() if node == "bs0" else edgebed.Part()
"""


def opening(page):
    found = re.search(r"<header>(.*)</header>", Path(page).read_text(encoding="utf-8"), re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", found)).split())


@pytest.mark.parametrize("pace", ["timed", "sequential"])
def test_savings_are_those_against_a_run_with_no_cache(pace):
    topology = {"t1": ["10ms", "30ms", "90ms"]}
    results = model(schemes=["nocache", "octopus"], topology=topology, workload={"warmup": 30}, run={"pace": pace})
    none, run = results.runs.values()
    assert none["saving"] == {"delay": 0, "completion": 0, "origin_bytes": 0, "transit_p95": 0, "stall": None}
    assert none["placed_bytes"] == 0
    assert run["origin_bytes"] == run["backhaul_bytes"] + run["fill_origin_bytes"] and run["fill_bytes"]
    assert run["saving"]["delay"] == pytest.approx(1 - run[DELAY] / none[DELAY], abs=1e-5)
    assert run["saving"]["origin_bytes"] == pytest.approx(1 - run["origin_bytes"] / none["origin_bytes"], abs=1e-6)
    sent = sum(link["bytes"] for link in run["link_bytes"] if {link["from"][:2], link["to"][:2]} == {"bs", "co"})
    assert run["link_classes"]["station_to_core"]["bytes"] == sent
    assert run["link_classes"]["station_to_core"]["saving"] == pytest.approx(1 - sent / (100 * 8000))


BUSY = {
    "topology": {"t0": "20ms", "t1": "10ms", "t2": "40ms", "backhaul": {"rate": "10Mbit/s"}},
    "workload": {"size": "100kB", "warmup": 200, "requests": 200, "rate": "11/s"},
}


def test_savings_behind_a_busy_link_are_those_of_the_rows():
    results = model(schemes=["lce:lru", {"name": "nocache", "label": "none"}], **BUSY)
    for name, column in (("delay", "first_byte_ms"), ("completion", "complete_ms")):
        cached, uncached = (sum(results.column(column, scheme, float)) for scheme in results.runs)
        assert results.runs["lce:lru"]["saving"][name] == pytest.approx(1 - cached / uncached, abs=1e-5)
    cached, uncached = (
        sum(float(row["first_byte_ms"]) for row in results.rows(scheme) if row["cell"] == "1")
        for scheme in results.runs
    )
    assert results.runs["lce:lru"]["cells"][1]["delay_saving"] == pytest.approx(1 - cached / uncached, abs=1e-5)

    file = scenario_file(schemes=["lce:lru", "nocache"], **BUSY)
    assert edgebed("sweep", file, "--jobs", 1, "--out", "swept").exit_code == 0
    assert float(table("swept/sweep.csv")[0]["saving.delay"]) == results.runs["lce:lru"]["saving"]["delay"]
    assert "add nocache" in edgebed("run", scenario_file(schemes=["lce:lru"], **BUSY), "--details").stdout


@pytest.mark.parametrize(
    ("changes", "is_exact"),
    [
        ({"workload": {"size_max": "300kB", "ttl": "1s"}, "run": {"connections": "kept"}}, True),
        ({"topology": {"kind": "mesh", "cells": 3, "t2": ["30ms", "100ms", "60ms"]}, "caches": {"edge": 5}}, True),
        (BUSY | {"run": {"pace": "sequential"}}, True),
        (BUSY, False),
        ({"run": {"fast_open": False, "transfers": "ideal"}}, False),
        ({"topology": {"radio": {}}}, False),
    ],
)
def test_a_saving_without_nocache_is_exact_or_absent(changes, is_exact):
    alone = model(schemes=["lce:lru"], **changes).runs["lce:lru"]["saving"]
    measured = model(schemes=["lce:lru", "nocache"], **changes).runs["lce:lru"]["saving"]
    assert alone["delay"] == (pytest.approx(measured["delay"], abs=1e-5) if is_exact else None)
    assert alone["origin_bytes"] == pytest.approx(measured["origin_bytes"], abs=1e-5)


def test_a_bound_is_given_only_where_it_bounds_what_was_measured():
    def run(pace, *schemes):
        workload = {"requests": 600, "popularity": "known"}
        return model(schemes=schemes, workload=workload, caches={"core": 0}, run={"pace": pace, "bound": True})

    in_turn = run("sequential", "edgenc")
    assert 0 < in_turn.summary["bound"]["hindsight_ms"] <= in_turn.mean_ms("edgenc")
    assert run("sequential", "edgenc", {"name": "lce:lru", "caches": {"edge": 60}}).summary["bound"] is None
    timed = run("timed", "edgenc", "lce:belady")
    assert timed.summary["bound"] is None and timed.runs["lce:belady"]["figures"]["is_bound"] is False


def test_a_scheme_with_its_own_caches_is_a_reference_line_in_a_sweep_over_them():
    fixed = {"name": "lce:lru", "label": "fixed", "caches": {"edge": 30}}
    flags = ("--over", "caches.edge=2,8", "--jobs", 1, "--out", "swept")
    refused = edgebed("sweep", scenario_file(schemes=[fixed]), *flags)
    assert refused.exit_code == 2 and "schemes.fixed.caches.edge" in refused.stderr
    swept = edgebed("sweep", scenario_file(schemes=["lce:lru", fixed], run={"report": True}), *flags)
    assert "fixed has its own caches.edge" in swept.stderr
    chart = re.search(r"<svg[^>]*class=\"chart\".*?</svg>", Path("swept/report.html").read_text(), re.DOTALL)[0]
    assert "fixed, always caches.edge = 30" in chart
    assert "<use" not in re.search(r'class="series s1">.*?</g>', chart)[0]  # it has no marker at any size
    assert edgebed("report", "swept", "--x", "caches.edge", "--y", "hit_ratio", "--out", "f.pdf").exit_code == 0
    assert {row["series"] for row in table("f.csv")} == {"lce:lru", "fixed, always caches.edge = 30"}


def test_cells_and_completions_follow_from_the_rows():
    results = model(topology=RATED | {"t1": ["10ms", "300ms", "20ms"]}, workload={"size_max": "80kB"})
    run, cells = results.runs["cch"], np.array(results.column("cell", kind=int))
    first, last = (np.array(results.column(name, kind=float)) for name in ("first_byte_ms", "complete_ms"))
    assert list(run["completion_ms"].values()) == pytest.approx(np.percentile(last, [50, 90, 95, 99]), abs=0.002)
    assert run["batch_means"]["mean_complete_ms"] == pytest.approx(last.reshape(10, 10).mean(axis=1), abs=0.002)
    means = np.array([first[cells == cell].mean() for cell in range(3)])
    assert [cell[DELAY] for cell in run["cells"]] == pytest.approx(means, abs=0.002)
    assert run["worst_cell"]["cell"] == means.argmax()
    assert run["fairness"] == pytest.approx(means.sum() ** 2 / (3 * (means**2).sum()), abs=1e-4)


def test_bytes_placed_before_the_run_are_a_figure_of_their_own():
    run = model(schemes=["lcc"], caches={"edge": 60, "core": 0}, workload={"popularity": "known"}).runs["lcc"]
    assert (run["hit_ratio"], run["origin_bytes"]) == (1, 0) and run["placed_bytes"] >= 60 * 8000


def test_rates_are_by_window_and_a_long_body_is_spread():
    # 1 MB in each of 100 seconds, and 9 MB more in one of them.
    rows = [(second + 0.5, 0, second, 10**6) for second in range(100)] + [(7.5, 1, "large", 9 * 10**6)]
    changes = {"schemes": ["nocache"], "run": {"pace": "sequential"}}
    changes["workload"] = {"file": trace_file(rows, ("time", "cell", "object", "size"))}
    run = model(**changes).runs["nocache"]
    assert run["link_window_s"] == 1
    assert run["link_classes"]["to_origin"] == {"bytes": 109e6, "saving": 0, "peak_bit_s": 80e6, "p95_bit_s": 8e6}
    slow = model(topology=RATED, **changes).runs["nocache"]["link_classes"]["access"]
    assert (slow["bytes"], slow["peak_bit_s"]) == (109e6, pytest.approx(2 * 8e6))
    # Ideal transfers do not share a link, so these two would have put 16 Mbit/s on a link of 8.
    changes["workload"] = {
        "file": trace_file([(0, 0, "a", 10**6), (0, 1, "b", 10**6)], ("time", "cell", "object", "size"))
    }
    crowded = model(topology={"backhaul": {"rate": "8Mbit/s"}}, **changes).runs["nocache"]["link_classes"]["to_origin"]
    assert crowded == {"bytes": 2e6, "saving": 0, "peak_bit_s": None, "p95_bit_s": None}


@pytest.mark.parametrize("pace", ["timed", "sequential"])
def test_a_burst_of_fills_is_a_peak(pace):
    Path("burst.py").write_text(BURST)
    rows = [(second + 0.5, 0, second, 1000) for second in range(100)]
    workload = {"file": trace_file(rows, ("time", "cell", "object", "size"))}
    changes = {"caches": {"edge": 100, "core": 0}, "workload": workload, "run": {"pace": pace}}
    link = model(schemes=[str(Path("burst.py").absolute())], **changes).runs["burst"]["link_classes"]["to_origin"]
    assert (link["peak_bit_s"], link["p95_bit_s"]) == (8 * 100 * 1000, 8 * 1000) and link["saving"] == -0.5


@pytest.mark.parametrize("engine", [model, pytest.param(emulate, marks=pytest.mark.emulation)])
def test_a_burst_of_fills_fills_a_link_and_no_more(engine):
    Path("burst.py").write_text(BURST)
    rows = [(second / 20, 0, second, 20_000) for second in range(100)]
    workload = {"file": trace_file(rows, ("time", "cell", "object", "size"))}
    changes = {"caches": {"edge": 100, "core": 0}, "workload": workload, "topology": {"backhaul": {"rate": "8Mbit/s"}}}
    link = engine(schemes=[str(Path("burst.py").absolute())], **changes).runs["burst"]["link_classes"]["to_origin"]
    # A frame of 1,514 bytes carries 1,460 of an object.
    assert 0.95 * 8e6 < link["p95_bit_s"] <= link["peak_bit_s"] <= 8e6 * 1460 / 1514 + 1


def test_a_fill_counts_though_its_body_stops_at_the_core():
    workload = {"objects": 10, "warmup": 300, "requests": 150, "rate": "30/s", "ttl": "1s"}
    workload["stale_while_revalidate"] = "1s"
    topology = {"t1": "10ms", "t2": "50ms"}
    results = model(schemes=["probcache:lru"], topology=topology, caches={"edge": 10}, workload=workload)
    run = results.runs["probcache:lru"]
    assert run["fill_bytes"] >= run["fill_origin_bytes"] > 0


def test_the_share_within_a_time_counts_first_and_last_bytes():
    results = model(topology=RATED, run={"within": "45ms", "pace": "sequential"})
    first, last = (np.array(results.column(name, kind=float)) <= 45 for name in ("first_byte_ms", "complete_ms"))
    assert results.runs["cch"]["within"] == {"ms": 45, "first_byte_share": first.mean(), "complete_share": last.mean()}
    assert 0 < last.mean() < first.mean() < 1


def bodies_in(captures):
    """The bytes of the answers, less their heads."""
    Path("all.pcapng").write_bytes(b"".join(path.read_bytes() for path in captures))
    command = ["tshark", "-r", "all.pcapng", "--disable-protocol", "http", "-Y", "tcp.srcport <= 81 && tcp.len > 0"]
    fields = ["-T", "fields", "-e", "tcp.len", "-e", "tcp.payload"]
    total = 0
    for line in subprocess.run([*command, *fields], capture_output=True, text=True, check=True).stdout.splitlines():
        length, payload = line.split()
        start = bytes.fromhex(payload)
        total += int(length) - (start.index(b"\r\n\r\n") + 4 if start.startswith(b"HTTP/1.1 ") else 0)
    return total


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("scheme", "network"),
    [("octopus", {}), ("nrr:lru", {"topology": {"kind": "mesh", "cells": 3}, "caches": {"edge": 5}})],
)
def test_each_class_of_link_has_the_bytes_of_its_captures(scheme, network):
    require("tshark")
    workload = {"requests": 40, "warmup": 20, "size_max": "30kB"}
    results = emulate(schemes=[scheme], workload=workload, run={"pcap": True}, **network)
    classes = {"bsue": "access", "bsbs": "between_stations", "bscore": "station_to_core"}
    captures = {}
    for path in (results.folder / "pcap").glob("*-*.pcapng"):
        ends = "".join(sorted(re.findall("[a-z]+", path.stem)))
        captures.setdefault("to_origin" if "cdn" in ends else classes[ends], []).append(path)
    counted = Counter({name: one["bytes"] for name, one in results.runs[scheme]["link_classes"].items()})
    assert {name: bodies_in(paths) for name, paths in captures.items()} == counted and all(counted.values())


def test_the_terminal_has_one_table_unless_details_are_asked_for():
    file = scenario_file(schemes=["nocache", "lce:lru"])
    brief, detailed = (edgebed("run", file, *flags).stdout for flags in ((), ("--details",)))
    assert len(re.findall("─+", brief)) == 1 and "fairness" not in brief and "Modelled with" in brief
    assert len(re.findall("─+", detailed)) == 3 and "fairness" in detailed
    headings = next(line for line in brief.splitlines() if "scheme" in line).split()
    row = next(line for line in brief.splitlines() if "lce:lru" in line)
    assert "delayed" in headings and sum(map(float, re.findall(r"([\d.]+)%", row))) == pytest.approx(100)


def test_completion_is_shown_only_where_it_differs():
    for topology, differs in (({}, False), (RATED, True)):
        file = scenario_file(topology=topology, run={"report": True})
        said = edgebed("run", file, "--out", file.parent / "out").stdout
        assert ("complete" in said) == ("completion" in opening(file.parent / "out/report.html")) == differs
    assert edgebed("report", file.parent / "out", "--title", "<i>Mine</i>").exit_code == 0
    assert opening(file.parent / "out/report.html").startswith("edgebed <i>Mine</i> With cch, the mean completion")


def test_a_page_counts_the_lines_that_were_skipped_and_quotes_none():
    rows = [*((second, "a") for second in range(20)), ("private", "b"), ("secret", "c")]
    results = model(workload={"file": trace_file(rows, ("time", "object"))}, run={"report": True})
    page = results.folder / "report.html"
    assert results.runs["cch"]["skipped"] == 2 and "Left out: 2 of the file's entries." in opening(page)
    assert "secret" in str(results.summary["notes"]) and "secret" not in page.read_text()


def test_a_folder_of_the_first_release_gets_the_origins_bytes():
    for run in json.loads((ROOT / "tests/data/format-1/modelled/summary.json").read_text())["runs"]:
        assert numbers_of(run)["origin_bytes"] == run["backhaul_bytes"] + run["fill_origin_bytes"]


def contender(label, *by_seed, **figures):
    return Contender(label, {DELAY: float(np.mean(by_seed)), **figures}, dict(enumerate(by_seed)))


def test_a_gap_inside_its_interval_is_a_tie_and_a_negative_saving_a_cost():
    saves = {"saving.delay": 0.5, "saving.origin_bytes": -0.25}
    best, close, far = contender("a", 10, 20, 30, **saves), contender("b", 9, 25, 29), contender("c", 14.9, 25, 35.1)
    assert about_ranking([far, best], DELAY, "3 seeds") == [
        "a has the lowest mean access delay: 20.0 ms, 20.0% below c.",
        "The gap to c is 5.00 ± 0.25 ms, by a 95% interval over 3 seeds.",
        "Against no cache, a saves 50.0% of the access delay, but costs 25.0% more bytes from the origin.",
    ]
    assert about_ranking([far, close, best], DELAY, "3 seeds")[0].startswith("a and b tie for the lowest")
    assert "no interval" in about_ranking([contender("a", 1), contender("b", 2)], DELAY, "1 seed")[1]
    assert about_points([[best, far], [best, close]], "3 seeds")[:2] == [
        "a has the lowest mean access delay at 1 of 2 points, 20.0% below the next scheme.",
        "At 1 of 2 points, a and b tie in mean access delay.",
    ]


def test_neither_failed_requests_nor_one_stall_decide_a_ranking():
    failing, sound = contender("a", 10, failed=3), contender("b", 20)
    said = about_ranking([failing, sound], DELAY, "1 seed")
    assert said[0].startswith("With b,") and "The ranking leaves out a, for failing more requests." in said

    def watched(label, stalls, bit_s):
        video = {"viewings": 10, "mean_stalls": stalls / 10, "mean_stall_s": stalls / 50, "mean_bitrate_bit_s": bit_s}
        return contender(label, 5, **{f"video.{name}": value for name, value in video.items()})

    viewers = [watched("a", 1, 1e6), watched("b", 4, 1.5e6), watched("c", 90, 2e6)]
    said = about_points([viewers], "1 seed")
    assert said[0] == "b has the highest mean bit rate: 1.50 Mbit/s, 50.0% above a."
    assert "The stalls in all were 1 with a, 4 with b and 90 with c." in said
    assert about_points([viewers[1:]], "1 seed")[0].startswith("b has the lowest stall time")
