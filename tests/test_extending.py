"""A new workload, topology or column is one file and its registration, as docs/internals/architecture.md shows them."""

import re
from importlib import import_module
from pathlib import Path

import pytest
from support import ROOT, Results, edgebed, model, scenario_file

from edgebed import topologies, workloads
from edgebed.results import columns

GUIDE = ROOT / "docs/internals/architecture.md"


@pytest.fixture
def from_guide(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)

    def module(name):
        (code,) = re.findall(rf"```python\n(# \S*/{name}\.py\n.*?)```", GUIDE.read_text(), re.S)
        Path(f"{name}.py").write_text(code)
        return import_module(name)

    return module


@pytest.mark.emulation
def test_a_closed_loop_workload(from_guide, monkeypatch):
    monkeypatch.setitem(workloads.KINDS, "browsing", from_guide("browsing").Browsing)
    scenario = scenario_file(schemes=["nocache"], workload={"kind": "browsing", "requests": 4, "think": "1s"})
    outcome = edgebed("run", scenario, "--engine", "emulate", "--out", "out")
    assert outcome.exit_code == 0, outcome.output
    assert Results("out").column("time_s", kind=float) == [0, 1.14, 2.28, 3.42]  # each answer takes 140 ms
    assert edgebed("run", scenario, "--engine", "model", "--out", "modelled").exit_code == 0
    assert Results("modelled").column("time_s", kind=float) == [0, 1.14, 2.28, 3.42]


def test_a_topology(from_guide, monkeypatch):
    monkeypatch.setitem(topologies.KINDS, "chain", from_guide("chain").Chain)
    results = model(schemes=["lce:lru"], topology={"kind": "chain", "length": 3}, caches={"core": 5})
    assert set(zip(results.column("served_by"), results.column("expected_ms", kind=float), strict=True)) >= {
        ("core0", 20),
        ("cdn", 50),
    }


def test_a_column(from_guide, monkeypatch):
    monkeypatch.setattr(columns, "COLUMNS", [*columns.COLUMNS, from_guide("link_count").LINK_COUNT])
    results = model(schemes=["lce:lru"])
    assert set(zip(results.column("tier"), results.column("links"), strict=True)) == {
        ("edge", "0"),
        ("core", "1"),
        ("origin", "2"),
    }
