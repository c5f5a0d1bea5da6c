"""A scheme knows only what it has seen."""

from pathlib import Path
from random import Random

import numpy as np
import pytest
from support import asked_for, edgebed, experiment, model, scenario_file, schemes_for_a_tree, trace_file

from edgebed.model.engine import warmed_up

SEQUENTIAL = {"pace": "sequential", "rows": False}
PLACING = ["uhpcd", "lcc", "femtox", "edgenc", "edgecp", "exmpc", "hrchnc", "cf"]
HETNET = {"topology": {"kind": "hetnet", "ues": 3}, "caches": {"edge": "100GB", "ue": "5GB"}}
BY_ID_OR_NAME = """
from edgebed import Options, Scheme

class Takes(Options):
    by: str = "id"

class Guess(Scheme):
    takes = Takes

    def place(self, demand):
        names = self.world.names
        key = {"id": int, "name": lambda obj: (len(names[obj]), names[obj])}[self.options.by]
        return {"core": sorted(range(len(names)), key=key)[:20]}
"""


def test_the_same_requests_give_the_same_hits_as_zipf_as_a_trace_and_under_other_names():
    scenario = {"topology": {"cells": 7}, "caches": {"edge": 200, "core": 1000}, "run": SEQUENTIAL}
    zipf = {"objects": 20_000, "warmup": 5000, "requests": 5000}
    workload = experiment(workload=zipf, **scenario).workload
    rows = list(zip(workload.cells.tolist(), asked_for(workload), strict=True))
    renaming = dict(zip(workload.object_names, Random(1).sample(range(10**6), 20_000), strict=True))
    traces = (rows, [(cell, renaming[name]) for cell, name in rows])
    schemes = [name for name in schemes_for_a_tree() if not name.startswith("hash")]  # its table is drawn by id
    hits = [
        {name: run["hit_ratio"] for name, run in model(schemes=schemes, workload=keys, **scenario).runs.items()}
        for keys in (zipf, *({"file": trace_file(trace), "warmup": 5000} for trace in traces))
    ]
    assert hits[0] == hits[1] == hits[2]
    assert hits[0]["lcc"] < 0.42 and hits[0]["uhpcd"] < 0.5  # 45.8% and 52.4% where an id is a rank


@pytest.mark.parametrize("kind", ["zipf", "folder", "trace"])
def test_neither_ids_nor_names_tell_a_users_scheme_what_is_popular(kind):
    Path("guess.py").write_text(BY_ID_OR_NAME)
    workload = {"objects": 1000, "alpha": 1.2, "requests": 3000}
    if kind == "folder":
        Path("files").mkdir()
        for number in range(1000):
            Path(f"files/{number:04}").write_text("x")
        workload = {"kind": "folder", "folder": str(Path("files").absolute()), "alpha": 1.2}
    elif kind == "trace":
        rows = [(0, name) for name in asked_for(experiment(workload=workload).workload)]
        assert edgebed("trace", trace_file(rows), "--anonymise", "copy.csv").exit_code == 0
        workload = {"file": str(Path("copy.csv").absolute())}
    schemes = [{"file": str(Path("guess.py").absolute()), "label": by, "by": by} for by in ("id", "name")]
    runs = [model(schemes=schemes, caches={"core": 20}, workload=workload, seed=seed).runs for seed in range(5)]
    for by in ("id", "name"):  # the top 20 have 66%
        assert np.median([own[by]["hit_ratio"] for own in runs]) < 0.2


@pytest.mark.parametrize(
    ("keys", "stride"), [({"kind": "layered", "popularity": "learned", "videos": 50}, 5), ({"kind": "video"}, 90)]
)
def test_a_videos_number_hides_its_rank_and_its_parts_stay_in_order(keys, stride):
    built = experiment(schemes=["lce:lru"], workload=keys, run={"engine": "emulate"})
    told, names = built.scheme(built.scenario.schemes[0]).world.names, built.workload.object_names
    assert [name.partition("-")[2] for name in told] == [name.partition("-")[2] for name in names]
    assert len({name.partition("-")[0] for name in names[:stride]}) == 1
    ranks = [int(name.partition("-")[0][1:]) for name in names[::stride]]
    assert abs(np.corrcoef(ranks, range(50))[0, 1]) < 0.4 and told[0].startswith("v0-")


@pytest.mark.parametrize("scheme", [*PLACING, "octopus", "cch", "p2phybrid", "mitctc", "lvc", "lvc-noupn"])
def test_a_learner_places_no_object_that_it_never_saw(scheme):
    scenario = {"caches": {"edge": 50, "core": 100}, "workload": {"objects": 1000, "warmup": 20}}
    if scheme.startswith("lvc"):
        scenario = HETNET | {"workload": {"kind": "layered", "videos": 100, "warmup": 8, "popularity": "learned"}}
    built = experiment(schemes=[scheme], **scenario)
    held = set(warmed_up(built, built.scenario.schemes[0], lambda _: None).holders())
    assert held and held <= set(built.workload.objects[: built.workload.warmup].tolist())


@pytest.mark.parametrize("engine", ["model", "emulate"])
@pytest.mark.parametrize("scheme", [*PLACING, "lvc"])
def test_a_scheme_that_only_places_is_refused_without_a_warm_up(scheme, engine):
    scenario = HETNET | {"workload": {"kind": "layered", "popularity": "learned"}} if scheme == "lvc" else {}
    outcome = edgebed("check", scenario_file(schemes=[scheme], **scenario), "--engine", engine)
    assert outcome.exit_code == 2 and "workload.warmup" in outcome.stderr


def test_so_is_a_users_scheme_that_is_left_with_nothing():
    body = "    def place(self, demand):\n        return {'core': demand.sum(axis=0).nonzero()[0][:5]}\n"
    Path("mine.py").write_text(f"from edgebed import Scheme\nclass Mine(Scheme):\n{body}")
    outcome = edgebed("run", scenario_file(schemes=[str(Path("mine.py").absolute())]))
    assert outcome.exit_code == 2 and "workload.warmup" in outcome.stderr


def test_a_scheme_that_says_it_needs_no_seed_gives_the_same_rows_with_any():
    random = Random(1)
    trace = trace_file([(n, n % 3, int(random.paretovariate(0.4))) for n in range(600)], ("time", "cell", "object"))
    scenario = {"workload": {"file": trace, "warmup": 200}}
    built = experiment(schemes=schemes_for_a_tree(), **scenario)
    steady = [choice.name for choice in built.scenario.schemes if not built.scheme(choice).uses_seed()]
    assert {"cch", "octopus", "edge:lru"} <= set(steady)
    assert model(schemes=steady, **scenario).rows() == model(schemes=steady, seed=2, **scenario).rows()
