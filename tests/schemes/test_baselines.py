import pickle
import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import edgebed, experiment, model, scenario_file, shared, trace_file

from edgebed.experiment.record import Record
from edgebed.model.engine import ModelEngine, warmed_up
from edgebed.schemes.base import Request, Role, Source
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.listing import sections, suggest_scheme
from edgebed.schemes.policies import POLICIES

SEQUENTIAL = {"pace": "sequential"}
WITH_BELADY = ["edge:belady", "lce:belady", "hash:belady"]

# a ── low ── mid ── top ── cdn     Only a and b have users.
#              │
#              b
LINE = {
    "kind": "file",
    "nodes": {"a": "station", "b": "station", "low": "core", "mid": "core", "top": "core"},
    "links": [["a", "low"], ["low", "mid"], ["mid", "top"], ["b", "mid"]],
    "gateway": "top",
    "t1": "10ms",
}
TWO_EACH = {"edge": 2, "core": 2}


def servers(scheme, requests, topology=LINE, caches=TWO_EACH):
    """`requests` is like "0x 1y": cell 0 asks for x, and then cell 1 for y."""
    workload = {"file": trace_file(map(tuple, requests.split()))}
    results = model(schemes=[scheme], topology=topology, caches=caches, workload=workload, run=SEQUENTIAL)
    return " ".join(results.column("served_by"))


def scheme_on(name, topology=LINE, caches=TWO_EACH, **changes):
    built = experiment(schemes=[name], topology=topology, caches=caches, **changes)
    return built.scheme(built.scenario.schemes[0])


def on_the_tree(*schemes):
    """Where Icarus 0.8.1 ran the same requests."""
    return model(
        schemes=schemes,
        topology={"cells": 7, "t0": "20ms", "t1": "100ms", "t2": "2s"},
        caches={"edge": 100, "core": 1000},
        workload={"file": str(shared("data/tree7_requests.csv"))},
        run={"pace": "sequential", "rows": False},
    )


def test_the_tiers_hits_on_a_tree_are_those_of_icarus():
    evenly = {"name": "hash:lru", "caches": {"core": 100}}  # Icarus gives every cache the same share
    results = on_the_tree("edge:lru", "lcd:lru", "cl4m:lru", "nrr:lru", "prob:lru", evenly)
    served = {name.partition(":")[0]: run["served_by"] for name, run in results.runs.items()}
    assert served["edge"] == {"edge": 15802, "origin": 84198}
    assert served["lcd"] == served["cl4m"] == {"edge": 23115, "core": 19840, "origin": 57045}
    assert results.mean_ms("lcd:lru") == pytest.approx(1237.785, abs=0.001)
    # Icarus chooses among equally near peers in an order that differs from run to run.
    assert (served["nrr"]["peer"], served["nrr"]["origin"]) == (62, 56751)
    assert 15804 <= served["nrr"]["edge"] <= 15808
    assert (served["prob"]["edge"], served["prob"]["core"]) == pytest.approx((18946, 27999), rel=0.015)
    assert 100_000 - served["hash"]["origin"] == pytest.approx(39910, rel=0.01)


def test_probcache_has_the_hits_of_icarus_under_its_three_rules(monkeypatch):
    def chance(self, node, request, passed):
        way = self.paths[request.cell]
        place, x = way.index(node), len(passed) + 1
        c = min(place + x + 1, len(way))  # a cache that serves counts too
        room = sum(self.world.capacities[cache].limit for cache in way[: place + 2])  # with the cache above
        return room / (self.options.t_tw * self.world.capacities[node].limit) * (x / c) ** c

    monkeypatch.setattr(STRATEGIES["probcache"], "chance", chance)
    served = on_the_tree("probcache:lru").runs["probcache:lru"]["served_by"]
    # The means of five seeds there, where one seed strays by up to 2.2%.
    assert (served["edge"], served["core"]) == pytest.approx((12880, 27300), rel=0.05)


@pytest.mark.parametrize(
    ("scheme", "requests", "served_by"),
    [
        ("edge:lru", "0x 1x 0x", "cdn cdn a"),
        ("lce:lru", "0x 1x 0x", "cdn mid a"),
        ("lcd:lru", "0x 0x 0x 0x 0x 1x", "cdn top mid low a mid"),
        ("cl4m:lru", "0x 0x 0x 0x 1x 1x", "cdn mid low a mid b"),
        ({"name": "prob:lru", "p": 1}, "0x 1x 0x", "cdn mid a"),
        ({"name": "prob:lru", "p": 0}, "0x 1x 0x", "cdn cdn cdn"),
    ],
)
def test_a_strategy_leaves_copies_where_its_rule_says(scheme, requests, served_by):
    assert servers(scheme, requests) == served_by


def test_edge_only_asks_no_other_station_on_the_way():
    line = LINE | {"nodes": dict.fromkeys(LINE["nodes"], "station")}
    assert servers("edge:lru", "2x 0x", line) == "cdn cdn"
    assert servers("lce:lru", "2x 0x", line) == "cdn low"


@pytest.mark.parametrize("too_small", [0, "1kB"])
@pytest.mark.parametrize("scheme", ["lcd:lru", "cl4m:lru"])
def test_a_cache_that_cannot_hold_the_object_does_not_block_those_below(scheme, too_small):
    trace = trace_file([(0, "x", 8000), (0, "x", 8000), (0, "tiny", 10)], ("cell", "object", "size"))
    results = model(schemes=[scheme], caches={"core": too_small}, workload={"file": trace}, run={"pace": "sequential"})
    assert results.column("served_by") == ["cdn", "bs0", "cdn"]


def test_probabilistic_keeps_about_its_share():
    requests = [(0, obj) for obj in range(1000) for _ in range(2)]
    results = model(schemes=["prob:lru"], workload={"file": trace_file(requests)}, run=SEQUENTIAL)
    served = Counter(results.column("served_by")[1::2])
    assert served["bs0"] == pytest.approx(200, abs=45) and served["core"] == pytest.approx(160, abs=45)


def test_probcache_has_the_chances_of_its_formula():
    scheme = scheme_on("probcache:lru", caches={"edge": "80kB", "core": 20})  # 10 objects at the edge
    request = Request(0, 0.0, "", 0, 0, 8000)
    way = ["top", "mid", "low", "a"]
    chances = [scheme.chance(node, request, way[:x]) for x, node in enumerate(way)]
    assert chances == pytest.approx([70 / 200 * 1 / 4, 50 / 200 * 2 / 4, 30 / 200 * 3 / 4, 10 / 100 * 4 / 4])
    assert scheme.chance("low", request, []) == pytest.approx(30 / 200 * 1 / 2)  # after a hit at mid


def test_cl4m_finds_the_core_of_a_tree_that_is_too_large_for_exact_betweenness():
    scheme = scheme_on("cl4m:lru", {"cells": 500})
    request = Request(0, 0.0, "", 7, 0, 8000)
    assert (scheme.chance("core", request, []), scheme.chance("bs7", request, ["core"])) == (1, 0)


def test_nearest_replica_leaves_the_way_to_the_origin_and_a_peers_hit_is_a_use():
    assert servers("nrr:lru", "0x 0y 1x 0z 0x", caches={"edge": 2, "core": 0}) == "cdn cdn a cdn a"


def test_nearest_replica_takes_the_origin_when_that_is_nearer():
    assert servers("nrr:lru", "0x 1x", {"t1": "30ms", "t2": "20ms"}, {"core": 0}) == "cdn cdn"


def test_nearest_replica_relays_only_inwards():
    scheme = scheme_on("nrr:lru")
    assert scheme.locate("b", 0, {"a"}) == Source("mid", Role.RELAY)
    assert scheme.locate("mid", 0, {"a"}) == Source("a", Role.PEER)
    assert scheme.locate("mid", 0, {"a", "top"}) == Source("top", Role.RELAY)


@pytest.mark.parametrize(
    "topology",
    [
        {"kind": "mesh", "cells": 60, "t1": "10ms", "t2": "100ms"},
        {"kind": "multitier", "picos": 30, "micros": 8, "t2": "25ms"},
        {"kind": "hetnet", "ues": 60, "radius_m": 100},
    ],
)
def test_nearest_replica_heads_for_the_nearest_of_few_or_many_holders(topology):
    built = experiment(schemes=["nrr:lru"], topology=topology)
    network, scheme, draw = built.topology, built.scheme(built.scenario.schemes[0]), random.Random(1)
    for _ in range(300):
        at, *holders = draw.sample(network.caches, draw.choice((2, 4, 30)))
        servers = [host for host in (*holders, "cdn") if host in network.reachable(at)]
        least_ms = min(network.rtt_ms(at, server) for server in servers)
        nearest = [server for server in servers if network.rtt_ms(at, server) < least_ms + 1e-9]
        source = scheme.locate(at, 0, set(holders))
        if nearest == ["cdn"]:
            assert source == scheme.upstream(at)
        else:
            assert any(source.host in network.path(at, server) for server in nearest if server != "cdn")


def test_hash_routing_gives_each_object_one_cache_and_each_cache_a_share_to_match_its_room():
    caches = {"edge": "80kB", "core": [20, 60, 0]}
    scheme = scheme_on("hash:lru", caches=caches, workload={"objects": 10_000})
    homes = Counter(scheme.locate("top", obj, set()).host for obj in range(10_000))
    assert homes == pytest.approx({"a": 1000, "b": 1000, "low": 2000, "mid": 6000}, rel=0.1)
    served = servers("hash:lru", " ".join(f"0{obj} 1{obj} 0{obj}" for obj in "klmnopqrst")).split()
    assert set(served[::3]) == {"cdn"} and served[1::3] == served[2::3] and len(set(served[1::3])) > 2


@pytest.mark.parametrize("strategy", ["edge", "hash"])
def test_no_policy_has_more_hits_than_belady(strategy):
    workload = {"objects": 200, "warmup": 300, "requests": 1000}
    runs = model(schemes=[f"{strategy}:{name}" for name in POLICIES], workload=workload, run=SEQUENTIAL).runs
    bound = runs.pop(f"{strategy}:belady")
    assert bound["figures"] == {"is_bound": True}
    assert bound["hit_ratio"] > max(run["hit_ratio"] for run in runs.values())


def test_belady_at_the_core_is_told_only_of_the_requests_that_the_edge_will_miss():
    # Told of all requests, the core would keep x and not y.
    assert servers("lce:belady", "0x 0y 0x 0x 0y", {}, {"edge": 1, "core": 1}) == "cdn cdn bs0 bs0 core"


@pytest.mark.parametrize(
    ("caches", "because"),
    [({"edge": 2, "core": 0}, None), ({"edge": 2, "core": 2}, "above"), ({"edge": "1kB", "core": 0}, "size")],
)
def test_belady_says_when_it_is_no_bound(caches, because):
    trace = trace_file([("x", 100), ("y", 200)], ("object", "size"))
    figures = scheme_on("lce:belady", {}, caches, workload={"file": trace}).figures()
    assert figures["is_bound"] == (because is None) and (because or "") in figures.get("because", "")


@pytest.mark.parametrize(
    ("scheme", "topology", "said"),
    [
        ("lcd:belady", {}, "Use edge:belady"),
        ("nrr:belady", {}, "Use edge:belady"),
        ("edge:belady", {"radio": {}}, "which cells"),
    ],
)
def test_belady_is_refused_where_it_cannot_know_what_it_needs(scheme, topology, said):
    outcome = edgebed("run", scenario_file(schemes=[scheme], topology=topology))
    assert outcome.exit_code == 2 and said in " ".join(outcome.output.split())


@st.composite
def networks(draw):
    """Rings and trees of up to 8 nodes, with ties, links of no delay and caches of any size."""
    count = draw(st.integers(2, 8))
    sizes = st.sampled_from([0, 1, 3, "2kB", "5kB"])
    nodes = {"n0": {"role": "station", "cache": draw(sizes)}}
    for number in range(1, count):
        role = draw(st.sampled_from(["station", "station", "core", "router"]))
        nodes[f"n{number}"] = {"role": role} | ({} if role == "router" else {"cache": draw(sizes)})
    pairs = {(draw(st.integers(0, b - 1)), b) for b in range(1, count) for _ in range(2)}
    links = [[f"n{a}", f"n{b}", draw(st.sampled_from(["0ms", "5ms", "5ms", "40ms"]))] for a, b in sorted(pairs)]
    return {"kind": "file", "nodes": nodes, "links": links, "t2": "30ms"}


def routes(name, topology, requests, rate, pace, pickled=False):
    """The stores refuse to be overfilled, and the models fail if a miss is relayed in a circle."""
    workload = {"file": trace_file(requests, ("object", "size")), "rate": rate, "warmup": 20}
    built = experiment(schemes=[name], topology=topology, workload=workload, run={"pace": pace})
    deployment = warmed_up(built, built.scenario.schemes[0], lambda _: None)
    if pickled:
        deployment.parts = {node: pickle.loads(pickle.dumps(part)) for node, part in deployment.parts.items()}
    record = Record(built.topology, len(requests) - 20)
    ModelEngine(built).measure(deployment, record, lambda _: None)
    assert record.traffic.fill_bytes == 0
    return [record.routes[number] for number in record.route]


@pytest.mark.parametrize("strategy", STRATEGIES)
@settings(max_examples=20)
@given(topology=networks(), policy=st.sampled_from(list(POLICIES)), random=st.randoms(use_true_random=True))
def test_on_any_network_overlap_breaks_nothing_and_without_it_the_paces_agree(strategy, topology, policy, random):
    name = f"{strategy}:{policy}"
    if policy == "belady" and name not in WITH_BELADY:
        name = f"{strategy}:lru"
    requests = [(obj, 300 * (obj + 1)) for obj in random.choices(range(9), k=200)]
    assert len(routes(name, topology, requests, "400/s", "timed")) == 180
    sequential = routes(name, topology, requests, "0.00001/s", "sequential")
    assert routes(name, topology, requests, "0.00001/s", "timed", pickled=True) == sequential


@pytest.mark.parametrize(
    ("topology", "caches"),
    [
        ({"kind": "mesh", "cells": 4}, {"edge": 3}),
        ({"kind": "multitier", "picos": 3, "micros": 2}, {"pico": 2, "micro": 3, "macro": 5}),
        ({"kind": "hetnet", "ues": 8, "small_cells": 2, "radius_m": 40}, {"edge": 5, "ue": 2}),
        ({"cells": 3, "radio": {}}, {"edge": 3, "core": 5}),
    ],
    ids=["mesh", "multitier", "hetnet", "radio"],
)
def test_the_strategies_run_on_the_other_kinds_of_network(topology, caches):
    # The small cells of a hetnet cannot fetch from each other.
    names = [f"{name}:lru" for name in STRATEGIES if (name, topology.get("kind")) != ("hash", "hetnet")]
    names += [] if "radio" in topology else ["lce:belady", "edge:belady"]
    results = model(schemes=names, topology=topology, caches=caches, workload={"objects": 20, "requests": 300})
    assert all(run["failed"] == 0 and run["hit_ratio"] > 0 for run in results.runs.values())


def test_the_listing_gives_strategies_and_policies_and_not_their_pairs():
    whole, strategies, policies = sections().values()
    assert "cch" in whole and not any(":" in name for name in whole)
    assert (list(strategies), list(policies)) == (list(STRATEGIES), list(POLICIES))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("lce:tinylfu", "Did you mean 'wtinylfu'?"),
        ("LCD:lru", "Did you mean 'lcd'?"),
        ("probcache", "'probcache:lru'"),
        ("arc", "'lce:arc'"),
        ("octopos", "Did you mean 'octopus'?"),
    ],
)
def test_an_unknown_scheme_gets_short_advice(name, said):
    assert said in suggest_scheme(name) and len(suggest_scheme(name)) < 400


def test_the_built_in_scenario_compares_every_strategy():
    outcome = edgebed("run", "baselines", "--engine", "model", "--set", "workload.warmup=500", "--out", "out")
    assert outcome.exit_code == 0 and all(f"{name}:lru" in outcome.stdout for name in STRATEGIES)
