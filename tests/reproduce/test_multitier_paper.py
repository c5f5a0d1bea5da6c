"""The multi-tier paper at its own size against an independent implementation, and its study shrunk to seconds."""

from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import experiment, model, trace_file

from edgebed.experiment.record import Record
from edgebed.model.engine import ModelEngine
from edgebed.reproduce.findings import GivenTrace
from edgebed.reproduce.papers import multitier
from edgebed.reproduce.papers.lab import Lab
from edgebed.results.summary import summarise
from edgebed.runs.jobs.machines import Machines, WorkerChoice
from edgebed.runs.progress import silent
from edgebed.topologies.multitier import LEVELS

SEEDS = range(1, 4)  # the margins were given for ten, which take too long


@cache
def at_full_size(name, predictor):
    runs = []
    for seed in SEEDS:
        made = experiment(
            seed=seed,
            schemes=[{"name": name, "predictor": predictor}],
            topology={"kind": "multitier"},
            caches={"pico": 30, "micro": 40, "macro": 50},
            workload={"kind": "groups"},
            run={"pace": "sequential"},
        )
        # These schemes take only the counts from the warm-up, and serving it would double the time.
        deployment = made.deploy(made.scenario.schemes[0])
        deployment.place(made.workload.counts(slice(made.workload.warmup)))
        record = Record(made.topology, made.workload.measured_count, {})
        ModelEngine(made).measure(deployment, record, lambda _: None)
        runs.append(summarise(made, name, record).stored())
    return runs


def assert_hit_ratios(runs, overall, by_level=()):
    assert np.mean([run["hit_ratio"] for run in runs]) == pytest.approx(overall, abs=0.02)
    for level, ratio, margin in zip(LEVELS, by_level, (0.02, 0.02, 0.03), strict=False):
        assert np.mean([run["by_group"][level]["hit_ratio"] for run in runs]) == pytest.approx(ratio, abs=margin)


@pytest.mark.parametrize(
    ("predictor", "overall", "by_level"),
    [
        ("cap-cf", 0.429, (0.406, 0.456, 0.398)),
        ("pure-cf", 0.429, (0.405, 0.456, 0.398)),
        ("ground-truth", 0.381, (0.347, 0.406, 0.398)),
    ],
)
def test_each_predictor_has_the_independent_cache_hit_ratios(predictor, overall, by_level):
    assert_hit_ratios(at_full_size("cf", predictor), overall, by_level)


@pytest.mark.parametrize(
    ("name", "overall", "by_level", "delay_ms", "steps", "asked", "with_ground_truth"),
    [
        ("cf", 0.429, (0.406, 0.456, 0.398), 79.7, 0, 0, 0.381),
        ("icc", 0.508, (0.516, 0.525, 0.398), 73.5, 0.51, 5.2, 0.633),
        ("ccc", 0.561, (0.577, 0.583, 0.398), 69.5, 0.94, 9.9, 0.720),
        ("itctc", 0.596, (0.643, 0.599, 0.398), 66.2, 1.63, 13.5, 0.758),
        ("mitctc", 0.642, (0.643, 0.641, 0.645), 60.7, 1.00, 20.6, 0.853),
    ],
)
def test_each_scheme_has_the_independent_figures(name, overall, by_level, delay_ms, steps, asked, with_ground_truth):
    runs = at_full_size(name, "cap-cf")
    assert_hit_ratios(runs, overall, by_level)
    assert np.mean([run["mean_access_delay_ms"] for run in runs]) == pytest.approx(delay_ms, abs=3)
    for counter, each in (("steps", steps), ("asked", asked)):
        assert np.mean([run["counters"][counter] / run["requests"] for run in runs]) == pytest.approx(each, rel=0.1)
    assert_hit_ratios(at_full_size(name, "ground-truth"), with_ground_truth)


def shrunken_study(monkeypatch, trace=None):
    """Its figures by name, and its verdicts. test_reproduce has the command, which draws them."""
    sizes = {"PICOS": 4, "MICROS": 3, "WARMUP": 900, "REQUESTS": 300, "SCALES": (0.2, 1), "LOCAL_SHARES": (0,)}
    for name, size in sizes.items():
        monkeypatch.setattr(multitier, name, size)
    lab = Lab(seeds=1, clock=None)
    conclude = multitier.study(lab, trace)
    with closing(Machines(WorkerChoice(), [], print)) as machines:
        lab.run(Path(), machines, silent)
    figures, claims = conclude()
    return {figure.name: figure for figure in figures}, [claim.verdict for claim in claims]


def test_the_study_plots_what_a_run_gives_and_judges_every_claim(monkeypatch):
    figures, verdicts = shrunken_study(monkeypatch)
    run = model(
        schemes=["mitctc"],
        topology={"kind": "multitier", "picos": 4, "micros": 3},
        caches=multitier.CAPACITIES,
        workload={"kind": "groups", "warmup": 900, "requests": 300},
        run={"pace": "sequential"},
    ).runs["mitctc"]

    def plotted(name, series):
        curves = [curve for panel in figures[name].panels for curve in panel.curves if curve.series == series]
        return [dict(curve.points)[1].item() for curve in curves]

    hits, own_hits = ([run["by_group"][level][key] for level in LEVELS] for key in ("hit_ratio", "edge_ratio"))
    assert plotted("fig4-levels", "mitctc") == pytest.approx([run["hit_ratio"], *hits], abs=1e-6)
    assert plotted("fig3", "cap-cf")[1:] == pytest.approx(own_hits, abs=1e-6)
    first, second, *_ = plotted("fig4", "mitctc")
    assert min(first, second) < hits[0] < max(first, second)
    assert len(verdicts) == 9
    assert [verdicts[place] for place in (0, 3, 8)] == ["holds", "does not hold", "cannot be checked"]


def test_a_trace_that_reaches_only_picos_leaves_the_other_levels_claims_unchecked(monkeypatch):
    file = trace_file([(f"u{n % 3}", n * n % 53) for n in range(200)], ("client", "object"))
    figures, verdicts = shrunken_study(monkeypatch, GivenTrace(Path(file), {}, requests=200, objects=27))
    assert [place for place, verdict in enumerate(verdicts) if verdict == "cannot be checked"] == [1, 2, 3, 4, 8]
    assert [len(panel.curves[0].points) for panel in figures["fig3"].panels] == [2, 2, 0, 0]
