import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import asked_for, edgebed, emulate, experiment, model, scenario_file, shared, trace_file

from edgebed.common.textfile import read_lines
from edgebed.workloads.trace import collector
from edgebed.workloads.trace.describe import zipf_exponent

CLEAN = "time,object,size,cell\n0,a,100,0\n1.5,007,200,2\n2,7,300,1\n"


def described(path, *flags):
    outcome = edgebed("trace", path, "--json", *flags)
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("youtube.parsed.012908.S1.dat", ["umass", 35125, 21993, 7052, 2375, pytest.approx(86394.2, abs=0.1)]),
        ("cloudPhysicsIO.csv", ["csv", 113872, 48974, 0, 0, 7200]),
        ("cloudPhysicsIO.oracleGeneral.bin", ["oracleGeneral", 20000, 13778, 0, 0, 1799]),
        ("webcachesim_test.tr", ["webcachesim", 10492, 960, 0, 0, 999615]),
        ("movielens_ratings.csv.gz", ["movielens", 100836, 9724, 610, 0, 709674635]),
        ("nasa_aug95.log.gz", ["clf", 19520, 1518, 1637, 480, 39568]),
        ("apache_combined.log.gz", ["clf", 9581, 1387, 1691, 419, 298859]),
        ("web07.trc.bin.gz", ["int32be", 76118, 20484, 0, 0, None]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_public_trace_has_its_known_figures_with_no_options(file, counts):
    figures = described(shared(f"data/requests/{file}"))
    assert [figures[name] for name in ("format", "requests", "objects", "clients", "skipped", "span_s")] == counts


def test_columns_can_be_named():
    file = trace_file([("a", "x", 1), ("b", "x", 5), ("a", "y", 9)], ("Page", "Who", "timestamp"))
    figures = described(file, "--column", "object=page", "--column", "client=Who")
    assert [figures[name] for name in ("requests", "objects", "clients", "span_s")] == [3, 2, 2, 8]


def test_usual_headings_are_guessed_unless_the_field_is_left_out():
    rows = [(1, 5, "a"), (2, 9, "a")]
    guessed = described(trace_file(rows, ("id", "Timestamp", "Video ID")))
    assert (guessed["objects"], guessed["span_s"]) == (1, 4)
    assert "columns guessed: object = video id, time = timestamp" in guessed["notes"][0]
    assert described(trace_file(rows, ("id", "timestamp", "object")), "--column", "time=")["span_s"] is None


def test_a_file_without_a_header_has_its_columns_named_by_place():
    Path("bare.csv").write_text("5,a,10\n7,b,20\n")
    workload = experiment(workload={"file": "bare.csv", "columns": {"object": "@2", "size": "@3"}}).workload
    assert (workload.object_names, workload.sizes.tolist()) == (["a", "b"], [10, 20])


def test_extra_columns_stay_text_and_follow_their_requests():
    trace = trace_file([(3, "a", "4.0"), ("bad", "b", "1"), (1, "c", "007"), (2, "a", "")], ("time", "object", "Stars"))
    workload = experiment(workload={"file": trace, "extra": ["stars"], "sort": True}).workload
    assert workload.extra == {"stars": ["007", "", "4.0"]}


def test_an_object_gets_its_largest_size_or_else_the_scenarios():
    trace = trace_file([("a", 5), ("b", 0), ("a", 9), ("c", ""), ("a", 0), ("d", 0), ("d", 7)], ("object", "size"))
    workload = experiment(workload={"file": trace, "size": "100B"}).workload
    assert dict(zip(workload.object_names, workload.sizes, strict=True)) == {"a": 9, "b": 100, "c": 100, "d": 7}
    assert workload.measured_sizes().tolist() == [5, 1, 9, 100, 1, 1, 7]
    assert workload.notes[2].endswith("given workload.size: 2") and workload.notes[3].endswith("its start: 4")


@pytest.mark.parametrize("alpha", [0.6, 0.8, 1.2])
def test_the_fitted_exponent_is_the_one_that_made_the_requests(alpha):
    objects = experiment(workload={"objects": 2000, "alpha": alpha, "requests": 100_000}).workload.objects
    assert zipf_exponent(np.bincount(objects)) == pytest.approx(alpha, abs=0.03)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", ";").replace("1.5", "1,5").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace("time,object", " Time , OBJECT").encode(),
        f"My trace\n\n{CLEAN},,,\n\n".encode(),
        gzip.compress(CLEAN.encode(), mtime=0),
        b"time,object,size,cell\n1700000000000,a,100,0\n1700000001500,007,200,2\n1700000002000,7,300,1",
        b"time,object,size,cell\n2024-01-01 10:00:00,a,100,0\n2024-01-01T10:00:01.5Z,007,200,2\n"
        b"2024-01-01T11:00:02+01:00,7,300,1",
        b"time,object,size,cell\n2024/01/02 9:00,a,1e2,0\n2 Jan 2024 09:00:01.5,007,2.0E+02,2\n"
        b"02.01.2024 10:00:02 +01,7,300,1",
        b"Video,export\nTime (ms),URL,Bytes,cell\n0,a,100,0\n1500,007,200,2\n2000,7,300,1",
        b"ts id size cell\n" + CLEAN.partition("\n")[2].replace(",", " ").encode(),
        f"Caf\xe9 log\n{CLEAN}".encode("cp1252"),
        CLEAN.replace("\n", "\r").encode("utf-16-be"),
        CLEAN.encode() + bytes(5000),
    ],
    ids=range(17),
)
def test_a_trace_reads_the_same_however_it_was_saved(content):
    Path("trace.csv").write_bytes(content)
    workload = experiment(workload={"file": "trace.csv"}).workload
    assert asked_for(workload) == ["a", "007", "7"]
    assert workload.times.tolist() == [0, 1.5, 2]
    assert workload.measured_sizes().tolist() == [100, 200, 300]
    assert workload.cells.tolist() == [0, 2, 1]


@pytest.mark.parametrize(("header", "period"), [("client", 12), ("unused", 24)])
def test_the_seed_deals_clients_or_else_requests_evenly_to_cells(header, period):
    trace = trace_file([(turn % 12, "a") for turn in range(24)], (header, "object"))
    deals = [experiment(workload={"file": trace}, seed=seed).workload.cells.tolist() for seed in (1, 2, 3, 1)]
    assert deals[0] == deals[3] and len(set(map(tuple, deals))) == 3
    for deal in deals:
        assert sorted(deal) == [0] * 8 + [1] * 8 + [2] * 8 and deal == deal[:period] * (24 // period)


def test_what_is_skipped_or_mended_is_counted_and_said():
    trace = trace_file([(5, "a"), (4, "b"), ("soon", "c"), (6, "d")], ("time", "object"))
    for flags, expected in (((), [3, 1, 0, 2]), (["--no-sort"], [3, 1, 1, 1])):
        figures = described(trace, *flags)
        assert [figures[name] for name in ("requests", "skipped", "clamped", "span_s")] == expected
    assert "line 4: time 'soon'" in edgebed("run", scenario_file(workload={"file": trace})).stderr


@pytest.mark.parametrize(
    ("content", "workload", "said"),
    [
        (b"", {}, "is empty"),
        (b"object\n", {}, "holds no requests"),
        (b"page,when\n/a,1\n", {}, 'columns = { object = "url" }'),
        (b"object,size\na,x\nb,y\nc,1\n", {}, "line 2"),
        (b'object\na\n"b\nc\n', {}, "line 3"),
        (b"object,cell\na,0\nb,3\n", {}, "line 3, has cell 3"),
        (b"object\na\nb\n", {"requests": 3}, "has only 2"),
        (b"object,size\na,1\nb,big\n", {"requests": 2}, "line 3: size 'big'"),
        (b"object\na\nb\n", {"warmup": 2}, "workload.warmup"),
        (gzip.compress(b"object\n" + b"abc\n" * 1000, mtime=0)[:-12], {}, "trace.csv"),
        (b"url,file\na,b\n", {}, "which of url, file"),
        (b"url,size\na,big\n", {}, "columns guessed: object = url"),
        (b"time,object\n01/02/2024 10:00,a\n", {}, "the day or the month first"),
        (b"object\na\n", {"extra": ["rating"]}, "no column is named 'rating'"),
        (b"1\n2\n", {"extra": ["rating"]}, "no column is named 'rating'"),
        (b"PK\x03\x04\x14\0\0\0", {}, "workbook"),
        (bytes(range(256)), {}, "set workload.format"),
        (b'h - - [01/Aug/1995:00:00:01 -0400] "HEAD / HTTP/1.0" 200 1\n', {}, "not a GET"),
        (b"object\n" + b"a" * 1_000_001, {}, "line 2: is longer than 1,000,000"),
        (b"object\na\n", {"requests": 3 * 10**9}, "workload.requests: should be less than or equal to 2000000000"),
    ],
    ids=range(20),
)
def test_an_unusable_trace_is_refused_with_the_cause(content, workload, said):
    trace = Path("trace.csv").absolute()
    trace.write_bytes(content)
    outcome = edgebed("run", scenario_file(workload={"file": str(trace), **workload}))
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_a_scenario_finds_its_trace_beside_itself():
    scenario = scenario_file(workload={"file": "beside.csv"})
    (scenario.parent / "beside.csv").write_text(CLEAN)
    assert "3 requests for 3 objects" in edgebed("check", scenario).stderr


def test_control_characters_in_a_file_never_reach_the_terminal():
    Path("trace.csv").write_text("object,\x1b]0;x\x07\na,1\n")
    printed = edgebed("trace", "trace.csv").stdout
    assert "\\x1b" in printed and "\x1b]" not in printed


def test_a_date_in_digits_is_not_taken_for_milliseconds():
    assert described(trace_file([(20240131235959, "a"), (20240201000001, "b")], ("time", "object")))["span_s"] == 2


@pytest.mark.parametrize("run", [model, pytest.param(emulate, marks=pytest.mark.emulation)])
def test_names_stay_text_all_the_way_to_the_results_and_back(run):
    names = ["007", "7", "a/b?c=d#e", "..", "=1+1", "'=1+1", "視頻 1", "<b>&amp;", "%41", "A", 'x,"y"', "é" * 2000]
    trace = trace_file([("@me", name) for name in names * 2], ("client", "object"))
    results = run(workload={"file": trace}, caches={"edge": 20}, run={"pace": "sequential"}, topology={"t2": "10ms"})
    assert results.column("tier") == ["origin"] * len(names) + ["edge"] * len(names)
    assert not any(cell.startswith(("=", "@")) for row in results.rows() for cell in row.values())
    again = experiment(workload={"file": str(results.folder / "requests.csv")}).workload
    assert (asked_for(again), again.client_names) == (names * 2, ["@me"])


@pytest.mark.parametrize("copy", ["copy.csv", "copy.csv.gz", "copy.csv.bz2", "copy.csv.xz", "copy.csv.zst"])
def test_an_anonymous_copy_has_the_same_requests_and_no_names(copy):
    rows = [(1700000000.1, "/secret", 5, "anna", "x"), (1700000002.4, "/b", 0, "bob", "x")]
    trace = trace_file([*rows, (1700000003, "/secret", 9, "bob", "x")], ("time", "object", "size", "client", "note"))
    described(trace, "--anonymise", copy)
    lines = list(read_lines(Path(copy)))
    assert lines[:2] == ["time,object,size,client\n", "0.0,0,5,0\n"] and not re.search("[a-z]", "".join(lines[1:]))
    assert Path(copy).read_bytes().startswith(b"time") == copy.endswith(".csv")
    first, second = (experiment(workload={"file": file}).workload for file in (trace, copy))
    for column in ("times", "objects", "sizes", "clients", "cells"):
        assert getattr(first, column).tolist() == getattr(second, column).tolist()
    assert "exists already" in edgebed("trace", trace, "--anonymise", copy).stderr


@pytest.mark.parametrize(
    ("limit", "said"), [("MAX_REQUESTS", "requests, and the limit is 9,000"), ("MAX_NAMES", "over 9,000 objects")]
)
def test_a_trace_beyond_a_limit_is_refused_from_its_start(monkeypatch, limit, said):
    monkeypatch.setattr(collector, limit, 9000)
    monkeypatch.setattr(collector, "_FORESEE_AFTER", 1000)
    monkeypatch.setattr(collector, "_NUMBER_FROM", 1000)
    # The open quote at the end would give another error.
    Path("big.csv").write_text("object\n" + "".join(f"{number:06}\n" for number in range(30_000)) + '"')
    assert said in edgebed("trace", "big.csv").stderr
    assert described("big.csv", "--requests", 8000)["requests"] == 8000


def test_a_trace_beyond_the_machines_memory_is_refused_from_its_start(monkeypatch):
    monkeypatch.setattr(collector, "_machine_bytes", lambda: 10**6)
    monkeypatch.setattr(collector, "_FORESEE_AFTER", 1000)
    Path("big.csv").write_text("object\n" + "abcdef\n" * 100_000 + '"')
    assert "this machine has 1 MB" in edgebed("trace", "big.csv").stderr
