"""Users' own schemes, and the Python API."""

import math
import subprocess
import textwrap
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, edgebed, emulate, model, scenario_file, tables, trace_file

import edgebed as api

HEAD = "from edgebed import *\n"
WITH_A_LAMBDA = """
class Mine(Policy):
    def __init__(self, world, node, options):
        super().__init__(world, node, options)
        self.rank = lambda obj: obj
"""
ONE_PART = """
class Mine(Scheme):
    def part(self, node):
        return Piece()
"""
# It uses all that a scheme may: an option's file, a further column, loads, a timer, messages of its own class.
EVERYTHING = """
from collections import Counter
from pathlib import Path
from typing import NamedTuple

class Wish(NamedTuple):
    obj: int

class Takes(Options):
    weights_file: str

class Piece(Part):
    def __init__(self, node, weights):
        self.node, self.weights, self.scores, self.totals = node, weights, Counter(), Counter()
    def on_request(self, request, held, role):
        if self.node != "core":
            self.scores[request.obj] += self.weights[request.extra["genre"]]
    def on_message(self, sender, message, now):
        self.scores[message.obj] += 1
    def on_timer(self, now, loads):
        self.totals.update(rings=1, backhaul=loads["cdn", "core"], access=loads["bs0", "ue0"], at=round(now))
        best = sorted(self.scores, key=lambda obj: (-self.scores[obj], obj))[:3]
        return [Hold(best), *(Send("core", Wish(obj)) for obj in best if self.node != "core")]
    def counters(self):
        return self.totals

class Mine(Scheme):
    takes, period = Takes, 10
    def part(self, node):
        return Piece(node, dict(zip("ab", map(int, Path(self.options.weights_file).read_text().split()))))
    def locate(self, at, obj, holders):
        return Source(min(holders), Role.PEER) if holders else self.upstream(at)
"""


def program(source, name="mine.py"):
    Path(name).write_text(HEAD + textwrap.dedent(source), encoding="utf-8")
    return str(Path(name).absolute())


def everything(pace="sequential"):
    Path("weights.txt").write_text("1 5")
    rows = [(n, n % 3, n * n % 17, "ab"[n % 2]) for n in range(70)]
    return {
        "schemes": [{"file": program(EVERYTHING), "weights_file": str(Path("weights.txt").absolute())}],
        "topology": {"t0": "1ms", "t1": "2ms", "t2": "6ms"},
        "workload": {"file": trace_file(rows, ("time", "cell", "object", "genre")), "extra": ["genre"], "warmup": 25},
        "run": {"pace": pace},
    }


def test_the_timer_rings_each_period_with_the_loads_since_the_last():
    results = model(**everything())
    counters = results.runs["mine"]["counters"]
    # Four caches, at 30, 40, 50 and 60 s. Cell 0 asked 13 times from 20 s up to 60 s.
    assert (counters["rings"], counters["at"], counters["access"]) == (16, 4 * 180, 4 * 13 * 8000)
    assert results.runs["mine"]["scheme_cpu_s"] > 0
    assert {Path(given["file"]).name for given in results.summary["inputs"]} == {"mine.py", "weights.txt", "trace.csv"}
    timed = model(**everything("timed")).runs["mine"]["counters"]
    assert (timed["rings"], timed["access"]) == (counters["rings"], counters["access"])


@pytest.mark.emulation
def test_both_engines_tell_a_scheme_the_same():
    emulated, modelled = emulate(**everything()), model(**everything())
    assert emulated.column("served_by") == modelled.column("served_by")
    assert "peer" in emulated.column("tier")
    for figure in ("counters", "control_messages", "fill_bytes"):
        assert emulated.runs["mine"][figure] == modelled.runs["mine"][figure]


@pytest.mark.emulation
def test_a_slow_timer_holds_no_request_up_and_a_slow_decision_is_reported():
    source = """
    import time
    class Piece(Part):
        rings = 0
        def on_timer(self, now, loads):
            self.rings += 1
            time.sleep(0.45)
        def counters(self):
            return {"rings": self.rings}
    class Slow(Part):
        def on_request(self, request, held, role):
            until = time.thread_time() + 0.02
            while time.thread_time() < until:
                pass
    class Timer(Scheme):
        period = 0.5
        def part(self, node):
            return Piece()
    class Sluggish(Scheme):
        def part(self, node):
            return Slow()
    """
    results = emulate(
        schemes=[{"file": program(source), "name": name} for name in ("timer", "sluggish")],
        topology={"cells": 1},
        workload={"file": trace_file([(n / 10, n) for n in range(23)], ("time", "object"))},
    )
    assert results.runs["timer"]["counters"] == {"rings": 8}
    assert results.median("first_byte_ms", "timer") == results.median("first_byte_ms", "sluggish") == 140
    assert results.runs["sluggish"]["scheme_cpu_s"] >= 23 * 2 * 0.02
    assert results.runs["sluggish"]["fidelity"]["unclocked_scheme_ms"] >= 2 * 20
    assert results.runs["timer"]["fidelity"]["unclocked_scheme_ms"] is None


def in_part(line):
    return f"class Piece(Part):\n    def on_request(self, request, held, role):\n        {line}\n{ONE_PART}"


def in_scheme(head, line):
    return f"class Mine(Scheme):\n    def {head}:\n        {line}\n"


@pytest.mark.parametrize(
    ("source", "status", "line", "said"),
    [
        (in_part("return [Keep(request.obj)]"), 1, 4, "overfilled"),
        (in_part("return [Hold(range(50))]"), 1, 4, "overfilled bs"),
        (in_part("return [Drop(3)]"), 1, 4, "does not keep"),
        (in_part("return [\nDrop(3),\nKeep(request.obj)]"), 1, 5, "does not keep"),
        (in_part("return [Keep(1)] if request.index < 9 else [Drop(1),\nKeep(-1)]"), 1, 5, "does not exist"),
        (in_part("return [Drop(1.0), Keep(2)]"), 1, 4, "not an object"),
        (in_part("return [Keep(7), Hold([1]),\nDrop(7)]"), 1, 5, "does not keep"),
        (in_part("return [Keep(10**6)]"), 1, 4, "does not exist"),
        (in_part("return [Keep('7')]"), 1, 4, "not an object"),
        (in_part("return [Send('bs9', 1)]"), 1, 4, "'bs9', which is not a cache"),
        (in_part("return [Send('core', lambda: 1)]"), 1, 4, "cannot be pickled"),
        (in_part("yield 1 / 0"), 1, 4, "ZeroDivisionError"),
        (in_part("request.extra['genre']"), 1, 4, "workload.extra"),
        (in_part("raise SystemExit"), 1, 4, "SystemExit"),
        (in_part("return True"), 1, 3, "Return a list"),
        ("class Piece(Part):\n    def figures(self): return {1}" + ONE_PART, 1, 3, "is not JSON"),
        (in_scheme("place(self, demand)", "return {'bs0': range(6)}"), 1, 3, "overfilled bs0"),
        (in_scheme("place(self, demand)", "return {'edge': [1]}"), 1, 3, "not a cache"),
        (in_scheme("place(self)", "return {}"), 1, 3, "TypeError"),
        (in_scheme("locate(self, at, obj, holders)", "return Source('moon', Role.PEER)"), 1, 3, "'moon'"),
        (in_scheme("locate(self, at, obj, holders)", "return 'cdn'"), 1, 3, "Return a source"),
        (in_scheme("part(self, node)", "return None"), 1, 3, "edgebed.Part"),
        (in_scheme("__init__(self, world, options)", "pass"), 1, 3, "super().__init__"),
        ("class Mine(Scheme)\n", 2, 2, "SyntaxError"),
        ("import no_such_module\n", 2, 2, "no_such_module"),
    ],
)
def test_a_fault_points_at_its_line(source, status, line, said):
    outcome = edgebed("run", scenario_file(schemes=[program(source)]))
    assert outcome.exit_code == status and "schemes/plugins" not in outcome.output
    assert f"mine.py, line {line}" in outcome.stderr and said in outcome.stderr


@pytest.mark.emulation
def test_a_fault_in_a_daemon_points_at_its_line():
    scenario = scenario_file(schemes=[program(in_part("return [Keep(request.obj)]"))])
    done = subprocess.run([*COMMAND, "run", scenario, "--engine", "emulate"], capture_output=True, text=True)
    assert done.returncode == 1 and "mine.py, line 4, in on_request: the scheme overfilled" in done.stderr


@pytest.mark.parametrize(
    ("source", "table", "said"),
    [
        ("", {}, "defines no scheme"),
        ("class A(Scheme): pass\nclass B(Scheme): pass", {}, "defines A, B"),
        ("class A(Scheme): pass", {"depth": 1}, "schemes[0].depth: unknown key"),
        ("class A(Scheme): pass", {"file": "absent.py"}, "absent.py"),
        (EVERYTHING, {"weights_file": "absent.txt"}, "weights_file: there is no file"),
        (in_scheme("__init__(self, *_)", "raise Unsuited('needs a mesh.')"), {}, "mine needs a mesh"),
    ],
)
def test_a_scheme_that_cannot_start_is_refused(source, table, said):
    outcome = edgebed("run", scenario_file(schemes=[{"file": program(source)} | table]))
    assert outcome.exit_code == 2 and said in outcome.stderr
    assert not Path("results").exists()


def test_set_reaches_the_options_of_a_scheme_that_is_named_by_its_file():
    program("class Takes(Options):\n    depth: int = 1\nclass Mine(Scheme):\n    takes = Takes\n")
    outcome = edgebed("check", scenario_file(), "--set", "schemes=mine.py", "--set", "schemes.mine.depth=7")
    assert "depth = 7" in outcome.stdout


def test_an_installed_packages_scheme_is_found_and_listed(monkeypatch):
    program(in_scheme("place(self, demand)", "return {'core': range(10)}"), "lab_schemes.py")
    Path("lab-1.dist-info").mkdir()
    Path("lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    Path("lab-1.dist-info/entry_points.txt").write_text("[edgebed.schemes]\ntopten = lab_schemes:Mine\n")
    monkeypatch.syspath_prepend(Path.cwd())
    assert set(model(schemes=["topten"]).column("tier")) == {"core", "origin"}
    assert "topten" in edgebed("list").stdout


def test_the_api_runs_a_class_and_keeps_names_as_text():
    class Front(api.Scheme):
        def place(self, demand):
            return {"bs0": np.flatnonzero(np.array(self.world.names) != "7")}

    workload = {"file": Path(trace_file([(0, name) for name in ("007", "=1+1", "7")]))}
    results = api.run(tables(schemes=[Front], workload=workload, caches={"edge": np.int64(2)}), out="out")
    rows = results.rows()
    assert (rows["object"], rows["served_by"]) == (["007", "=1+1", "7"], ["bs0", "bs0", "cdn"])
    assert math.fsum(rows["first_byte_ms"]) == 160 and api.Results("out").runs() == results.runs()
    with pytest.raises(api.BadInput, match=r"caches\.edg"):
        api.run(tables(caches={"edg": 1}))


def test_an_edited_file_is_read_again():
    hits = []
    for count in (0, 10):
        file = program(in_scheme("place(self, demand)", f"return {{'core': range({count})}}"))
        hits.append(api.run(tables(schemes=[file], workload={"warmup": 1})).runs()[0]["hit_ratio"])
    assert hits[0] == 0 < hits[1]


def test_every_public_name_exists():
    assert all(getattr(api, name) is not None for name in api.__all__)


@pytest.mark.emulation
def test_a_policy_that_cannot_pickle_is_refused_before_any_scheme_is_emulated():
    Path("mine.py").write_text(HEAD + WITH_A_LAMBDA)
    file = scenario_file(schemes=["lce:lru", f"lce:{Path('mine.py').absolute()}"], run={"engine": "emulate"})
    outcome = edgebed("run", file, "--out", "out")
    assert outcome.exit_code and "keep no lambda" in outcome.stderr and not Path("out").exists()
