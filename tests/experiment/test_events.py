import subprocess
from itertools import groupby
from pathlib import Path
from statistics import median

import pytest
import tomli_w
from support import COMMAND, Results, edgebed, model, tables, trace_file

from edgebed.emulation.phases import PhaseCorrector
from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import NO_ANSWER, Hop, Lookup
from edgebed.experiment.messages import Measurement
from edgebed.experiment.record import Record, Traffic
from edgebed.results.fidelity import judge
from edgebed.scenarios.settings.reader import load
from edgebed.scenarios.settings.schema import Scenario

EMULATE = {"engine": "emulate"}
FAILS = {"kind": "cache_fails", "at": "0.2s", "cache": "bs1"}
DOWN = {"kind": "link_down", "at": "0.2s", "between": ["bs0", "core"]}
CHANGES = DOWN | {"kind": "link_changes", "rtt": "80ms"}
HANDOVER = {"kind": "handover", "at": "0.3s", "from_cell": 0, "to_cell": 2}
CROWD = {"kind": "flash_crowd", "at": "0.3s", "lasts": "0.2s", "rate": "500/s"}
HETNET = {"topology": {"kind": "hetnet", "ues": 4}, "schemes": ["lce:lru"]}


def written(events, **changes):
    Path("mine.toml").write_text(tomli_w.dumps(tables(**changes) | {"events": events}))
    return Path("mine.toml")


def modelled(events, out="out", **changes):
    outcome = edgebed("run", written(events, **changes), "--out", out)
    assert outcome.exit_code == 0, outcome.output
    return Results(out)


def during(rows, start_s, end_s):
    return [row for row in rows if start_s <= float(row["time_s"]) < end_s]


@pytest.mark.parametrize(
    ("event", "changes", "said"),
    [
        (DOWN, {}, "events[0]: a link_down with no way around it, or with control_delay does not go with the model"),
        (DOWN, {}, "Remove it, or use --engine emulate."),
        (CHANGES, {"run": {"transfers": "ideal"}}, 'Remove it, or write transfers = "tcp".'),
        (CROWD, {"run": {"external_controller": "6653"}}, "run.external_controller: external_controller does not"),
        (
            CROWD,
            {"topology": {"access": {"trace_file": "one.down"}}, "run": {"pace": "sequential"}},
            "topology.access.trace_file: a link's trace",
        ),
        (FAILS, {"run": EMULATE | {"pace": "sequential"}}, 'does not go with pace = "sequential" (run.pace)'),
        (FAILS | {"cache": "bs3"}, {"run": EMULATE}, "events[0].cache: 'bs3' is no cache"),
        (DOWN | {"between": ["bs0", "bs1"]}, {"run": EMULATE}, "no link joins bs0 to 'bs1'"),
        (DOWN | {"between": ["bs0", "ue0"]}, {"run": EMULATE, "topology": {"radio": {}}}, "topology.radio sets this"),
        (DOWN | {"kind": "link_changes"}, {}, "events[0]: changes nothing"),
        (FAILS | {"kind": "cache_fail"}, {}, "Did you mean 'cache_fails'?"),
        ({"at": "1s"}, {}, "events[0].kind: is missing"),
        (HANDOVER | {"at": 3}, {}, "events[0].at: 3 has no unit"),
        (HANDOVER | {"at": "1h"}, {}, "events[0].at: is after the last request"),
        (HANDOVER | {"to_cell": 3}, {}, "events[0].to_cell: no users are in cell 3"),
        (HANDOVER | {"lasts": "1us"}, {}, "events[0]: moves no request"),
        (HANDOVER, HETNET, "events[0]: a handover does not go with a hetnet"),
        (CROWD | {"objects": 61}, {}, "events[0].objects: is more than the workload's 60"),
        (CROWD | {"lasts": "1h"}, {}, "events[0]: adds over 1,000,000 requests"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(event, changes, said):
    Path("one.down").write_text("1\n")
    outcome = edgebed("check", written([event], **changes))
    assert outcome.exit_code == 2 and said in " ".join(outcome.output.split())


def test_the_shell_refuses_events():
    outcome = edgebed("shell", written([CROWD]), "--exec", "ue0 true")
    assert outcome.exit_code == 2 and "events: an event does not go with edgebed shell" in outcome.output


def test_events_are_written_back_and_reached_by_set():
    scenario = load(written([FAILS, DOWN, CHANGES, HANDOVER, CROWD]), {"events[2].rtt": "1s"})
    assert scenario.events[2].rtt == 1000
    assert Scenario.read(scenario.tables()).events == scenario.events


def test_a_handover_moves_a_cells_requests_for_as_long_as_it_lasts():
    plain, moved = modelled([], "plain").rows(), modelled([HANDOVER | {"lasts": "0.4s"}]).rows()
    away = {row["index"] for row in during(plain, 0.3, 0.7) if row["cell"] == "0"}
    assert away and [row["cell"] for row in moved] == ["2" if row["index"] in away else row["cell"] for row in plain]
    assert {row["served_by"] for row in moved if row["index"] in away and row["tier"] == "edge"} == {"bs2"}


def test_a_share_of_named_users_moves_whole_users():
    trace = trace_file([(turn / 100, f"u{turn % 12}", "a") for turn in range(120)], ("time", "client", "object"))
    rows = during(modelled([HANDOVER | {"share": "50%"}], workload={"file": trace}).rows(), 0.3, 2)
    users = {row["client"] for row in model(workload={"file": trace}).rows() if row["cell"] == "0"}
    cells = [{row["cell"] for row in rows if row["client"] == user} for user in users]
    assert sorted(map(sorted, cells)) == [["0"], ["0"], ["2"], ["2"]]


def test_a_flash_crowd_adds_requests_for_cold_objects_and_the_report_marks_it():
    plain = modelled([], "plain").rows()
    crowded = modelled([CROWD | {"objects": 2, "cell": 1}], run={"report": True, "bound": True})
    usual = {(row["time_s"], row["object"]) for row in plain}
    added = [row for row in crowded.rows() if (row["time_s"], row["object"]) not in usual]
    assert len(crowded.rows()) - len(plain) == len(added) == len(during(added, 0.3, 0.5)) == pytest.approx(100, abs=35)
    assert {row["cell"] for row in added} == {"1"}
    wanted = {row["object"] for row in added}
    assert len(wanted) == 2 and wanted.isdisjoint(row["object"] for row in during(plain, 0, 0.3))
    assert crowded.summary["bound"] is None
    page = Path("out/report.html").read_text()
    assert "A flash crowd in cell 1 asks for 2 cold objects at 500/s" in page
    assert page.count("stroke-dasharray: 2.4,1.6") == 2  # its line, on both time plots


def test_a_handover_and_a_crowd_keep_each_layered_download_whole():
    videos = {"kind": "layered", "videos": 30, "layers": ["6kB", "5kB", "4kB"], "requests": 100, "rate": "100/s"}
    plain = modelled([], out="plain", workload=videos).rows()
    rows = modelled([HANDOVER | {"share": "50%"}, CROWD | {"cell": 1, "objects": 2}], workload=videos).rows()
    downloads = [list(layers) for _, layers in groupby(rows, lambda row: row["download"])]
    assert [int(layers[0]["download"]) for layers in downloads] == list(range(len(downloads)))
    assert len(downloads) == pytest.approx(100 + 0.2 * 500, abs=30)
    for layers in downloads:
        video = layers[0]["object"].removesuffix("-l0")
        assert [row["object"] for row in layers] == [f"{video}-l{layer}" for layer in range(len(layers))]
        assert len({row["cell"] for row in layers}) == 1
    stayed, were_there = ({row["time_s"] for row in during(run, 0.3, 9) if row["cell"] == "0"} for run in (rows, plain))
    assert len(stayed) == pytest.approx(len(were_there) / 2, abs=1)


MISS = (Hop("bs0", Lookup.FETCH), Hop("core", Lookup.FETCH))
SILENT_PEER = (MISS[0], Hop("core", Lookup.FETCH, NO_ANSWER))


def noted(event, hops, phases, first_byte_ms=0.0, failure=None):
    """Beside one request that took just what it should."""
    experiment = Experiment.build(Scenario.read(tables(run=EMULATE | {"clock": "real"}) | {"events": [event]}))
    topology = experiment.topology
    record = Record(topology, 2)
    record.traffic = Traffic()
    record.served(1, 0, (Hop("bs0", Lookup.HIT),), 10, 10)
    record.failed(0, failure) if failure else record.served(0, 0, hops, first_byte_ms, first_byte_ms)
    PhaseCorrector(topology, record).note(Measurement(0, 0, 0, 0, 0, hops, failure, None, phases=phases), 0)
    return record.routes[record.route[0]].expected_ms, judge(experiment, record).verdict


def test_a_request_is_judged_by_the_network_that_it_met():
    assert noted(CHANGES, MISS, (1, 1, 1), 190) == (190, "faithful")
    assert noted(CHANGES, MISS, (1, 1, 1), 140) == (190, "degraded")
    assert noted(CHANGES, MISS, (0, 0, 1), 165) == (140, "faithful")
    assert noted(CHANGES | {"between": ["bs1", "core"]}, MISS, (0, 0, 1), 165) == (140, "degraded")
    assert noted(DOWN, MISS, (1, 1, 1), 1140) == (140, "faithful")
    assert noted(FAILS, SILENT_PEER, (0, 1, 1), 900) == (170, "faithful")
    assert noted(FAILS, SILENT_PEER, (0, 0, 0), 900) == (140, "degraded")


def test_only_a_failure_that_an_event_explains_is_not_the_testbeds():
    assert noted(DOWN, (), (1, 1, 1), failure="timeout")[1] == "faithful"
    assert noted(DOWN | {"between": ["bs1", "core"]}, (), (1, 1, 1), failure="timeout")[1] == "degraded"


BOTH_ENGINES = pytest.mark.parametrize("engine", ["model", pytest.param("emulate", marks=pytest.mark.emulation)])


def run_in(engine, events, **changes):
    command = [*COMMAND, "run", written(events, **changes), "--engine", engine, "--out", "out"]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert outcome.returncode == 0, outcome.stderr
    results = Results("out")
    assert set(results.column("status")) == {"ok"}
    return results


def errors_ms(rows):
    return [float(row["first_byte_ms"]) - float(row["expected_ms"]) for row in rows if row["joined"] == "0"]


@BOTH_ENGINES
def test_requests_go_around_a_dead_cache_and_a_broken_link_and_follow_a_handover(engine):
    """Each of three stations in a ring holds the object that the next one's users ask for."""
    Path("next.py").write_text(
        "from edgebed import Role, Scheme, Source\n"
        "class Next(Scheme):\n"
        "    def place(self, demand):\n"
        "        return {f'bs{n}': [self.world.names.index(name)] for n, name in enumerate('bca')}\n"
        "    def locate(self, at, obj, holders):\n"
        "        return Source(min(holders), Role.PEER) if holders else self.upstream(at)\n"
    )
    asked = [(turn / 30, turn % 3, "abc"[turn % 3]) for turn in range(180)]
    asked += [(3.05, 1, "c"), (3.55, 1, "c")]
    file = str(Path("next.py").absolute())
    results = run_in(
        engine,
        [
            {"kind": "cache_fails", "at": "0.5s", "lasts": "1.7s", "cache": "bs1"},
            {"kind": "link_down", "at": "2s", "between": ["bs0", "bs2"]},
            {"kind": "link_changes", "at": "2s", "between": ["bs0", "bs1"], "rtt": "150ms"},
            {"kind": "handover", "at": "5s", "from_cell": 2, "to_cell": 1},
        ],
        schemes=[{"file": file, "label": "first"}, {"file": file, "label": "second"}],
        topology={"kind": "mesh", "cells": 3, "t0": "10ms", "t1": "20ms", "t2": "60ms"},
        caches={"edge": 1},
        workload={"file": trace_file(sorted(asked), ("time", "cell", "object"))},
    )
    for label, run in results.runs.items():
        rows = results.rows(label)

        def ways(cell, obj, start_s, end_s, rows=rows):
            own = [row for row in during(rows, start_s, end_s) if (row["cell"], row["object"]) == (str(cell), obj)]
            assert abs(median(errors_ms(own))) < 0.01
            return {(row["served_by"], float(row["expected_ms"])) for row in own}

        assert ways(0, "a", 0, 0.5) == {("bs2", 30)}  # the second scheme too finds the network undisturbed
        assert ways(2, "c", 0, 0.3) == {("bs1", 30)}
        assert ways(2, "c", 1.5, 2) == {("cdn", 70)}  # with no detour to the dead peer
        assert ways(1, "b", 1.5, 2) == {("cdn", 80)}  # its own users find it dead first
        assert ways(2, "c", 2.5, 3) == {("cdn", 70)}  # it is back, and empty
        assert ways(2, "c", 4, 5) == {("bs1", 30)}  # its copy has passed through it again
        assert ways(0, "a", 3, 5) == {("bs2", 180)}  # by way of bs1
        assert ways(1, "c", 5, 6) == {("bs1", 10)}
        assert run["slowest_reaction_ms"] == (0 if engine == "emulate" else None)


@BOTH_ENGINES
def test_delayed_news_of_a_copy_and_of_its_eviction_leave_rules_stale(engine):
    """bs0 has a from 0.1 s to 1.5 s. Its news takes 0.5 s to the controller at bs2, and a rule 0.5 s more to bs1."""
    asked = [(0, 0, "a"), (0.6, 1, "a"), (1.5, 0, "b"), (2, 1, "a"), (2.6, 2, "a")]
    Path("peers.py").write_text(
        "from edgebed import Drop, Keep, Part, Role, Scheme, Source\n"
        "class Last(Part):\n"
        "    kept = ()\n"
        "    def on_request(self, request, held, role):\n"
        "        former, self.kept = self.kept, [request.obj]\n"
        "        return [*map(Drop, former), Keep(request.obj)] if former != self.kept else []\n"
        "class Peers(Scheme):\n"
        "    def part(self, node): return Last() if node == 'bs0' else Part()\n"
        "    def upstream(self, at): return Source('cdn', Role.RELAY)\n"
        "    def locate(self, at, obj, holders): return Source('bs0', Role.PEER) if holders else self.upstream(at)\n"
    )
    results = run_in(
        engine,
        [],
        schemes=[str(Path("peers.py").absolute())],
        topology={"kind": "mesh", "cells": 3, "links": [[0, 2], [1, 2]], "t1": "1s", "t2": "100ms"},
        caches={"edge": 1},
        workload={"file": trace_file(asked, ("time", "cell", "object"))},
        run={"control_delay": True},
    )
    # The second request is too early for the rule, the fourth is misled by it, and by the last it is gone.
    assert results.column("expected_ms", kind=float) == [120, 120, 120, 2120, 120]
    assert (results.runs["peers"]["misled_fetches"], results.runs["peers"]["controller_updates"]) == (1, 3)
