"""Runs edgebed as a user would, and reads what it wrote."""

import csv
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from itertools import cycle
from pathlib import Path

import pytest
import tomli_w
from typer.testing import CliRunner

from edgebed.cli.commands import app
from edgebed.experiment.build import Experiment
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.listing import whole_names
from edgebed.schemes.policies import POLICIES

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "data" / "cases"
COMMAND = [sys.executable, "-m", "edgebed"]


def shared(name):
    """Return a real file that docs/internals/tested.md lists.

    A clone has none, but where their folder exists CI needs every one.
    """
    folder = ROOT.parent / "shared"
    if not folder.exists():
        pytest.skip("needs the real traces and networks that docs/internals/tested.md lists")
    if not (folder / name).exists():
        lacks(f"../shared/{name} is absent. docs/internals/tested.md says where it comes from")
    return folder / name


def worked_case(name):
    """Of a paper, small enough to check by hand."""
    return json.loads((ROOT / "tests" / "data" / "worked" / f"{name}.json").read_text())


def schemes_for_a_tree(pairs=True):
    """Each strategy and each policy comes once. test_hetnet_emulation.py has those that need a hetnet.

    nginx runs in one engine, and on one clock. prefetch needs viewers.
    """
    whole = [name for name in whole_names() if name not in ("lvc", "lvc-noupn", "randomcache", "nginx", "prefetch")]
    online = [policy for policy in POLICIES if policy != "belady"]
    return whole + ([*map(":".join, zip(cycle(STRATEGIES), online)), "lce:belady"] if pairs else [])


def lacks(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require(program):
    if not shutil.which(program):
        lacks(f"needs {program}, which scripts/test.sh installs when it runs as root")


def tables(schemes=("cch",), seed=1, **changes):
    """A small scenario. A keyword updates the table of that name, and None removes a key. A kind starts afresh."""
    base = {
        "topology": {"cells": 3, "t0": "10ms", "t1": "30ms", "t2": "100ms"},
        "caches": {"edge": 5, "core": 10},
        "workload": {"objects": 60, "warmup": 0, "requests": 100},
        "run": {"engine": "model", "bound": False, "report": False},
    }
    if "kind" in changes.get("topology", {}):
        base["topology"], base["caches"] = {}, {}
    if "kind" in changes.get("workload", {}):
        base["workload"] = {} if changes["workload"]["kind"] == "groups" else {"warmup": 0}
    elif "file" in changes.get("workload", {}):
        base["workload"] = {"kind": "trace"}
    merged = {name: table | changes.get(name, {}) for name, table in base.items()}
    kept = {name: {key: value for key, value in table.items() if value is not None} for name, table in merged.items()}
    return {"seed": seed, "schemes": list(schemes), **kept}


def experiment(**changes):
    return Experiment.build(Scenario.read(tables(**changes)))


def scenario_file(**changes):
    path = Path(tempfile.mkdtemp(dir="."), "mine.toml").absolute()
    path.write_text(tomli_w.dumps(tables(**changes)), encoding="utf-8")
    return path


def trace_file(rows, header=("cell", "object")):
    path = Path(tempfile.mkdtemp(dir="."), "trace.csv").absolute()
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return str(path)


def edgebed(*arguments):
    """In this process, which is quick."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


class Results:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.summary = json.loads((self.folder / "summary.json").read_text())
        self.runs = {run["scheme"]: run for run in self.summary["runs"]}

    def rows(self, scheme=None):
        with (self.folder / "requests.csv").open(encoding="utf-8", newline="") as file:
            return [row for row in csv.DictReader(file) if scheme in (None, row["scheme"])]

    def column(self, name, scheme=None, kind=str):
        return [kind(row[name]) for row in self.rows(scheme)]

    def median(self, name, scheme=None):
        return statistics.median(self.column(name, scheme, float))

    def mean_ms(self, scheme):
        return self.runs[scheme]["mean_access_delay_ms"]


def model(**changes):
    path = scenario_file(**changes)
    outcome = edgebed("run", path, "--out", path.parent / "out")
    assert outcome.exit_code == 0, outcome.output
    return Results(path.parent / "out")


def emulate(**changes):
    path = scenario_file(**changes)
    command = [*COMMAND, "run", path, "--engine", "emulate", "--out", path.parent / "out"]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert outcome.returncode == 0, outcome.stderr
    results = Results(path.parent / "out")
    assert set(results.column("status")) == {"ok"}
    return results


def run_case(name, *options):
    """A scenario of tests/data/cases, a built-in one or a file, with no page."""
    case, out = CASES / f"{name}.toml", Path(tempfile.mkdtemp(dir="."), "out")
    command = [*COMMAND, "run", case if case.exists() else name, "--out", out, "--set", "run.report=false", *options]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert outcome.returncode == 0, outcome.stderr
    results = Results(out)
    results.said = " ".join((outcome.stdout + outcome.stderr).split())
    return results


def asked_for(workload):
    """The name of each request's object."""
    return [workload.object_names[obj] for obj in workload.objects]


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
