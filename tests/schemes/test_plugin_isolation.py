"""A user's parts share nothing, are spelt right, and return."""

import re
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, edgebed, emulate, model, scenario_file

ENGINES = ["model", pytest.param("emulate", marks=pytest.mark.emulation)]
SECOND_HIT = """
import helper
from edgebed import Drop, Keep, Part, Scheme
SEEN = set()

class Door(Part):
    seen_by_all = set()

    def __init__(self, scheme):
        self.scheme, self.given, self.own, self.kept = scheme, scheme.shared, set(), []

    def on_request(self, request, held, role):
        seen = {where}
        if request.obj in seen and request.obj not in self.kept:
            if len(self.kept) == 5:
                yield Drop(self.kept.pop(0))
            self.kept.append(request.obj)
            yield Keep(request.obj)
        seen.add(request.obj)

class Mine(Scheme):
    def __init__(self, world, options):
        super().__init__(world, options)
        self.shared = set()

    def part(self, node):
        return Door(self)
"""
SHARED = ["self.given", "self.scheme.shared", "SEEN", "self.seen_by_all", "Door.seen_by_all", "helper.SEEN"]


def program(source, name="mine"):
    Path(f"{name}.py").write_text(source)
    return str(Path(f"{name}.py").absolute())


@pytest.mark.parametrize("run", [model, pytest.param(emulate, marks=pytest.mark.emulation)])
def test_parts_that_share_an_object_each_get_their_own_copy(run):
    program("SEEN = set()", "a_helper")
    source = SECOND_HIT.replace("import helper", "import a_helper as helper")
    schemes = [program(source.format(where=where), f"s{n}") for n, where in enumerate(["self.own", *SHARED])]
    results = run(schemes=schemes, workload={"warmup": 40, "requests": 40}, run={"pace": "sequential"})
    private = results.column("served_by", "s0")
    assert set(private) > {"cdn"} and all(results.column("served_by", label) == private for label in results.runs)


def test_what_place_writes_into_the_scheme_still_reaches_the_parts():
    source = SECOND_HIT.replace("import helper", "").format(where="self.scheme.shared")
    source += "\n    def place(self, demand):\n        self.shared.update(range(60))\n        return {}\n"
    tiers = model(
        schemes=[program(source)],
        workload={"objects": 1, "popularity": "known", "requests": 9},
        topology={"cells": 1},
        run={"pace": "sequential"},
    ).column("tier")
    assert tiers == ["origin"] + ["edge"] * 8


def with_member(base, member):
    classes = {"Part": "class P(Part):\n    pass\n", "Scheme": "class S(Scheme):\n    pass\n"}
    classes[base] = classes[base].replace("pass", member)
    return program("from edgebed import Part, Scheme\n" + "".join(classes.values()))


@pytest.mark.parametrize(
    ("base", "member", "said"),
    [
        ("Part", "def on_reponse(self, request, path): pass", "line 3, in on_reponse: .*Did you mean on_response"),
        ("Part", "def onRequest(self, *_): pass", "Did you mean on_request"),
        ("Part", "def counter(self): pass", "Did you mean counters"),
        ("Part", "period = 5", "period belongs to a Scheme"),
        ("Scheme", "def locat(self, *_): pass", "Did you mean locate"),
        ("Scheme", "perod = 5", "Did you mean period"),
        ("Scheme", "def on_request(self, *_): pass", "on_request belongs to a Part"),
    ],
)
def test_a_misspelt_hook_is_refused_with_the_nearest(base, member, said):
    outcome = edgebed("check", scenario_file(schemes=[with_member(base, member)]))
    assert outcome.exit_code == 2 and re.search(said, outcome.stderr), outcome.output


def test_a_helper_that_the_code_calls_may_have_any_name():
    member = "def on_hit(self): pass\n    def on_request(self, *_): return self.on_hit()"
    assert edgebed("check", scenario_file(schemes=[with_member("Part", member)])).exit_code == 0


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("hang", ["while request.index == 5: pass", "if request.index == 5: time.sleep(1000)"])
def test_a_scheme_that_hangs_ends_the_run_and_names_the_cache_and_the_line(engine, hang):
    source = f"""import time, edgebed
class P(edgebed.Part):
    def on_request(self, request, held, role):
        {hang}
class Loop(edgebed.Scheme):
    def part(self, node): return P()
"""
    scenario = scenario_file(schemes=[program(source)], topology={"cells": 1}, run={"scheme_timeout": "1s"})
    done = subprocess.run([*COMMAND, "run", scenario, "--engine", engine], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "mine.py, line 4, in on_request" in done.stderr, done.stderr
    assert "has not returned for 1 s at bs0" in done.stderr
