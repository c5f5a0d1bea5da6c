"""A scheme with a part in the controller, as the manual shows it."""

import re

import pytest
from support import ROOT, edgebed, emulate, model, scenario_file, trace_file

MANUAL = re.search(r"```python\n(# central.py\n.*?)```", (ROOT / "docs/guides/own-schemes.md").read_text(), re.S)[1]


@pytest.fixture
def central(tmp_path):
    def written(text=MANUAL):
        (tmp_path / "central.py").write_text(text)
        return [str(tmp_path / "central.py")]

    return written


@pytest.mark.parametrize("engine", [model, pytest.param(emulate, marks=pytest.mark.emulation)])
def test_reports_and_placements_take_their_paths_time(engine, central):
    # A report reaches the controller 20 ms after its request was made, so that of "late" misses the timer at 5 s.
    # The order takes 15 ms and the fill 130 ms. A request takes 5 ms to its station, and may join the fill.
    rows = [(0, "a"), (4.979, "b"), (4.981, "late"), (5.139, "a"), (5.141, "a"), (6, "b"), (7, "late")]
    workload = {"file": trace_file(rows, ("time", "object"))}
    results = engine(schemes=central(), topology={"cells": 1}, caches={"core": 0}, workload=workload)
    assert results.column("tier")[3:] == ["origin", "edge", "edge", "origin"]
    assert results.column("first_byte_ms", kind=float)[3:5] == [11, 10]
    (run,) = results.runs.values()
    assert run["control_messages"] == len(rows) + 1


@pytest.mark.emulation
@pytest.mark.parametrize("pace", ["timed", "sequential"])
def test_both_engines_give_the_same_rows(pace, central):
    scenario = {"schemes": central(), "workload": {"warmup": 300, "requests": 80, "rate": "5/s"}, "run": {"pace": pace}}
    emulated, modelled = emulate(**scenario), model(**scenario)
    assert emulated.rows() == modelled.rows() and modelled.column("tier").count("edge") > 15
    for figure in ("control_messages", "fill_bytes"):
        assert [run[figure] for run in emulated.runs.values()] == [run[figure] for run in modelled.runs.values()]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("self.capacities[cache].fit(obj for obj, _ in counts.most_common())", "range(9)", "overfilled bs0"),
        ("edgebed.Place(cache, ", "edgebed.Hold(", "the controller has no cache"),
        ("def controller(self)", "def _unused(self)", "has no part in the controller"),
    ],
)
def test_a_fault_names_its_line(old, new, said, central):
    outcome = edgebed("run", scenario_file(schemes=central(MANUAL.replace(old, new)), workload={"rate": "5/s"}))
    assert outcome.exit_code == 1 and re.search(rf"central.py, line \d+.*{said}", " ".join(outcome.output.split()))
