"""Captures of runs with events or without Fast Open, and what their audit can still say."""

import csv
import io
from pathlib import Path

import pytest
import tomli_w
from support import edgebed, run_case, table, tables, trace_file

pytestmark = pytest.mark.emulation

FAILS = {"kind": "cache_fails", "at": "1.05s", "lasts": "2s", "cache": "bs0"}
SLOWER = {"kind": "link_changes", "at": "4s", "between": ["bs1", "core"], "rtt": "80ms"}


def captured(requests, events=(), **run):
    """Each request is a time, a cell, an object and the status that its log gives."""
    workload = {"file": trace_file(requests, ("time", "cell", "object", "status"))}
    written = tables(["lce:lru"], workload=workload, run={"engine": "emulate", "pcap": True} | run)
    Path("mine.toml").write_text(tomli_w.dumps(written | {"events": list(events)}))
    return run_case("mine.toml")


def rebuilt(results):
    outcome = edgebed("analyze", results.folder)
    assert outcome.exit_code == 0, outcome.stderr
    return list(csv.DictReader(io.StringIO(outcome.stdout, newline="")))


def audit_after_changing(results, index, column, value):
    path = results.folder / "requests.csv"
    original, rows = path.read_bytes(), table(path)
    rows[index][column] = value
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    outcome = edgebed("analyze", results.folder)
    path.write_bytes(original)
    return outcome.exit_code, " ".join(outcome.stderr.split())


def test_a_capture_beside_a_failure_is_audited_as_far_as_its_packets_allow():
    requests = [(0, 0, "a", 200), (1, 0, "b", 200), (2, 0, "a", 200), (2.5, 0, "a", 304), (5, 1, "c", 200)]
    results = captured(requests, [FAILS, SLOWER])
    rows = rebuilt(results)
    assert [row["first_byte_ms"] for row in rows] == results.column("first_byte_ms")
    assert rows[2]["path"] == "ue0 cdn"
    assert [row["expected_ms"] for row in (rows[0], rows[4])] == ["140.000", ""]  # its link has had two round trips
    # The origin sends b twice, as the dying cache abandons its fetch. Its 304 has no body.
    assert results.runs["lce:lru"]["backhaul_bytes"] == 5 * 8000

    status, said = audit_after_changing(results, 0, "served_by", "bs2")
    assert status == 1 and "request 0: served_by is 'bs2'" in said
    status, said = audit_after_changing(results, 2, "served_by", "bs2")
    assert status == 0 and "met an event" in said
    status, said = audit_after_changing(results, 2, "object", "c")
    assert status == 1 and "request 2: object is 'c'" in said


def test_the_packets_show_what_a_handshake_costs():
    results = captured([(0, 0, "a", 200), (1, 0, "a", 200)], fast_open=False)
    assert [row["first_byte_ms"] for row in rebuilt(results)] == ["280.000", "10.000"]
