"""The video workload: its plan, what it refuses, and players on a real network."""

import csv
import math
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from support import edgebed, schemes_for_a_tree, table, tables

import edgebed as api
from edgebed.common.errors import BadInput, BadKey
from edgebed.experiment.caching.hops import Hop, Lookup
from edgebed.experiment.record import Record
from edgebed.model.engine import warmed_up
from edgebed.results.summary import summarise
from edgebed.runs import runner
from edgebed.runs.sweep.tables import figures_of
from edgebed.scenarios.settings.schema import Scenario
from edgebed.workloads.source import Ask
from edgebed.workloads.video.player import Step

SHORT = {"kind": "video", "videos": 4, "length": "3s", "segment": "500ms", "buffer": "2s", "requests": 6, "rate": "5/s"}
HANDOVER = {"kind": "handover", "at": "1.2s", "from_cell": 0, "to_cell": 2}
CROWD = {"kind": "flash_crowd", "at": "1.3s", "lasts": "300ms", "rate": "10/s", "cell": 0}

AT_BS1 = """
from edgebed import Part, Role, Scheme, Source
class Piece(Part):
    rings = 0
    def on_timer(self, now, loads):
        self.rings += 1
    def counters(self):
        return {"rings": self.rings}
class AtBs1(Scheme):
    period = 0.5
    def place(self, demand):
        return {"bs1": range(demand.shape[1])}
    def part(self, node):
        return Piece() if node == "core" else Part()
    def locate(self, at, obj, holders):
        return Source("bs1", Role.PEER) if "bs1" in holders else self.upstream(at)
"""


def scenario(events=(), workload=None, run=None, **changes):
    written = tables(workload=SHORT | (workload or {}), run={"engine": "emulate"} | (run or {}), **changes)
    return written | ({"events": list(events)} if events else {})


def prepared(**changes):
    return runner.prepare(Scenario.read(scenario(**changes)))


def as_rows(columns):
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def by_viewing(results):
    viewings = {}
    for row in as_rows(results.rows()):
        viewings.setdefault((row["scheme"], row["viewing"]), []).append(row)
    return viewings


def test_the_plan_has_each_viewings_segments_in_order_after_the_warm_up():
    workload = prepared(workload={"warmup": 50}).workload
    viewings, names = workload.viewings, np.array(workload.object_names)[workload.objects]
    assert (workload.warmup, workload.measured_count, len(workload.sizes)) == (300, 36, 72)
    assert workload.sizes[:4].tolist() == [25_000, 62_500, 156_250, 25_000]
    assert (np.diff(workload.times) >= 0).all()
    for viewing, places in enumerate(viewings.indices + workload.warmup):
        assert [name[:-3] for name in names[places]] == [f"v{viewings.videos[viewing]}-s{n}" for n in range(6)]
        assert workload.times[places] == pytest.approx(viewings.starts_s[viewing] + 0.5 * np.arange(6))


def test_qualities_weigh_the_warm_up_and_the_known_demand():
    workload = prepared(workload={"warmup": 3000, "qualities": [1, 0, 3], "alpha": 1, "locality": "100%"}).workload
    demand = workload.known_demand()
    assert demand.sum(axis=0).reshape(-1, 3).sum(axis=0) == pytest.approx([0.25, 0, 0.75])
    assert workload.counts(slice(workload.warmup)) / workload.warmup == pytest.approx(demand, abs=0.004)


@pytest.mark.parametrize("popularity", ["learned", "known"])
def test_every_online_scheme_warms_up_on_video(popularity):
    online = [name for name in schemes_for_a_tree() if "belady" not in name]
    experiment = prepared(schemes=online, workload={"warmup": 40, "popularity": popularity})
    for choice in experiment.scenario.schemes:
        assert bool(warmed_up(experiment, choice, lambda _: None).holders()) == (choice.name != "nocache"), choice.name


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"run": {"pace": "sequential"}}, "workload.kind", '"timed"'),
        ({"schemes": ["cch", "lce:belady"]}, "schemes[1]", "later requests"),
        ({"workload": {"size": "1MB"}}, "workload.size", "follows from bitrates"),
        ({"workload": {"bitrates": []}}, "workload.bitrates", "should list"),
        ({"workload": {"bitrates": ["2Mbit/s", "1Mbit/s"]}}, "workload.bitrates", "lowest first"),
        ({"workload": {"bitrates": [400]}}, "workload.bitrates.0", "no unit"),
        ({"workload": {"bitrates": ["1bit/s"]}}, "workload", "from 1 B"),
        ({"workload": {"length": "3.2s"}}, "workload", 'length = "3s"'),
        ({"workload": {"videos": 10**9}}, "workload", "Lower videos"),
        ({"workload": {"buffer": "900ms"}}, "workload", 'buffer = "1s"'),
        ({"workload": {"buffer": "1s", "rule": "buffer"}}, "workload", 'buffer = "1.5s"'),
        ({"workload": {"startup": "2.1s"}}, "workload", 'buffer = "2.5s"'),
        ({"workload": {"rule": "bola"}}, "workload.rule", "'throughput' or 'buffer'"),
        ({"workload": {"qualities": [1, 1], "warmup": 1}}, "workload", "each of the 3"),
        ({"workload": {"qualities": [1, 1, 1]}}, "workload", "only with a warmup"),
        ({"events": [HANDOVER | {"to_cell": 3}]}, "events[0].to_cell", "0 to 2"),
        ({"events": [HANDOVER | {"share": "5%"}]}, "events[0]", "moves no"),
        ({"events": [CROWD | {"rate": "900000/s"}]}, "events[0]", "counts viewings"),
    ],
)
def test_what_cannot_be_played_is_refused_by_name(changes, key, words):
    with pytest.raises(BadKey) as refusal:
        prepared(**changes)
    assert str(refusal.value).startswith(f"{key}:") and words in str(refusal.value)


@pytest.mark.emulation
def test_where_nothing_queues_the_models_players_ask_for_what_the_emulations_do():
    Path("at-bs1.py").write_text(AT_BS1)
    small = {"bitrates": ["40kbit/s", "80kbit/s", "160kbit/s"], "popularity": "known", "watch": "2s", "ttl": "2s"}
    results = {}
    for engine in ("emulate", "model"):
        schemes = ["lce:lru", {"file": "at-bs1.py", "caches": {"edge": "100%"}}]
        written = scenario([HANDOVER, CROWD], small, {"engine": engine}, schemes=schemes)
        results[engine] = api.run(written, out=engine)
    emulated, modelled = results.values()
    for name in ("requests.csv", "viewings.csv"):
        # Of two players who ask at one instant, either may join the other's fetch.
        ours, theirs = ({tuple((row | {"joined": ""}).values()) for row in table(Path(out, name))} for out in results)
        assert ours == theirs
    assert len(set(modelled.rows()["bitrate_bit_s"])) > 1
    for ours, theirs in zip(modelled.runs(), emulated.runs(), strict=True):
        assert (ours["counters"], ours["origin_bytes"]) == (theirs["counters"], theirs["origin_bytes"])


def test_a_sweep_and_a_search_take_video():
    written = scenario(workload={"warmup": 40}, run={"engine": "model"}, schemes=["lce:lru"])
    Path("mine.toml").write_text(tomli_w.dumps(written))
    assert edgebed("sweep", "mine.toml", "--over", "caches.edge=0,72", "--out", "swept").exit_code == 0
    none, ample = (float(row["video.mean_bitrate_bit_s"]) for row in table("swept/sweep.csv"))
    assert ample > none
    assert edgebed("size", "mine.toml", "--budget", "2MB", "--out", "sized").exit_code == 0


def test_a_handover_moves_whole_viewings_by_the_time_that_they_really_ask():
    event = HANDOVER | {"at": "2s", "lasts": "60s", "share": "50%"}
    viewings = prepared(workload={"requests": 60, "rate": "100/s"}, events=[event]).workload.viewings
    stalled = viewings.indices[viewings.homes == 0, 0].tolist()  # first segments, all planned before the handover
    before, during, after = (Counter(viewings.cell_at(index, now) for index in stalled) for now in (1.9, 30, 62))
    assert before == after == {0: len(stalled)}
    assert during == {2: round(len(stalled) / 2), 0: len(stalled) - round(len(stalled) / 2)}


def test_a_viewing_that_was_given_up_asks_for_no_more_and_counts_as_stalled():
    experiment = prepared(workload={"requests": 1})
    workload, record = experiment.workload, Record(experiment.topology, 6)
    players = workload.source()
    (request,), unasked = players.first(), []
    while request:
        record.failed(index := request.number, "timeout")
        record.asked[index] = request
        request, given_up, record.notes[index] = players.ended(index, request.now + 60, is_lost=True)
        unasked.append(given_up)
    video = summarise(experiment, "cch", record).stored()["video"]
    assert unasked == [0, 0, 3]
    assert (video["viewings"], video["lost_segments"], video["mean_stall_s"]) == (1, 6, 182)
    assert video["mean_startup_s"] is video["mean_bitrate_bit_s"] is None


def test_viewers_leave_by_an_exponential_law_and_the_warm_up_and_known_demand_follow_it():
    workload = prepared(workload={"warmup": 4000, "requests": 4000, "length": "10s", "watch": "2s"}).workload
    staying = [(workload.viewings.watched > segments).mean() for segments in range(21)]
    assert staying == pytest.approx([*np.exp(-np.arange(20) / 4), 0], abs=0.02)
    fetched = workload.counts(slice(workload.warmup)).reshape(3, 4, 20, 3).sum(axis=(0, 1, 3))
    assert fetched / 4000 == pytest.approx([1, 1, 1, *np.exp(-np.arange(17) / 4)], abs=0.02)  # a buffer ahead
    known = workload.known_demand().reshape(3, 4, 20, 3).sum(axis=(0, 1, 3))
    assert known == pytest.approx(fetched / fetched.sum(), abs=0.004)


@pytest.mark.emulation
def test_players_fetch_ahead_until_their_viewers_leave_and_follow_them_between_cells():
    keys = {"length": "6s", "watch": "1.5s", "mobility": {"dwell": "1s"}, "bitrates": ["100kbit/s"]}
    workload, results = prepared(workload=keys).workload, api.run(scenario(workload=keys), out="out")
    (run,), viewings, walks = results.runs(), by_viewing(results), workload.viewings.walks
    assert (run["failed"], run["video"]["viewings"], run["video"]["mean_stalls"]) == (0, 6, 0)
    fetched = [len(viewings["cch", number]) for number in range(6)]
    assert fetched == np.minimum(12, workload.viewings.watched + 3).tolist() and run["requests"] == sum(fetched) < 60
    rows = results.rows()
    users = [int(client.removeprefix("user")) for client in rows["client"]]
    assert rows["cell"] == walks.cells_at(users, rows["time_s"], -1).tolist()
    assert any(len({row["cell"] for row in own}) > 1 for own in viewings.values())


def test_a_stopped_run_counts_what_was_asked_and_only_whole_viewings():
    experiment = prepared()
    record, viewings = Record(experiment.topology, 36), experiment.workload.viewings
    for viewing, ended in ((0, 6), (1, 2)):
        for segment, index in enumerate(viewings.indices[viewing, :ended].tolist()):
            record.notes[index] = Step(segment, 1, 0, segment + 1, is_lost=False)
            cell = int(viewings.homes[viewing])
            obj = viewings.renditions_of(experiment.workload.planned()[index].obj)[1]
            record.asked[index] = Ask(index, segment, obj, cell)
            record.served(index, cell, (Hop(f"bs{cell}", Lookup.FETCH),), 140, 1000)
    figures = figures_of(summarise(experiment, "cch", record).stored())
    assert (figures["backhaul_bytes"], figures["video.viewings"]) == (8 * 62_500, 1)
    assert (figures["video.mean_startup_s"], figures["video.mean_stalls"], figures["video.mean_stall_s"]) == (1, 5, 2.5)


@pytest.mark.emulation
def test_on_an_ample_link_no_player_stalls_and_the_packets_bear_every_row_out():
    Path("at-bs1.py").write_text(AT_BS1)
    # The plan has only the lowest bit rate, so the others need rules that it does not call for.
    workload = {"popularity": "known", "qualities": [1, 0, 0], "startup": "1s"}
    written = scenario(
        schemes=["at-bs1.py"],
        caches={"edge": "100%"},
        workload=workload,
        events=[HANDOVER, CROWD],
        run={"pcap": True, "bound": True, "initial_window": 100},
    )
    results = api.run(written, out="out")
    (run,), viewings, seen = results.runs(), by_viewing(results), as_rows(results.viewings())
    assert (run["failed"], run["video"]["mean_stalls"], run["video"]["mean_stall_s"]) == (0, 0, 0)
    assert set(run["served_by"]) == {"edge", "peer"} and results.summary["bound"] is None
    assert run["video"]["viewings"] == len(viewings) == len(seen) > 6

    for rows, one in zip((viewings["at-bs1", number] for number in range(len(seen))), seen, strict=True):
        assert [row["segment"] for row in rows] == list(range(6))
        for row in rows:
            rendition = [400e3, 1e6, 2.5e6].index(row["bitrate_bit_s"])
            assert row["object"] == f"{one['video']}-s{row['segment']}-r{rendition}"
            assert row["bytes"] == row["bitrate_bit_s"] / 16 and row["buffer_s"] <= 1.5
            has_moved = one["cell"] == 0 and one["time_s"] < 1.2 <= row["time_s"]
            assert row["cell"] == (2 if has_moved else one["cell"])
        ends_s = [row["time_s"] + row["complete_ms"] / 1000 for row in rows]
        assert all(row["time_s"] > end_s - 1e-5 for end_s, row in zip(ends_s, rows[1:], strict=False))
        assert one["startup_s"] == pytest.approx(ends_s[1] - one["time_s"], abs=1e-5)
        assert rows[-1]["time_s"] > ends_s[1] + 1 - 1e-5  # it waited for room in the buffer
        assert one["mean_bitrate_bit_s"] == pytest.approx(np.mean([row["bitrate_bit_s"] for row in rows]))
        assert one["switches"] == sum(a["bitrate_bit_s"] != b["bitrate_bit_s"] for a, b in pairwise(rows))
    assert any(rows[0]["cell"] != rows[-1]["cell"] for rows in viewings.values())
    assert np.median(results.rows()["bitrate_bit_s"]) == 2.5e6
    assert run["counters"]["rings"] in [len({time_s // 0.5 for time_s in results.rows()["time_s"]}) - n for n in (0, 1)]
    audit = edgebed("analyze", "out", "--out", "rebuilt.csv")
    assert audit.exit_code == 0 and f"agrees with the packets on all {run['requests']} requests" in audit.output


@pytest.mark.emulation
def test_a_player_stalls_in_a_link_traces_pause_and_loses_nothing_when_its_cache_fails():
    Path("pause.down").write_text("".join(f"{ms}\n" for ms in (*range(1, 1500), *range(4000, 30_000))))
    written = scenario(
        topology={"cells": 1, "t2": "10ms", "access": {"trace_file": "pause.down"}},
        workload={"requests": 1, "length": "4s", "buffer": "1s"},
        events=[{"kind": "cache_fails", "cache": "bs0", "at": "400ms", "lasts": "1s"}],
    )
    results = api.run(written, out="out")
    (seen,), rows = as_rows(results.viewings()), results.rows()
    assert rows["status"] == ["ok"] * 8 and seen["lost_segments"] == 0
    assert seen["stalls"] >= 1 and seen["startup_s"] + seen["stall_s"] > 1.4  # the pause, less a full buffer
    assert not any(2 < at + ms / 1000 < 4 for at, ms in zip(rows["time_s"], rows["complete_ms"], strict=True))


@pytest.mark.emulation
def test_behind_a_slow_backhaul_the_built_in_example_stalls_less_with_caches():
    outcome = edgebed("run", "video", "--out", "out", "--set", "schemes=nocache,cch")
    assert outcome.exit_code == 0, outcome.output
    results = api.Results("out")
    without, cached = (run["video"] for run in results.runs())
    assert without["mean_stalls"] > max(1, 2 * cached["mean_stalls"])
    assert without["mean_stall_s"] > 2 * cached["mean_stall_s"]
    assert without["mean_bitrate_bit_s"] < cached["mean_bitrate_bit_s"]
    assert [run["fidelity"]["verdict"] for run in results.runs()] == ["faithful"] * 2
    # The backhaul carried no more than its 3 Mbit/s.
    rows = [row for row in as_rows(results.rows()) if row["scheme"] == "nocache"]
    span_s = max(row["time_s"] + row["complete_ms"] / 1000 for row in rows)
    assert 1e6 < 8 * results.runs()[0]["backhaul_bytes"] / span_s < 3e6
    assert np.mean(results.viewings()["stall_s"][:16]) == pytest.approx(without["mean_stall_s"], abs=1e-5)
    assert f"{without['mean_stall_s']:.1f}"[:-1] in outcome.output
    page = Path("out/report.html").read_text()
    assert "What viewers got" in page and "stall time of a viewing (s)" in page

    table = list(csv.reader(Path("out/viewings.csv").read_text().splitlines()))
    table[1][6] = ""
    Path("out/viewings.csv").write_text("\n".join(map(",".join, table)))
    assert math.isnan(results.viewings()["startup_s"][0])
    table[2][7] = "long"
    Path("out/viewings.csv").write_text("\n".join(map(",".join, table)))
    with pytest.raises(BadInput, match="line 3: stall_s should be a number"):
        results.viewings()
