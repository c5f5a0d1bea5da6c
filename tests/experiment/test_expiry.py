"""Objects that expire, change and are purged."""

import pytest
from support import edgebed, emulate, model, run_case, scenario_file, schemes_for_a_tree, trace_file

ENGINES = [model, pytest.param(emulate, marks=pytest.mark.emulation)]
T0, CORE, ORIGIN = 10, 40, 140
OWN = """
import edgebed

class Listener(edgebed.Part):
    def __init__(self):
        self.heard = []

    def on_request(self, request, held, role):
        self.heard.append([held, request.age])
        return [edgebed.Keep(request.obj)]

    def on_lost(self, objects, now):
        self.heard.append(["lost", len(objects), now])
        return [edgebed.Keep(obj) for obj in objects]

    def figures(self):
        return self.heard

class Listening(edgebed.Scheme):
    def part(self, node):
        return Listener() if node == "bs0" else edgebed.Part()

    def final_figures(self, by_cache):
        return {"heard": by_cache["bs0"]}
"""


def requests(*rows, **keys):
    """Each is a time, a cell and a method, for one object."""
    return {"file": trace_file([(*row, "a") for row in rows], ("time", "cell", "method", "object")), **keys}


def gets(*times, cell=0):
    return [(time, cell, "GET") for time in times]


def ints(results, name):
    return results.column(name, kind=lambda text: int(float(text)))


@pytest.mark.parametrize("engine", ENGINES)
def test_an_expired_copy_costs_the_whole_path_and_no_body(engine):
    workload = requests(*gets(0, 1, 20, 21, 40), ttl="10s")
    results = engine(schemes=["lce:lru"], caches={"core": 0}, workload=workload)
    assert ints(results, "first_byte_ms") == [ORIGIN, T0, ORIGIN, T0, ORIGIN]
    assert ints(results, "revalidated") == [0, 0, 1, 0, 1]
    run = results.runs["lce:lru"]
    assert (run["origin_bytes"], run["byte_hit_ratio"], run["freshness"]["revalidations"]) == (8000, 0.8, 2)
    assert {(one["from"], one["to"]): one["bytes"] for one in run["link_bytes"]}["cdn", "core"] < 2 * 8000


@pytest.mark.parametrize("engine", ENGINES)
def test_a_copy_that_is_passed_on_keeps_its_age(engine):
    results = engine(schemes=["lce:lru"], workload=requests(*gets(0), *gets(8, 9.9, 12, cell=1), *gets(13), ttl="10s"))
    assert ints(results, "first_byte_ms") == [ORIGIN, CORE, T0, ORIGIN, CORE]
    assert ints(results, "revalidated") == [0, 0, 0, 2, 1]


@pytest.mark.parametrize("engine", ENGINES)
def test_no_miss_is_steered_to_an_expired_copy(engine):
    workload = requests(*gets(0), *gets(5, cell=1), *gets(10.001, cell=2), ttl="10s")
    results = engine(schemes=["nrr:lru"], caches={"core": 0}, workload=workload)
    assert results.column("tier") == ["origin", "peer", "origin"]
    assert results.runs["nrr:lru"]["misled_fetches"] == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stale_copy_serves_while_it_is_revalidated(engine):
    workload = requests(*gets(0), (5, 0, "PUT"), *gets(12, 13, 28), ttl="10s", stale_while_revalidate="5s")
    results = engine(schemes=["lce:lru"], caches={"core": 0}, workload=workload)
    assert ints(results, "first_byte_ms") == [ORIGIN, T0, T0, ORIGIN]
    assert ints(results, "outdated") == [0, 1, 0, 0]
    assert results.runs["lce:lru"]["fill_bytes"] == 8000


@pytest.mark.parametrize("engine", ENGINES)
def test_a_purge_takes_its_paths_time(engine):
    # It reaches bs0 65 ms after the change, and a request takes 5 ms to get there.
    workload = requests(*gets(0), (5, 0, "PUT"), *gets(5.059, 5.061, 6), purge=True)
    results = engine(schemes=["lce:lru"], workload=workload)
    assert (ints(results, "outdated"), ints(results, "purged")) == ([0, 1, 0, 0], [0, 0, 1, 0])
    assert ints(results, "first_byte_ms") == [ORIGIN, T0, ORIGIN, T0]
    assert results.runs["lce:lru"]["freshness"] == {
        "revalidations": 0,
        "purges": 2,
        "outdated": 1,
        "outdated_share": 0.25,
    }


@pytest.mark.emulation
def test_a_purge_of_a_whole_large_catalogue_reaches_every_cache():
    workload = {"objects": 20_000, "warmup": 500, "requests": 40}
    path = scenario_file(schemes=["lce:lru"], caches={"edge": 30, "core": 60}, workload=workload)
    path.write_text(path.read_text() + '[[events]]\nkind = "purge"\nat = "0s"\n')
    emulated, modelled = (run_case(path, "--engine", engine) for engine in ("emulate", "model"))
    assert emulated.rows() == modelled.rows()
    run = emulated.runs["lce:lru"]
    assert (run["fidelity"]["verdict"], run["freshness"]["purges"] > 140) == ("faithful", True)


def test_a_purge_voids_an_older_copy_that_it_overtakes():
    results = model(schemes=["lce:lru"], workload=requests(*gets(0), (0.001, 0, "PUT"), *gets(1), purge=True))
    assert (results.column("tier"), ints(results, "outdated")) == (["origin", "origin"], [0, 0])


def test_without_expiry_or_purges_a_change_is_never_noticed():
    rows = (*gets(0), (5, 0, "DELETE"), *gets(6, 600))
    assert ints(model(schemes=["lce:lru"], workload=requests(*rows, updates="trace")), "outdated") == [0, 1, 1]
    assert "outdated" not in model(schemes=["lce:lru"], workload=requests(*rows)).rows()[0]


def test_a_trace_gives_each_object_its_lifetime():
    rows = [(time, name, ttl) for time in (0, 7) for name, ttl in (("a", 5), ("b", 60), ("c", ""))]
    workload = {"file": trace_file(rows, ("time", "object", "ttl")), "ttl": "3s"}
    assert ints(model(schemes=["edge:lru"], topology={"cells": 1}, workload=workload), "revalidated")[3:] == [1, 0, 1]


@pytest.mark.parametrize("engine", ["model", pytest.param("emulate", marks=pytest.mark.emulation)])
def test_a_scheme_sees_ages_and_hears_of_a_purge(engine, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    path = scenario_file(schemes=[str(tmp_path / "own.py")], caches={"core": 0}, workload=requests(*gets(0, 2, 7)))
    path.write_text(path.read_text() + '[[events]]\nkind = "purge"\nat = "3s"\nobjects = ["a"]\n')
    (run,) = run_case(path, "--engine", engine).runs.values()
    assert run["figures"]["heard"] == [[False, None], [True, 2], ["lost", 1, 3], [True, 4]]


@pytest.mark.emulation
def test_a_scheme_hears_that_its_cache_is_back_empty(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    path = scenario_file(schemes=[str(tmp_path / "own.py")], caches={"core": 0}, workload=requests(*gets(0, 7)))
    path.write_text(path.read_text() + '[[events]]\nkind = "cache_fails"\ncache = "bs0"\nat = "3s"\nlasts = "1s"\n')
    (run,) = run_case(path, "--engine", "emulate").runs.values()
    assert run["figures"]["heard"] == [[False, None], ["lost", 1, 4], [True, None]]


@pytest.mark.emulation
def test_both_engines_agree_on_every_scheme():
    workload = {"objects": 20, "warmup": 60, "requests": 40, "rate": "5/s", "ttl": "3s", "updates": "0.5/s"}
    scenario = {"schemes": schemes_for_a_tree(), "caches": {"edge": 4, "core": 6}, "run": {"pace": "sequential"}}
    scenario["workload"] = workload | {"purge": True, "stale_while_revalidate": "1s"}
    emulated, modelled = emulate(**scenario), model(**scenario)
    for scheme in scenario["schemes"]:
        assert emulated.rows(scheme) == modelled.rows(scheme), scheme
        for figure in ("freshness", "backhaul_bytes", "control_messages", "counters"):
            assert emulated.runs[scheme][figure] == modelled.runs[scheme][figure], scheme
    assert sum(ints(modelled, "revalidated")) > 50 and sum(ints(modelled, "purged")) > 5


@pytest.mark.emulation
def test_at_timed_pace_the_engines_and_the_packets_agree():
    keys = ("schemes=lce:lru,cch", "workload.requests=150", "workload.ttl=3s", "workload.stale_while_revalidate=1s")
    options = [word for key in keys for word in ("--set", key)]
    emulated, modelled = run_case("expiry", *options, "--pcap"), run_case("expiry", *options, "--engine", "model")
    assert emulated.rows() == modelled.rows()
    assert [run["fidelity"]["verdict"] for run in emulated.runs.values()] == ["faithful"] * 2
    audit = edgebed("analyze", emulated.folder)
    assert audit.exit_code == 0 and "arning" not in audit.output, audit.output


@pytest.mark.parametrize(
    ("engine", "pace"),
    [(model, "timed"), (model, "sequential"), pytest.param(emulate, "timed", marks=pytest.mark.emulation)],
)
def test_a_logs_304_moves_no_body_to_its_user(engine, pace):
    rows = [(0, "a", 304, 0), (1, "a", 200, 500_000), (2, "a", 304, 0)]
    workload = {"file": trace_file(rows, ("time", "object", "status", "size"))}
    results = engine(schemes=["nocache", "lce:lru"], topology={"cells": 1}, workload=workload, run={"pace": pace})
    assert ints(results, "bytes") == [0, 500_000, 0] * 2
    assert [ints(results, "complete_ms")[place] for place in (0, 2, 3, 5)] == [ORIGIN, ORIGIN, ORIGIN, T0]
    for run in results.runs.values():
        assert (run["origin_bytes"], run["link_classes"]["access"]["bytes"]) == (500_000, 500_000)


@pytest.mark.parametrize(
    ("engine", "pace"),
    [(model, "timed"), (model, "sequential"), pytest.param(emulate, "timed", marks=pytest.mark.emulation)],
)
def test_a_cache_fetches_no_body_for_a_304_that_it_could_never_hold(engine, pace):
    rows = [(0, "big", 304, 0), (0.001, "big", 200, 50_000), (1, "big", 304, 0), (2, "b", 304, 0), (3, "b", 200, 900)]
    workload = {"file": trace_file(rows, ("time", "object", "status", "size"))}
    caches = {"edge": "10kB", "core": "20kB"}
    results = engine(schemes=["lce:lru"], topology={"cells": 1}, caches=caches, workload=workload, run={"pace": pace})
    assert (ints(results, "bytes"), ints(results, "joined")) == ([0, 50_000, 0, 0, 900], [0] * 5)
    assert results.runs["lce:lru"]["origin_bytes"] == 50_900


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"ttl": "1500ms"}, "workload.ttl: should be whole seconds"),
        ({"purge": True}, "workload.purge: needs objects that change"),
        ({"stale_while_revalidate": "5s"}, "needs objects that expire"),
        ({"updates": "trace"}, "workload.updates: the workload writes no object"),
        ({"updates": "1e9/s"}, "workload.updates: makes over"),
    ],
)
def test_settings_that_could_have_no_effect_are_refused(keys, said):
    outcome = edgebed("run", scenario_file(workload=keys))
    assert outcome.exit_code == 2 and said in " ".join(outcome.output.split())
