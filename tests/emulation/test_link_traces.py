import gzip
import hashlib
import pickle
from pathlib import Path

import pytest
from support import edgebed, emulate, experiment, scenario_file, shared

from edgebed.runs.jobs.inputs import files_read_by
from edgebed.scenarios.settings.reader import load
from edgebed.topologies.linktrace import read_link_trace

EMULATE = {"engine": "emulate"}


def trace(content, name="link.down"):
    Path(name).write_bytes(content)
    return str(Path(name).absolute())


@pytest.mark.parametrize(
    ("name", "lines", "mbit_s", "gap_ms"),
    [
        ("Verizon-LTE-short.down", 58_655, 5.028, 1447),
        ("ATT-LTE-driving-2016.down", 45_604, 4.560, 1123),
        ("TMobile-UMTS-driving.down", 50_000, 1.432, 5753),
    ],
)
def test_real_traces_are_read_whole(name, lines, mbit_s, gap_ms):
    read = read_link_trace(shared(f"data/bandwidth/{name}"))
    assert (len(read.times_ms), round(read.mean_rate / 1e6, 3), read.longest_gap_ms) == (lines, mbit_s, gap_ms)


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf0\r\n3\r\n3\r\n8",
        b" 0\n3 \n\n3\n8\n\n",
        "0\n3\n3\n8\n".encode("utf-16"),
        gzip.compress(b"0\n3\n3\n8\n"),
    ],
    ids=range(4),
)
def test_a_trace_is_read_however_it_was_saved(content):
    assert list(read_link_trace(Path(trace(content))).times_ms) == [0, 3, 3, 8]


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (b"", {}, "link.down: has no time above 0"),
        (b"0\n0\n", {}, "link.down: has no time above 0"),
        (b"1\n2.5\n", {}, "link.down, line 2: cannot read '2.5'"),
        (b"0,4.5\n", {}, "link.down: has only one time"),
        (b"5\n\n4\n", {}, "line 3: the time steps back from 5 to 4"),
        (b"1700000000000\n", {}, "milliseconds from the start of the trace"),
        (b"1\n", {"trace_file": "gone.down"}, "gone.down: no such file"),
        (b"1\n", {"rate": "1Mbit/s"}, "topology.access: rate and trace_file both"),
        (b"1\n", {"trace_file": ""}, "topology.access.trace_file"),
    ],
)
def test_a_bad_trace_is_refused(content, keys, said):
    path = scenario_file(topology={"access": {"trace_file": trace(content), **keys}}, run=EMULATE)
    outcome = edgebed("check", path)
    assert outcome.exit_code == 2 and said in " ".join(outcome.output.split())


def test_a_trace_is_found_beside_its_scenario_and_travels_with_a_sweep():
    links = [{"between": ["a", "b"], "rtt": "5ms", "trace_file": "own.down"}]
    nodes = {"a": {"role": "station"}, "b": {"role": "core"}}
    topology = {"kind": "file", "nodes": nodes, "links": links, "access": {"trace_file": "all.down"}}
    path = scenario_file(schemes=["lce:lru"], topology=topology, run=EMULATE)
    scenario = load(path)
    wanted = {path.parent.resolve() / name for name in ("own.down", "all.down")}
    assert set(scenario.files()) == files_read_by(scenario.tables()) == wanted


def test_the_uplink_follows_its_own_trace_if_it_has_one():
    shape = {"trace_file": trace(b"1\n"), "uplink_trace_file": trace(b"4\n", "link.up")}
    topology = pickle.loads(
        pickle.dumps(experiment(topology={"access": shape, "backhaul": shape}, run=EMULATE).topology)
    )
    for lower, upper in (("ue0", "bs0"), ("core", "cdn")):
        link = topology.link(lower, upper)
        assert [topology.trace(link, end).mean_rate for end in (upper, lower)] == [12e6, 3e6]


@pytest.mark.emulation
def test_a_transfer_gets_what_its_trace_gives_and_each_scheme_starts_it_anew():
    """The trace carries 6 Mbit/s but for a pause from 0.5 to 1.2 s, so the last packet can cross at 1.7 s."""
    content = "".join(f"{ms}\n" for ms in [*range(2, 500, 2), *range(1200, 2400, 2), 60_000]).encode()
    results = emulate(
        schemes=["nocache", "lce:lru"],
        topology={"cells": 1, "t1": "2ms", "t2": "2ms", "access": {"trace_file": trace(content)}},
        workload={"objects": 1, "requests": 1, "size": f"{500 * 1448}B"},
    )
    assert all(1690 < ms < 1750 for ms in results.column("complete_ms", kind=float))
    assert [one["sha256"] for one in results.summary["inputs"]] == [hashlib.sha256(content).hexdigest()]
    assert all(run["fidelity"]["verdict"] == "faithful" for run in results.runs.values())
