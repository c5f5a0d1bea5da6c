from itertools import pairwise, permutations

import networkx as nx
import pytest
from fake_switches import FakeSwitches
from hypothesis import given
from hypothesis import strategies as st
from support import Results, edgebed, emulate, experiment, model, scenario_file, trace_file

from edgebed.controllers.fabric import Fabric
from edgebed.controllers.steering import Steering
from edgebed.controllers.switching import SwitchPerJunction
from edgebed.topologies.mesh import Mesh

# bs0 ─10─ bs1 ─20─ bs2 ─30─ bs3 ─90─ bs0, and each is 100 ms from the CDN.
LOOP = {"kind": "mesh", "cells": 4, "t0": "5ms", "t1": ["10ms", "20ms", "30ms", "90ms"], "t2": "100ms"}


def mesh(**keys):
    return Mesh.read(keys, "topology").build(1)


@pytest.mark.parametrize(("cells", "links"), [(1, 0), (2, 1), (3, 3), (8, 8)])
def test_the_default_is_a_ring(cells, links):
    assert sum(link.key == "topology.sidehaul" for link in mesh(cells=cells).links) == links


def test_stations_never_meet_through_the_cdn_though_it_would_be_quicker():
    network = mesh(**LOOP | {"t2": "1ms"})
    assert network.path("bs0", "bs3") == ["bs0", "bs1", "bs2", "bs3"]
    assert (network.rtt_ms("bs0", "bs3"), network.rtt_ms("bs3", "cdn")) == (60, 1)


def test_a_station_reaches_the_cdn_through_a_neighbour_only_if_that_is_quicker():
    network = mesh(**LOOP | {"t2": ["111ms", "100ms", "120ms", "100ms"]})
    assert network.path("bs0", "cdn") == ["bs0", "bs1", "cdn"] == network.path("cdn", "bs0")[::-1]
    assert network.path("bs2", "cdn") == ["bs2", "cdn"]


@given(st.dictionaries(st.sampled_from([(0, 2), (0, 3), (0, 4), (1, 3), (1, 4), (2, 4)]), st.integers(0, 9)))
def test_any_mesh_has_shortest_paths_and_its_switches_deliver_without_circling(chords):
    delays = dict.fromkeys(pairwise(range(5)), 3) | chords
    topology = {"kind": "mesh", "cells": 5, "t2": "2ms", "links": [[*ends, f"{ms}ms"] for ends, ms in delays.items()]}
    run = experiment(schemes=[{"name": "p2pgreedy", "fetch": "random"}], topology=topology)
    graph = nx.Graph([(f"bs{a}", f"bs{b}", {"weight": ms}) for (a, b), ms in delays.items()])
    for a, b in permutations(graph, 2):
        assert run.topology.rtt_ms(a, b) == nx.dijkstra_path_length(graph, a, b)
    fabric, scheme = Fabric(run.topology), run.scheme(run.scenario.schemes[0])
    switches, holders = FakeSwitches(fabric), {obj: {f"bs{obj}"} for obj in range(1, 5)}
    switches.apply(Steering(SwitchPerJunction(fabric), scheme).start(holders, holders))
    for obj, hosts in holders.items():
        assert switches.who_answers("bs0", obj)[0] == scheme.locate("bs0", obj, hosts).host


def test_the_saved_scenario_repeats_a_mesh_with_links_of_its_own():
    topology = {"kind": "mesh", "cells": 3, "links": [[0, 1], [2, 1, "0.03s"]], "sidehaul": {"rate": "8Mbit/s"}}
    first = model(schemes=["p2pgreedy"], topology=topology, caches={"edge": 5}, run={"pace": "sequential"})
    times = {(row["expected_ms"], row["complete_ms"]) for row in first.rows() if row["tier"] == "peer"}
    assert {(float(a), float(b)) for a, b in times} == {(30, 38), (50, 58), (60, 68)}
    assert edgebed("run", first.folder / "scenario.toml", "--out", "again").exit_code == 0
    assert Results("again").rows() == first.rows()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"links": [[0, 1], [2, 3]]}, "no path from bs0 to bs2"),
        ({"links": []}, "no path from bs0 to bs1"),
        ({"links": [[0, 4]]}, "the stations are 0 to 3"),
        ({"links": [[-1, 0]]}, "the stations are 0 to 3"),
        ({"links": [[1, 1]]}, "bs1 to itself"),
        ({"links": [[0, 1], [1, 0]]}, "twice"),
        ({"links": [["bs0", "bs1"]]}, "topology.links: ['bs0', 'bs1'] is not two stations' numbers"),
        ({"links": [0, 1]}, "topology.links"),
        ({"links": "ring"}, "topology.links"),
        ({"links": [[0, 1, 30]]}, "no unit"),
        ({"t1": ["1ms"] * 3}, "t1 lists 3 round trips, not 4"),
        ({"t2": ["1ms"]}, "one per cell"),
    ],
)
def test_a_bad_mesh_is_refused(keys, said):
    outcome = edgebed("check", scenario_file(schemes=["lce:lru"], topology={"kind": "mesh", "cells": 4, **keys}))
    assert outcome.exit_code == 2 and said in " ".join(outcome.stderr.split())


@pytest.mark.emulation
def test_a_fetch_from_three_hops_away_takes_their_sum_and_loads_just_those_links():
    # bs3 fetches each object from the CDN. bs0 has no cache, and then fetches it from bs3.
    scenario = {
        "schemes": ["p2pgreedy"],
        "topology": LOOP,
        "caches": {"edge": [0, 0, 0, 10]},
        "workload": {"file": trace_file((cell, obj) for obj in range(10) for cell in (3, 0)), "size": "60kB"},
        "run": {"pace": "sequential"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    far = emulated.rows()[1::2]
    assert {(row["served_by"], float(row["expected_ms"])) for row in far} == {("bs3", 5 + 10 + 20 + 30)}
    assert {float(row["first_byte_ms"]) for row in far} == {65}

    real, ideal = (
        {(link["from"], link["to"]): link["bytes"] for link in results.runs["p2pgreedy"]["link_bytes"]}
        for results in (emulated, modelled)
    )
    assert set(ideal) == {*pairwise(["cdn", "bs3", "bs2", "bs1", "bs0", "ue0"]), ("bs3", "ue3")}
    for (a, b), size in ideal.items():
        assert size == 600_000 < real[a, b] + real[b, a] < 1.1 * size  # with headers and acknowledgements
    assert not any(size for (a, b), size in real.items() if (a, b) not in ideal and (b, a) not in ideal)
