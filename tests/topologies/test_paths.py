import random
from itertools import combinations, pairwise, permutations
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, Results, edgebed, emulate, experiment, run_case

from edgebed.common.errors import BadInput
from edgebed.controllers.fabric import Fabric
from edgebed.emulation.links import netem
from edgebed.experiment.plan import Plan
from edgebed.topologies.events import LinkChanges, LinkDown, schedule
from edgebed.topologies.file.settings import FromFile
from edgebed.topologies.hetnet import Hetnet
from edgebed.topologies.mesh import Mesh
from edgebed.topologies.paths import Paths, weight

NODES = "abcdef"


def require_one_path(network, hosts):
    for a, b in permutations(hosts, 2):
        path = network.path(a, b)
        assert path == network.path(b, a)[::-1]
        assert path[1:] == network.path(path[1], b)  # what forwarding by destination needs
        assert network.rtt_ms(a, b) == network.rtt_ms(b, a)
        assert network.rtt_ms(a, b) == pytest.approx(sum(link.rtt_ms for link in network.links_on(a, b)))


@settings(max_examples=60)
@given(st.dictionaries(st.sampled_from(list(combinations(NODES, 2))), st.sampled_from([0, 0.1, 0.2, 0.3])), st.data())
def test_any_network_has_one_shortest_path_for_each_pair_in_each_phase(chords, data):
    delays = dict.fromkeys(pairwise(NODES), 0.1) | chords
    links = [[*ends, f"{ms}ms"] for ends, ms in delays.items()]

    def built(listed):
        table = {"nodes": dict.fromkeys(NODES, "station"), "links": listed, "gateway": "a"}
        return FromFile.read(table, "topology").build(1)

    network, shuffled = built(links), built(data.draw(st.permutations(links)))
    graph = nx.Graph([(*ends, {"weight": ms}) for ends, ms in delays.items()])
    for a, b in combinations(NODES, 2):
        assert network.rtt_ms(a, b) == pytest.approx(nx.dijkstra_path_length(graph, a, b))
        assert network.path(a, b) == shuffled.path(b, a)[::-1]
    down, slow = (data.draw(st.sampled_from(links))[:2] for _ in range(2))
    events = {
        "down": LinkDown.read({"kind": "link_down", "at": "1s", "between": down}, "down"),
        "slow": LinkChanges.read({"kind": "link_changes", "at": "2s", "between": slow, "rtt": "0.2ms"}, "slow"),
    }
    schedule(network, events)
    for state in network.states:
        require_one_path(state, [*NODES, "cdn"])


@pytest.mark.parametrize("cells", [4, 6, 7])
def test_a_rings_switches_lead_an_answer_back_the_way_that_its_request_came(cells):
    fabric = Fabric(network := Mesh.read({"cells": cells}, "topology").build(1))
    far_end = {near: far for wire in fabric.wires for near, far in ((wire.a, wire.b), (wire.b, wire.a))}

    def switches_passed(start, end):
        passed = [fabric.entry[start].device]
        while (device := far_end[passed[-1], fabric.port_towards(passed[-1], end)].device) != end:
            passed.append(device)
        return passed

    for a, b in combinations([*network.caches, "cdn"], 2):
        assert switches_passed(a, b) == switches_passed(b, a)[::-1]


def test_relaying_phones_have_one_path():
    grid = [[20 * x, 20 * y] for x in range(3) for y in range(3)]
    network = Hetnet.read({"ues": [*grid, [500, 0]], "d2d_range_m": 21}, "topology").build(1)
    require_one_path(network, network.nodes)
    assert len(network.path("ue0", "ue8")) == 5 and network.path("ue0", "ue9") == ["ue0", "core", "ue9"]


@pytest.mark.emulation
def test_of_two_equal_paths_both_engines_take_the_same():
    def loaded(results):
        return {frozenset((it["from"], it["to"])) for it in results.runs["nocache"]["link_bytes"] if it["bytes"]}

    assert (
        edgebed(
            "run", CASES / "tie.toml", "--engine", "model", "--set", "run.transfers=tcp", "--out", "model"
        ).exit_code
        == 0
    )
    emulated, modelled = run_case("tie"), Results("model")
    assert loaded(emulated) == loaded(modelled) and len(loaded(modelled)) == 3
    assert emulated.median("complete_ms") == pytest.approx(modelled.median("complete_ms"), rel=0.1)


@pytest.mark.emulation
def test_the_audit_of_a_ring_whose_users_move_has_no_warning():
    with (CASES / "ring.toml").open() as ring, Path("moving.toml").open("w") as moving:
        moving.write(ring.read().replace('pace = "sequential", ', "").replace("requests = 25", "requests = 60"))
        moving.write('[[events]]\nkind = "handover"\nat = "0.2s"\nfrom_cell = 0\nto_cell = 2\n')
        moving.write('[[events]]\nkind = "flash_crowd"\nat = "0s"\nlasts = "0.5s"\nrate = "20/s"\n')
    outcome = edgebed("analyze", run_case("moving.toml").folder)
    assert outcome.exit_code == 0 and "warning" not in outcome.stderr and "agrees with" in outcome.stderr


UNEVEN = {"cells": 1, "t2": "10ms", "access": {"rate": "8Mbit/s", "uplink_rate": "100kbit/s"}}


def test_the_uplink_leads_towards_the_origin_on_userspace_and_kernel_links():
    plan = Plan.of(experiment(topology=UNEVEN))
    network, link = plan.topology, plan.topology.link("ue0", "bs0")
    assert [network.rate(link, end) for end in ("bs0", "ue0")] == [8e6, 1e5]
    assert network.transfer_ms_per_byte("bs0", "ue0") == 0.001
    lines = [netem.lines_for(plan, network.one_way(link, end), "eth1")[1] for end in ("bs0", "ue0")]
    assert [line.split()[-1] for line in lines] == ["8000000bit", "100000bit"]


def test_a_link_between_equals_has_an_uplink_only_if_it_is_named():
    with pytest.raises(BadInput, match=r"topology\.sidehaul\.uplink_rate: bs0 and bs1 are equally far"):
        Mesh.read({"sidehaul": {"uplink_rate": "1Mbit/s"}}, "topology").build(1)
    side = {"between": ["a", "b"], "rtt": "1ms", "uplink_rate": "1Mbit/s", "uplink_from": "b"}
    table = {"nodes": {"a": {}, "b": {}, "o": "origin"}, "links": [["a", "o", "5ms"], ["b", "o", "5ms"], side]}
    network = FromFile.read(table, "topology").build(1)
    assert [network.rate(network.link("a", "b"), end) for end in "ab"] == [None, 1e6]


def test_an_event_changes_one_direction_of_an_uneven_link():
    network = Hetnet.read({"ues": 1, "fronthaul": {"uplink_rate": "1kbit/s"}}, "topology").build(1)
    change = {"kind": "link_changes", "between": ["bs0", "core"]}
    events = [change | {"at": "1s", "rate": "2Mbit/s"}, change | {"at": "2s", "uplink_rate": "3kbit/s"}]
    schedule(network, {event["at"]: LinkChanges.read(event, "") for event in events})
    rates = [[state.rate(state.link("bs0", "core"), end) for end in ("core", "bs0")] for state in network.states]
    assert rates == [[1e6, 1e3], [2e6, 1e3], [2e6, 3e3]]


@pytest.mark.emulation
def test_a_slow_uplink_delays_the_request_and_is_not_blamed_on_the_testbed():
    in_one_flight = {"pace": "sequential", "initial_window": 40}
    results = emulate(topology=UNEVEN, workload={"requests": 5, "size": "40kB"}, run=in_one_flight)
    (checked,) = (link for link in results.summary["probe"] if link["between"] == ["ue0", "bs0"])
    assert checked["train_ms"] == pytest.approx(2 * 1514 * 8 / 100, rel=0.1)
    assert checked["train_ms_back"] == pytest.approx(33 * 1514 * 8 / 8000, rel=0.1)
    for row in results.rows():
        assert float(row["first_byte_ms"]) - float(row["expected_ms"]) > 12  # some 180 bytes at 100 kbit/s
        assert 40 < float(row["complete_ms"]) - float(row["first_byte_ms"]) < 60
    assert results.runs["cch"]["fidelity"]["verdict"] == "faithful"


@pytest.mark.parametrize("seed", range(3))
def test_partial_searches_give_the_shortest_paths_in_any_order_of_asking(seed):
    graph, draw = nx.connected_watts_strogatz_graph(300, 4, 0.05, seed=seed), random.Random(seed)
    links = [(f"n{a}", f"n{b}", draw.randint(1, 9)) for a, b in graph.edges]
    graph = nx.Graph([(a, b, {"weight": rtt_ms}) for a, b, rtt_ms in links])
    paths = Paths((a, b, weight(a, b, rtt_ms, 0)) for a, b, rtt_ms in links)
    for _ in range(200):
        start, end = draw.sample(list(graph)[:: draw.choice((1, 30))], 2)
        path = paths.path(start, end)
        assert (path[0], path[-1]) == (start, end) and paths.path(end, start) == path[::-1]
        shortest_ms = nx.dijkstra_path_length(graph, start, end)
        assert paths.rtt_ms(start, end) == nx.path_weight(graph, path, "weight") == shortest_ms
    assert set(paths.hosts_within("n0", 20)) == set(nx.single_source_dijkstra_path_length(graph, "n0", cutoff=20))
