import gzip
import re
import tempfile
from pathlib import Path

import pytest
import tomli
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, edgebed, emulate, experiment, model, scenario_file, shared

from edgebed.common.errors import BadInput
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.file.layout import LinkSettings, NodeSettings
from edgebed.topologies.file.names import Names
from edgebed.topologies.file.settings import FromFile
from edgebed.topologies.network import Kind

# São Paulo is on the equator here, 9 degrees west of B: 1,000.8 km.
GML = """graph [
  node [ id 0 label "S&#227;o Paulo" Latitude 0 Longitude -9.0 ]
  node [ id 1 label "B" Latitude 0.0 Longitude 0 ]
  node [ id 2 label "C" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000.0 ]
  edge [ source 1 target 2 delay 2.5 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label" attr.type="string"/>
  <key id="y" for="node" attr.name="Latitude" attr.type="double"/>
  <key id="x" for="node" attr.name="Longitude" attr.type="double"/>
  <key id="s" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
  <key id="d" for="edge" attr.name="delay" attr.type="double"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="n">São Paulo</data><data key="y">0</data><data key="x">-9</data></node>
    <node id="1"><data key="n">B</data><data key="y">0</data><data key="x">0</data></node>
    <node id="2"><data key="n">C</data></node>
    <edge source="0" target="1"><data key="s">1e6</data></edge>
    <edge source="1" target="2"><data key="d">2.5</data></edge>
  </graph>
</graphml>
"""
DELAYS = {"Sao_Paulo B": 10.008, "B C": 5, "B cdn": 100}


def saved(content):
    path = Path(tempfile.mkdtemp(dir="."), "net.txt").absolute()
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def network(content=None, **keys):
    file = {} if content is None else {"file": saved(content)}
    return FromFile.read({"kind": "file", **file, **keys}, "topology").build(1)


def delays(topology):
    return {f"{link.a} {link.b}": link.rtt_ms for link in topology.links if not link.direct}


def zoo(file, **keys):
    return {"kind": "file", "file": str(shared(f"data/topology/{file}")), **keys}


@pytest.mark.parametrize(
    ("name", "read", "kept", "said"),
    [
        ("Abilene", "11 nodes and 14 links", (11, 14), "behind Sunnyvale"),
        ("Geant2012", "40 nodes and 61 links", (40, 61), "no position for UA, BY, MD"),
        ("DeutscheTelekom", "39 nodes and 62 links", (30, 55), "falls into 4 parts"),
    ],
)
def test_the_zoos_networks_have_their_counts_in_both_formats(name, read, kept, said):
    graphml, gml = (FromFile.read(zoo(f"{name}.{ending}"), "topology").build(1) for ending in ("graphml", "gml"))
    assert (graphml.nodes, graphml.links) == (gml.nodes, gml.links)
    assert (len(gml.cells), len(delays(gml)) - 1) == kept
    assert all(read in topology.notes[0] and said in " ".join(topology.notes) for topology in (graphml, gml))


def test_a_distance_gives_a_round_trip_of_a_millisecond_for_100_km():
    abilene = FromFile.read(zoo("Abilene.gml"), "topology").build(1)
    assert delays(abilene)["New_York Chicago"] == pytest.approx(11.46, abs=0.02)
    assert abilene.nodes["Chicago"].position == (-87.65005, 41.85003)


@pytest.mark.parametrize("text", [GML, GRAPHML], ids=["gml", "graphml"])
@pytest.mark.parametrize(
    "form",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: "\n\n" + text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", " "),
        lambda text: text.replace("Latitude", "lat").replace("Longitude", "LON"),
        lambda text: text.replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', "").replace("&#227;", "ã"),
        lambda text: text.replace("undirected", "directed").replace("graph [", "# graph [\ngraph\n[ directed 1"),
        lambda text: text.replace("2.5", "25e-1"),
    ],
)
def test_a_file_gives_the_same_network_however_it_was_saved(text, form):
    assert delays(network(form(text))) == DELAYS


@pytest.mark.parametrize(
    ("written", "rtt_ms"),
    [("rtt 3", 3), ('rtt "3 s"', 3000), ('latency "500us"', 1), ("delay_ms 4", 8), ("delay 4 rtt 3", 3), ("", 10.008)],
)
def test_a_links_delay_is_one_way_and_its_rtt_a_round_trip_and_with_neither_it_gets_the_median(written, rtt_ms):
    assert delays(network(GML.replace("delay 2.5", written)))["B C"] == rtt_ms


def test_a_file_may_state_its_unit_and_a_default_and_t1_serves_where_it_says_nothing():
    assert delays(network(GML.replace("graph [", 'graph [ delay_unit "s"')))["B C"] == 5000
    by_default = GRAPHML.replace(
        '"delay" attr.type="double"/>', '"delay" attr.type="double"><default>7</default></key>'
    )
    assert delays(network(by_default))["Sao_Paulo B"] == 14
    assert delays(network(GML.replace("delay 2.5", ""), t1="7ms")) == DELAYS | {"B C": 7}


@pytest.mark.parametrize(
    "text",
    [
        GML.replace("edge [", "edge [ source 2 target 1 delay 9 ] edge [ source 2 target 2 ] edge [", 1),
        GRAPHML.replace('<edge source="1"', '<edge id="e" source="1"').replace(
            "</graph>",
            '<edge id="e" source="2" target="1"><data key="d">9</data></edge><edge source="2" target="2"/></graph>',
        ),
    ],
    ids=["gml", "graphml"],
)
def test_of_doubled_links_the_shortest_stays_and_loops_go(text):
    topology = network(text)
    assert delays(topology) == DELAYS
    assert sum(note.startswith("Left out 1 link") for note in topology.notes) == 2


def test_the_scenario_sets_roles_caches_positions_and_links_by_label_or_host_name():
    topology = {
        "kind": "file",
        "file": saved(GML.replace("delay 2.5", "")),
        "nodes": {"São Paulo": {"cache": 7}, "B": "core", "C": {"latitude": 18, "longitude": 0}},
        "links": [["C", "Sao_Paulo", "50ms"], {"between": ["B", "São Paulo"], "rate": "2Mbit/s"}],
        "gateway": "C",
    }
    built = experiment(topology=topology, caches={"edge": 3, "core": "1MB"})
    assert built.cache_limits() == {"Sao_Paulo": (7, True), "B": (10**6, False), "C": (3, True)}
    assert delays(built.topology) == {"Sao_Paulo B": 10.008, "Sao_Paulo C": 50, "B C": 20.015, "C cdn": 100}
    assert [cell.station for cell in built.topology.cells] == ["Sao_Paulo", "C"]
    assert built.topology.links_on("B", "Sao_Paulo")[0].shape.rate == 2e6
    assert Scenario.read(tomli.loads(built.scenario.to_toml())) == built.scenario


def test_the_files_speeds_apply_only_when_asked_for():
    assert [network(GML, speeds=on).links[0].shape.rate for on in (False, True)] == [None, 1e6]


def test_a_node_may_be_the_origin_and_a_router_has_no_cache():
    topology = {"kind": "file", "file": saved(GML), "nodes": {"B": "router", "C": "origin"}, "t0": "1ms"}
    results = model(schemes=["lce:lru"], topology=topology, caches={"edge": 5, "core": 5})
    served = set(zip(results.column("served_by"), results.column("expected_ms", kind=float), strict=True))
    assert served == {("Sao_Paulo", 1), ("C", 16.008)}


def test_the_part_with_the_gateway_stays_and_a_link_can_join_the_parts():
    apart = GML.replace("edge [ source 1 target 2 delay 2.5 ]", "")
    assert network(apart).caches == ("Sao_Paulo", "B")
    assert network(apart, gateway="C").caches == ("C",)
    assert delays(network(apart, links=[["B", "C", "5ms"]])) == DELAYS


PIECES = [*"aA0_-. /\n\0é東²=", "_2", "..", "cdn", "ue0", "x" * 39, "edgebed-links"]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=3).map("".join)))
def test_any_labels_give_distinct_safe_host_names(labels):
    hosts = Names(labels, taken=["cdn"]).hosts
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]{0,39}", host) for host in hosts)
    assert len({host.lower() for host in hosts} - {"cdn", "ue0", "edgebed-links"}) == len(labels)


def test_host_names_stay_readable():
    labels = ["New York", "Zürich (main)", "東京", "7", "None", "None", "None_2", "cdn", "bs-1.a"]
    hosts = ["New_York", "Zurich_main", "node2", "n7", "None", "None_3", "None_2", "cdn_2", "bs-1.a"]
    assert Names(labels, taken=["cdn"]).hosts == hosts


PAIR = {"nodes": {"a": {}, "b": {}}, "links": [["a", "b", "1ms"]]}


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (None, {}, "topology: has no network"),
        (None, {"file": "absent.gml"}, "no such file"),
        (None, PAIR | {"links": []}, "topology.links: none lead from the rest of the network to b"),
        (None, PAIR | {"links": [["a", "b"]]}, "topology.t1: is missing"),
        (None, PAIR | {"links": [["a", "b", 5]]}, "topology.links[0].rtt: 5 has no unit"),
        (None, PAIR | {"links": [["a", "c", "1ms"]]}, "topology.links[0]: no node is named 'c'"),
        (None, PAIR | {"links": [["a", "b"], ["b", "a"]]}, "topology.links[1]: joins b and a, as topology.links[0]"),
        (None, PAIR | {"links": [["a", "a"]]}, "joins a to itself"),
        (None, PAIR | {"links": [{"rtt": "1ms"}]}, "topology.links[0].between: is missing"),
        (None, PAIR | {"links": ["a", "b"]}, "topology.links[0]: should be like"),
        (None, PAIR | {"nodes": ["a", "b"]}, "topology.nodes: should be a table"),
        (None, PAIR | {"nodes": {"a": "origin", "b": "origin"}}, "topology.nodes.b: is an origin, and so is a"),
        (None, PAIR | {"nodes": {"a": "edge", "b": {}}}, "topology.nodes.a.role: should be 'station'"),
        (None, PAIR | {"role": "core"}, "no node has users"),
        (GML, {"nodes": {"sao paulo": "core"}}, "Did you mean 'São Paulo'?"),
        (GML, {"nodes": {"São Paulo": "core", "Sao_Paulo": "router"}}, "is the same node as"),
        (GML, {"nodes": {"B": {"role": "router", "cache": 1}}}, "topology.nodes.B.cache: the role router has no"),
        (GML, {"nodes": {"B": {"latitude": 1}}}, "half a position"),
        (GML, {"nodes": {"B": "origin"}, "gateway": "C"}, "topology.gateway"),
        (GML.replace('"B"', '"x y"').replace('"C"', '"x y"'), {"gateway": "x y"}, "Use a host's name: x_y, x_y_2"),
        (GML.replace("source 1", "source 2"), {"nodes": {"C": "core"}}, "topology.nodes.C: C has no way to the origin"),
        (GML.replace("Latitude 0.0", "Latitude 95"), {}, "net.txt, node 1: its latitude is 95"),
        (GML.replace("Latitude 0.0", 'Latitude "high"'), {}, "net.txt, node 1: its latitude is 'high'"),
        (GML.replace("2.5", "-2"), {}, "net.txt, the link from 'B' to 'C': its delay: '-2 ms' is negative"),
        (GML.replace("target 2", "target 3"), {}, "undefined target 3"),
        (GML[:-4], {}, "net.txt: is not valid GML"),
        ("graph [ ]", {}, "has 0 nodes"),
        ("", {}, "is empty"),
        (GRAPHML[:-30], {}, "net.txt: is not valid GraphML"),
        (GRAPHML.replace('target="2"', 'target="3"'), {}, "a link leads to '3'"),
        (GRAPHML.replace('id="2"', 'id="1"'), {}, "2 nodes have the id '1'"),
        (GRAPHML.replace("</graphml>", "<graph/></graphml>"), {}, "holds 2 graphs"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_place(content, keys, said):
    with pytest.raises(BadInput, match=re.escape(said)):
        network(content, **keys)


@pytest.mark.parametrize("text", [GML, GRAPHML], ids=["gml", "graphml"])
@settings(max_examples=200)
@given(data=st.data())
def test_a_damaged_file_gives_a_network_or_a_clear_error(text, data):
    pieces = re.findall(r"\w+|\W", text)
    junk = st.sampled_from([*sorted(set(pieces)), "", "NAN", "-INF", "9" * 400, "\x1b", "[ a 1 ]", "&#xD800;"])
    for _ in range(data.draw(st.integers(1, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(junk)
    try:
        topology = network("".join(pieces))
    except BadInput as error:
        assert str(error).isprintable() and re.search(r"net\.txt|topology\.t1", str(error))
    else:
        assert 0 < topology.longest_fetch_ms() < float("inf")


def test_check_shows_the_defaults_and_finds_the_file_beside_the_scenario():
    path = scenario_file(schemes=["lce:lru"], topology={"kind": "file", "file": "net.gml"}, caches={"edge": 1})
    path.with_name("net.gml").write_text(GML, encoding="utf-8")
    outcome = edgebed("check", path, "--set", "topology.nodes.B.role=core")
    shown = " ".join(outcome.output.split())
    assert outcome.exit_code == 0
    assert all(said in shown for said in ("3 nodes and 2 links", "one way", "behind B", "2 station", "1 core"))


def test_the_manuals_listed_network_is_what_it_draws_and_the_manual_names_every_key():
    page = (ROOT / "docs/reference/topologies.md").read_text(encoding="utf-8")
    table = tomli.loads(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[-1])["topology"]
    topology = FromFile.read(table, "topology").build(1)
    assert topology.nodes[topology.origin].kind is Kind.ORIGIN
    assert topology.path("north", topology.origin) == ["north", "hub", "server"]
    assert [key for key in (*NodeSettings.known_keys(), *LinkSettings.known_keys()) if f"`{key}`" not in page] == []


@pytest.mark.emulation
def test_both_engines_agree_on_a_network_of_the_zoo():
    scenario = {
        "schemes": ["lcd:lru", "nrr:lru", "hash:lru"],
        "topology": zoo("Abilene.graphml", t0="2ms", t2="20ms", nodes={"Denver": "router", "Kansas City": "core"}),
        "caches": {"edge": 2, "core": 4},
        "workload": {"objects": 30, "warmup": 50, "requests": 50},
        "run": {"pace": "sequential", "dilation": 0.5},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    for column in ("served_by", "tier", "expected_ms"):
        assert emulated.column(column) == modelled.column(column)
    assert set(emulated.column("tier")) == {"edge", "core", "peer", "origin"}
    assert all(float(row["first_byte_ms"]) > 0.99 * float(row["expected_ms"]) for row in emulated.rows())
