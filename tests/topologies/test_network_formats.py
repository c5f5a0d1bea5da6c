import json
import re
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import edgebed, scenario_file

from edgebed.common.errors import BadInput
from edgebed.topologies.file.settings import FromFile


def network(content, name="net.txt", **keys):
    Path(name).write_bytes(content.encode())
    return FromFile.read({"file": name, **keys}, "topology").build(1)


def delays(topology):
    inner = (link for link in topology.links if not link.direct and "cdn" not in (link.a, link.b))
    return {" ".join(sorted((link.a, link.b))): link.rtt_ms for link in inner}


def gml(nodes, edges, top=""):
    listed = [f'node [ id {number} label "R{number}" {node} ]' for number, node in enumerate(nodes)]
    listed += [f"edge [ source {a} target {b} {edge} ]" for a, b, edge in edges]
    return "\n".join(["graph [", top, *listed, "]"])


def pair(edge, top=""):
    return gml(["", ""], [(0, 1, edge)], top)


EDGES = "source,target,delay_ms\nnorth,hub,4\nsouth,hub,7.5\n"
MINI_NDN = "[nodes]\nnorth: _\nsouth: _ radius=1 angle=2,3\nhub: _\n"
MINI_NDN += "[links]\nnorth:hub delay=4ms\nsouth:hub delay=7.5ms bw=20\n"
GRAPH = nx.Graph([("north", "hub", {"delay": 4}), ("south", "hub", {"delay": 7.5})])
NODE_LINK = json.dumps(
    {
        "nodes": [{"id": node} for node in GRAPH],
        "edges": [{"source": a, "target": b, **link} for a, b, link in GRAPH.edges(data=True)],
    }
)
STATIONS = "SITE_ID,LATITUDE,LONGITUDE\n1,-30.1,140.0\n2,-30.4,140.0\n3,-30.4,140.0\n"


@pytest.mark.parametrize(
    "content",
    [
        EDGES,
        EDGES.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        EDGES.replace(",", "\t").replace("source", "SOURCE").replace("delay_ms", "Latency (ms)"),
        "Links of 2024,,\n,,\n" + EDGES.replace(",", ", ") + ",,\n\n",
        "# " + EDGES.replace(",", " ").replace("delay_ms", "rttUs").replace("4", "8000").replace("7.5", "15e3"),
        "id|km|node2|node1\n1|800|hub|north\n2|1500|hub|south\n".replace("km", "Length [km]"),
        "West,East,delay\nnorth,hub,4ms\nsouth,hub,7500us\n",
        "north hub 4\nhub north 4\nsouth  hub 7.5 # new\nhub\tsouth 7.5\n",
        "My own small test network\nnorth hub 3\nhub north 5\nsouth hub 7,5\n",
        "\n".join(nx.generate_edgelist(GRAPH)),
        "\n".join(nx.generate_edgelist(GRAPH, delimiter=",")),
        "link_id,from_site,to_site,avg_rtt\n1,north,hub,8\n2,south,hub,15\n",
        "id,West,East,km\n1,north,hub,800\n2,south,hub,1500\n",
        "3 2\nnorth -- hub 4\nsouth -- hub 7.5\n",
        EDGES.replace("south,hub", "south,HUB"),
        NODE_LINK.replace("source", "from").replace("target", "to"),
        MINI_NDN.replace("bw=20", "bw=20 # the old line"),
        MINI_NDN,
        "# mine\n" + MINI_NDN.replace("[links]", "\n[LINKS]").replace("north:hub delay=", "North : hub  DELAY = "),
        NODE_LINK,
        NODE_LINK.replace("edges", "links").replace("{", "{\n").replace("delay", "Delay"),
        NODE_LINK.replace('"id"', '"name"'),
        NODE_LINK.replace("{", '{"graph": {"demands": "' + "x" * 1_100_000 + '"},', 1),
    ],
    ids=range(23),
)
def test_each_format_gives_the_same_network_however_it_was_saved(content):
    topology = network(content)
    assert delays(topology) == {"hub north": 8, "hub south": 15}
    assert len(topology.cells) == 3 and "beside another" not in " ".join(topology.notes)


def test_rocketfuel_has_commas_in_its_names_and_weights_that_are_no_delays():
    text = "Perth,+Australia41 Sydney,+Australia42 17\nSydney,+Australia42 Perth,+Australia41 17\n"
    assert delays(network(text, "latencies.intra")) == {"Perth_Australia41 Sydney_Australia42": 34}
    with pytest.raises(BadInput, match='weight = "delay_ms"'):
        network(text, "weights.intra")
    assert set(delays(network(text, "weights.intra", attributes={"weight": "delay_ms"})).values()) == {34}


def test_a_first_row_may_count_the_nodes_and_links():
    assert delays(network("3 2\n1 2 5\n1 3 7\n")) == {"n1 n2": 10, "n1 n3": 14}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (",a,b,c\na,0,4,9\nb,4,0,7\nc,9,7,0\n", "is a matrix"),
        ("0 4 9\n4 0 7\n9 7 0\n", "is a matrix"),
        ("1 10 20\n2 30 40\n3 55 60\n", "names no node in both"),
    ],
)
def test_another_table_is_not_taken_for_links(content, said):
    with pytest.raises(BadInput, match=said):
        network(content, t1="1ms")


def test_eastings_are_metres_and_a_rates_unit_may_be_short():
    assert set(delays(network("site,easting,northing\nA,530000,9\nB,540000,9\n")).values()) == {0.05}
    links = network("src,dst,delay,link_speed\na,b,1,100M\nb,c,1,2Gb\n", speeds=True).links
    assert sorted(link.shape.rate for link in links if link.shape.rate) == [1e8, 2e9]


def test_a_first_row_is_a_link_if_its_nodes_come_again():
    assert len(network("node1 node2\nnode2 node3\n", t1="1ms").cells) == 3
    assert len(network("node1 node2\nx y\n", t1="1ms").cells) == 2


@pytest.mark.parametrize(
    ("content", "keys", "rtt_ms"),
    [
        (gml(["lon 200 lat 400", "lon 230 lat 400"], [(0, 1, "dist 30.0")]), {}, 0.3),
        (gml(["lon 20 lat 40", "lon 50 lat 40"], [(0, 1, "dist 30.0")]), {}, 0.3),
        (gml(["lon 20 lat 40", "lon 50 lat 80"], [(0, 1, "")]), {"positions": "km"}, 0.5),
        (gml(["longitude 0 latitude 400", "longitude 30 latitude 440"], [(0, 1, "")], 'distance_unit "Km"'), {}, 0.5),
        (gml(["x 0 y 0", "x 3000 y 4000"], [(0, 1, "")]), {"positions": "m"}, 0.05),
        (gml(["x_km 0 y_km 0", "x_km 3 y_km 4"], [(0, 1, "")]), {}, 0.05),
        (gml(["x 0 y 0", "x 3 y 4"], [(0, 1, "")]), {"t1": "7ms"}, 7),
        (gml(["pos 0 pos 0", "pos 9 pos 0"], [(0, 1, "")]), {"positions": "degrees"}, 10.008),
        (pair("length 30000", 'distance_unit "m"'), {}, 0.3),
    ],
    ids=range(9),
)
def test_a_length_or_a_plane_gives_a_round_trip(content, keys, rtt_ms):
    assert delays(network(content, **keys)) == {"R0 R1": rtt_ms}


def test_links_within_one_city_do_not_set_the_median():
    nodes = [*["Longitude 8 Latitude 47"] * 3, "Longitude 6 Latitude 46", ""]
    topology = network(gml(nodes, [(n, n + 1, "") for n in range(4)]))
    assert delays(topology)["R3 R4"] == pytest.approx(1.9, abs=0.02)


@pytest.mark.parametrize(
    "content",
    [
        STATIONS,
        "Sites in town\n\n" + STATIONS.replace(",", ";").replace(".", ",").lower() + "3;-30,4;140,0\n",
        "cell\tlon\tlat\n1\t140\t-30.1\n2\t140\t-30.4\n3\t140\t-30.4\n",
    ],
    ids=range(3),
)
def test_listed_stations_hang_on_a_core_in_their_middle(content):
    topology = network(content)
    assert [cell.station for cell in topology.cells] == ["n1", "n2", "n3"] and topology.parent("n1") == "core"
    assert topology.nodes["n1"].position == (140, -30.1) and topology.link("core", "cdn")
    assert delays(topology) == {"core n1": 0.222, "core n2": 0.111, "core n3": 0.111}
    assert set(delays(network(content, t1="5ms")).values()) == {5}


@pytest.mark.parametrize(
    ("edge", "top", "shape"),
    [
        ("bw 10 loss 2", "", {"rate": 1e7, "loss": 0.02}),
        ("capacity 10", "", {"rate": 1e7}),
        ("capacity 10", 'capacity_unit "Gbps"', {"rate": 1e10}),
        ('Bandwidth "1.5 mbps" loss_fraction 0.1', "", {"rate": 1.5e6, "loss": 0.1}),
        ("rate_kbps 64 uplink_kbps 8 packet_loss 0", "", {"rate": 64e3, "uplink_rate": 8e3}),
        ('bw "2MB/s" jitter "1ms" max_queue_size 50', "", {"rate": 16e6, "jitter": 2, "queue": 50}),
    ],
)
def test_the_usual_attributes_shape_a_link_when_asked(edge, top, shape):
    def shape_of(speeds):
        link = network(pair(f"delay 5 {edge}", top), speeds=speeds).link("R0", "R1")
        return {key: value for key, value in vars(link.shape).items() if value}

    assert shape_of(True) == shape and shape_of(False) == {}
    assert shape_of("rates") == {key: value for key, value in shape.items() if "rate" in key}


def test_the_model_names_the_way_to_take_a_files_rates_without_its_loss():
    Path("net.gml").write_text(pair("delay 5 bw 10 loss 2"))
    topology = {"kind": "file", "file": str(Path("net.gml").absolute()), "speeds": True}
    path = scenario_file(schemes=["lce:lru"], topology=topology, caches={"edge": 1})
    assert 'speeds = "rates"' in " ".join(edgebed("check", path).output.split())
    assert edgebed("check", path, "--set", "topology.speeds=rates").exit_code == 0


@pytest.mark.parametrize(("gateway", "down", "up"), [("R0", 1e7, 2e6), ("R1", 2e6, 1e7)])
def test_a_directed_file_gives_each_direction_its_rate(gateway, down, up):
    text = gml(["", ""], [(0, 1, "delay 5 bw 10"), (1, 0, "delay 7 bw 2")], "directed 1")
    topology = network(text, speeds=True, gateway=gateway)
    link = topology.link("R0", "R1")
    assert [link.rtt_ms, topology.rate(link, "R0"), topology.rate(link, "R1")] == [12, 1e7, 2e6]
    assert (link.shape.rate, link.shape.uplink_rate) == (down, up)


def test_other_operators_junctions_and_switches_get_no_users_or_cache_unless_asked():
    text = gml(["Internal 1", "Internal 0", "Internal 1 hyperedge 1"], [(0, 2, "delay 1"), (1, 2, "delay 1")])
    assert network(text).caches == ("R0",) and "get no users or cache: R1, R2" in " ".join(network(text).notes)
    assert network(text, nodes={"R1": "station"}).caches == network(text, nodes={"R1": {"cache": 5}}).caches
    assert len(network(text, nodes={"R1": "station"}).cells) == 2
    assert len(network(text, external_role="station").cells) == 3
    assert network(MINI_NDN.replace("hub: _", "[switches]\nhub: _")).caches == ("north", "south")


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        ("one\ntwo\n", {}, "is no network that edgebed knows"),
        ("1,-30.1,140.0\n2,-30.4,140.2\n", {}, "line 1: its second column holds fractions"),
        ("a b 3 10\nb c 4 10\n", {}, "has 4 columns, and no header"),
        ("a b 3\nb c x\nc d 1\n", {}, "line 2: its delay: cannot read"),
        ("a b 3\nb\nc d 1\n", {}, "line 2: does not name two nodes"),
        ("a;b;1,500\nb;c;2\n", {}, "line 1: 1,500 may have decimals or thousands"),
        ("a;b;1.500\nb;c;2,5\n", {}, "line 1: 1.500 may have decimals or thousands"),
        (EDGES + "a,b,1,5\n", {}, "line 4: has 4 fields"),
        (EDGES.replace("delay_ms", "cost"), {}, "topology.attributes"),
        (EDGES, {"attributes": {"dlay_ms": "rtt"}}, "Did you mean 'delay_ms'?"),
        (EDGES, {"attributes": {"delay_ms": "fast"}}, "attributes.delay_ms is 'fast', which means nothing"),
        (pair("delay 1 bandwidth 1000000000"), {"speeds": True}, 'topology.attributes.bandwidth = "rate_bps"'),
        (pair("delay 1 packet_loss 0.1"), {"speeds": True}, '"loss_percent" or "loss_fraction"'),
        (pair("delay 1 loss 80"), {"speeds": True}, "above 50%"),
        (gml(["x 0 y 0", "x 3 y 4"], [(0, 1, "")]), {}, 'topology.positions = "km"'),
        (gml(["lon 0 lat 400", "lon 3 lat 4"], [(0, 1, "")]), {}, 'for a plane set topology.positions = "km"'),
        (STATIONS.replace("LATITUDE,LONGITUDE", "lon,lat"), {}, "node on line 2: its latitude is 140"),
        (MINI_NDN + "north:west delay=1ms\n", {}, "line 8: no node is named 'west'"),
        (MINI_NDN + "north south\n", {}, "line 8: cannot read"),
        (NODE_LINK.replace('"target": "hub"', '"target": "x"'), {}, "a link leads to 'x'"),
        ('{"a":' * 100_000, {}, "is not valid node-link JSON"),
        ("a b 1\n" * 200_001, {}, "at most 100,000 links"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_fault_or_a_doubt_is_named(content, keys, said):
    with pytest.raises(BadInput, match=re.escape(said)):
        network(content, **keys)


@settings(max_examples=300)
@given(st.sampled_from([EDGES, MINI_NDN, NODE_LINK, STATIONS, "a b 1\nb c 2\n", "a b {'bw': 1}\n"]), st.data())
def test_a_damaged_file_gives_a_network_or_a_clear_error(text, data):
    pieces = re.findall(r"\w+|\W", text)
    junk = st.sampled_from([*sorted(set(pieces)), "", "nan", "-inf", "9" * 5000, "\x1b", '"', "#", "[]", "²"])
    for _ in range(data.draw(st.integers(1, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(junk)
    try:
        topology = network("".join(pieces), speeds=True)
    except BadInput as error:
        assert str(error).isprintable() and re.search(r"net\.txt|topology\.", str(error))
    else:
        assert 0 < topology.longest_fetch_ms() < float("inf") and "".join(topology.notes).isprintable()
