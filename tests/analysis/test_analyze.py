"""`edgebed analyze` on captures that scapy and Wireshark's tools write."""

import csv
import gzip
import io
import struct
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib.erspan import ERSPAN_II
from scapy.contrib.geneve import GENEVE
from scapy.contrib.gtp import GTP_U_Header
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
from scapy.layers.l2 import GRE, CookedLinux, CookedLinuxV2, Dot1AD, Dot1Q, Ether, Loopback
from scapy.layers.l2tp import L2TP
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN
from support import edgebed, require

from edgebed.analysis import tcp
from edgebed.analysis.rows import Rebuilt
from edgebed.common.errors import BadInput

CLIENT, SERVER = "192.0.2.1", "192.0.2.2"
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}
TAG = "Edgebed-Request: scheme=cch; index=7; client=ann; cell=1; now=3.5\r\n"


def get(target="/objects/a", headers=TAG, method="GET"):
    return f"{method} {target} HTTP/1.1\r\nHost: x\r\n{headers}\r\n".encode()


def answer(size=3000, headers="Cache-Status: bs1; hit\r\n"):
    return f"HTTP/1.1 200 OK\r\nContent-Length: {size}\r\n{headers}\r\n".encode() + bytes(size)


class Talk:
    """One connection's segments, as (milliseconds, from the client, TCP bytes). Its sequence numbers soon wrap."""

    def __init__(self, in_syn=b"", port=5000, seq=2**32 - 50):
        self.segments, self.port, self.seq = [], port, {True: seq, False: 2**32 - 2000}
        self.send(0, True, in_syn, "S")
        self.send(10, False, b"", "SA")

    def send(self, ms, is_client, data, flags="A", mss=1000):
        for start in range(0, len(data) or 1, mss):
            ports = (self.port, 80) if is_client else (80, self.port)
            numbers = (self.seq[is_client] % 2**32, self.seq[not is_client] % 2**32)
            bits = sum({"F": 1, "S": 2, "R": 4, "A": 16}[flag] for flag in flags)
            piece = data[start : start + mss]
            self.segments.append((ms, is_client, struct.pack("!HHIIBB6x", *ports, *numbers, 0x50, bits) + piece))
            self.seq[is_client] += len(piece) + ("S" in flags or "F" in flags)
        return self

    def close(self, ms):
        return self.send(ms, True, b"", "FA").send(ms + 10, False, b"", "FA").segments


def plain():
    return Talk(get()).send(20, False, answer()).close(30)


def bare_ip(is_client, segment):
    ends = bytes([192, 0, 2, 1, 192, 0, 2, 2] if is_client else [192, 0, 2, 2, 192, 0, 2, 1])
    return struct.pack("!BxH4xBB2x", 0x45, 20 + len(segment), 64, 6) + ends + segment


def pcap(segments, link_type=101, frame_of=bare_ip, snap=65535, order="<"):
    records = [struct.pack(f"{order}IHH8xII", 0xA1B2C3D4, 2, 4, snap, link_type)]
    for ms, is_client, segment in segments:
        frame = bytes(frame_of(is_client, segment))
        stamp = divmod(1_700_000_000_000_000 + round(ms * 1000), 10**6)
        records.append(struct.pack(f"{order}4I", *stamp, len(frame[:snap]), len(frame)) + frame[:snap])
    return saved(b"".join(records))


def saved(content):
    Path("x.pcap").write_bytes(content)
    return Path("x.pcap")


def rows_of(path):
    Rebuilt(Path(path)).write(text := io.StringIO(newline=""))
    return list(csv.DictReader(io.StringIO(text.getvalue(), newline="")))


def gist(path):
    columns = ("object", "bytes", "first_byte_ms", "complete_ms", "status")
    return [tuple(row[column] for column in columns) for row in rows_of(path)]


PLAIN = [("a", "3000", "20.000", "20.000", "ok")]


def test_control_characters_in_a_name_are_escaped():
    (row,) = rows_of(pcap(Talk(get("/objects/a%1B%5B2J%0Ab")).send(20, False, answer()).close(30)))
    assert row["object"] == r"a\x1b[2J\nb"


def test_a_request_in_the_syn_becomes_a_row():
    outcome = edgebed("analyze", pcap(plain()))
    assert outcome.exit_code == 0
    assert outcome.stdout.splitlines() == [
        "scheme,index,time_s,client,cell,object,served_by,tier,joined,bytes,expected_ms,first_byte_ms,complete_ms,"
        "status,path,method,host,vlan",
        "cch,7,0.000000,ann,1,a,bs1,,0,3000,,20.000,20.000,ok,192.0.2.1 bs1,GET,,",
    ]


def v4(is_client, segment):
    return IP(bare_ip(is_client, segment))


def v6(is_client):
    return IPv6(**dict(zip(("src", "dst"), ("2001:db8::1", "2001:db8::2")[:: 1 if is_client else -1], strict=True)))


OUTER = IP(src="198.51.100.1", dst="198.51.100.2")
FRAMINGS = {
    "Ethernet with padding": (1, lambda *sent: bytes(Ether(**MACS) / v4(*sent)) + bytes(6)),
    "VLAN": (1, lambda *sent: Ether(**MACS) / Dot1Q(vlan=5) / v4(*sent)),
    "two VLAN tags": (1, lambda *sent: Ether(**MACS) / Dot1AD(vlan=4) / Dot1Q(vlan=5) / v4(*sent)),
    "cooked": (113, lambda *sent: CookedLinux(proto=0x800) / v4(*sent)),
    "cooked with VLAN": (113, lambda *sent: CookedLinux(proto=0x8100) / Dot1Q(vlan=5) / v4(*sent)),
    "cooked 2": (276, lambda *sent: CookedLinuxV2(proto=0x800) / v4(*sent)),
    "BSD loopback": (0, lambda *sent: Loopback(type=2) / v4(*sent)),
    "no length": (101, lambda *sent: b"\x45\0\0\0" + bare_ip(*sent)[4:]),
    "IPv6": (1, lambda is_client, segment: Ether(**MACS) / v6(is_client) / TCP(segment)),
    "IPv6 options": (1, lambda is_client, segment: Ether(**MACS) / v6(is_client) / IPv6ExtHdrDestOpt() / TCP(segment)),
    "PPP": (9, lambda *sent: PPP() / v4(*sent)),
    "PPPoE": (1, lambda *sent: Ether(**MACS) / PPPoE() / PPP(proto=0x21) / v4(*sent)),
    "MPLS": (1, lambda *sent: Ether(**MACS) / MPLS(label=99) / v4(*sent)),
    "GRE": (1, lambda *sent: Ether(**MACS) / OUTER / GRE() / v4(*sent)),
    "VXLAN": (1, lambda *sent: Ether(**MACS) / OUTER / UDP() / VXLAN() / Ether(**MACS) / v4(*sent)),
    "Geneve": (1, lambda *sent: Ether(**MACS) / OUTER / UDP() / GENEVE(vni=7) / Ether(**MACS) / v4(*sent)),
    "ERSPAN": (1, lambda *sent: Ether(**MACS) / OUTER / GRE() / ERSPAN_II() / Ether(**MACS) / v4(*sent)),
    "L2TP": (1, lambda *sent: Ether(**MACS) / OUTER / UDP() / L2TP() / PPP() / v4(*sent)),
    "Teredo": (101, lambda is_client, segment: OUTER / UDP(sport=3544, dport=50000) / v6(is_client) / TCP(segment)),
    "one direction tagged": (1, lambda *sent: Ether(**MACS) / Dot1Q(vlan=5 * sent[0]) / v4(*sent)),
    "GTP-U": (1, lambda *sent: Ether(**MACS) / OUTER / UDP(dport=2152) / GTP_U_Header() / v4(*sent)),
}


@pytest.mark.parametrize("framing", FRAMINGS)
def test_every_framing_gives_the_same_request_also_when_cut(framing):
    assert gist(pcap(plain(), *FRAMINGS[framing])) == PLAIN
    assert gist(pcap(plain(), *FRAMINGS[framing], snap=300, order=">")) == PLAIN


@pytest.mark.parametrize("file_format", ["pcapng", "nsecpcap", "modpcap", "nsecpcap pcapng"])
def test_what_editcap_writes_is_read_also_in_gzip(file_format):
    require("editcap")
    path = pcap(plain())
    for step in file_format.split():
        subprocess.run(["editcap", "-F", step, path, step], check=True)
        path = Path(step)
    assert gist(path) == gist(saved(gzip.compress(path.read_bytes()))) == PLAIN


@given(st.data())
def test_a_byte_counts_once_and_only_when_all_before_it_have_come(data):
    talk = Talk(get()).send(20, False, answer(400), mss=40)
    opening, pieces = talk.segments[:2], talk.segments[2:]
    order = data.draw(st.permutations([*range(len(pieces)), *data.draw(st.lists(st.integers(0, len(pieces) - 1)))]))
    arrivals = [(20 + turn, *pieces[number][1:]) for turn, number in enumerate(order)]
    head_ms, last_ms = (20 + max(map(order.index, range(count))) for count in (2, len(pieces)))
    assert gist(pcap(opening + arrivals)) == [("a", "400", f"{head_ms}.000", f"{last_ms}.000", "ok")]


def test_a_resent_segment_may_overlap_what_has_come():
    small, large = (Talk(get()).send(ms, False, answer(), mss=mss).segments for ms, mss in ((20, 700), (50, 1000)))
    assert gist(pcap(small[:3] + large[2:])) == [("a", "3000", "20.000", "50.000", "ok")]


def test_a_lost_syn_counts_from_its_first_try_and_once():
    again = Talk().send(1010, True, get()).send(1020, False, answer()).close(1030)
    late_copy = (1050, *again[2][1:])
    segments = [plain()[0], (1000, *again[0][1:]), (1010, *again[1][1:]), *again[2:], late_copy]
    assert gist(pcap(segments)) == [("a", "3000", "1020.000", "1020.000", "ok")]


def test_an_answer_before_the_syn_ack_counts_only_if_the_client_took_it():
    syn, syn_ack, *body, fin, _ = plain()
    resent = [(300, *segment[1:]) for segment in (syn_ack, *body, fin)]
    assert gist(pcap([syn, *body, *resent])) == [("a", "3000", "300.000", "300.000", "ok")]
    assert gist(pcap([syn, *body, fin])) == PLAIN


def kept_alive():
    talk = Talk()
    for number, name in enumerate("abc", 1):
        talk.send(100 * number, True, get(f"/objects/{name}"), mss=30).send(101 * number, False, answer(1500 * number))
    return talk.close(400)


KEPT_ALIVE = [(name, str(1500 * n), f"{n}.000", f"{n}.000", "ok") for n, name in enumerate("abc", 1)]


def test_keep_alive_gives_each_request_its_own_answer_also_from_midway():
    assert gist(pcap(kept_alive())) == KEPT_ALIVE
    assert gist(pcap([segment for segment in kept_alive() if segment[0] > 100])) == KEPT_ALIVE[1:]


def test_a_packet_that_the_capture_dropped_costs_at_most_its_own_request():
    segments = kept_alive()
    head = next(place for place, segment in enumerate(segments) if segment[0] == 202)
    assert gist(pcap(segments[: head + 1] + segments[head + 2 :])) == KEPT_ALIVE
    path = pcap(segments[:head] + segments[head + 1 :])
    assert gist(path) == [KEPT_ALIVE[0], ("b", "", "", "", "no answer"), KEPT_ALIVE[2]]
    assert "1 responses are missing from the capture" in edgebed("analyze", path).stderr


def test_ports_can_be_used_again_without_a_close():
    second = Talk(get("/objects/b"), seq=77).send(20, False, answer()).close(30)
    segments = Talk(get()).send(20, False, answer()).segments + [(ms + 100, *rest) for ms, *rest in second]
    assert [row[0] for row in gist(pcap(segments)) if row[1:] == PLAIN[0][1:]] == ["a", "b"]


def test_other_servers_ways_to_end_a_body():
    chunked = (
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\nA;x\r\n0123456789\r\n0\r\nT: 1\r\n\r\n"
    )
    talk = Talk().send(20, True, get("/head", "", "HEAD") + get("/same", "") + get("/chunks", ""))
    talk.send(30, False, answer(9, "")[:-9] + b"HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n")
    talk.send(40, False, chunked, mss=7).send(50, True, get("/form", "Content-Length: 5\r\n", "POST") + b"GET /")
    talk.send(55, False, b"HTTP/1.1 100 Continue\r\n\r\n")
    talk.send(60, False, b"HTTP/1.0 200 OK\r\nCache-Status: Cloud; fwd=stale\r\n\r\n").send(70, False, bytes(12), "FA")
    assert gist(path := pcap(talk.segments)) == [
        ("/head", "0", "10.000", "10.000", "ok"),
        ("/same", "0", "10.000", "10.000", "HTTP 304"),
        ("/chunks", "15", "20.000", "20.000", "ok"),
        ("/form", "12", "10.000", "20.000", "ok"),
    ]
    assert {(row["index"], row["client"], row["served_by"]) for row in rows_of(path)} == {("", CLIENT, SERVER)}


def test_a_reset_leaves_a_short_body():
    segments = Talk(get()).send(20, False, answer()[:-500]).send(25, False, b"", "R").segments
    assert gist(pcap(segments)) == [("a", "2500", "20.000", "", "short body")]


def test_a_cut_head_gives_blanks_and_never_half_a_value():
    for snap in range(40, 150):
        (row,) = rows_of(pcap(plain(), snap=snap)) or [{}]
        wanted = {"object": "a", "index": "7", "bytes": "3000", "served_by": "bs1"}
        assert all(row.get(column, "") in ("", SERVER, value) for column, value in wanted.items()), snap
    outcome = edgebed("analyze", pcap(plain(), snap=96))
    assert "cut by the snap length" in outcome.stderr and ",a," in outcome.stdout and "20.000,ok" in outcome.stdout


def test_silent_connections_are_forgotten_and_busy_ones_kept(monkeypatch):
    monkeypatch.setattr(tcp, "_MOST_CONNECTIONS", 4)
    talk = Talk(get())
    for number in range(1, 21):
        talk.send(20 + number, False, answer()[160 * (number - 1) : 160 * number])
        talk.segments.append((20 + number - 0.5, *Talk(get("/idle"), port=number).segments[0][1:]))
    forgotten = Talk(get("/idle"), port=1).send(90, False, answer()).segments[1:]
    found = gist(pcap(talk.segments + forgotten))
    assert found[0] == ("a", "3000", "21.000", "40.000", "ok")
    assert found[1:] == [("/idle", "", "", "", "no answer")] * 20


def test_a_truncated_file_gives_what_it_holds_and_a_warning():
    outcome = edgebed("analyze", saved(pcap(kept_alive()).read_bytes()[:-2000]))
    assert outcome.exit_code == 0 and "x.pcap: is truncated" in outcome.stderr
    assert [row[-1] for row in gist("x.pcap")] == ["ok", "ok", "short body"]


@pytest.mark.parametrize("file_format", ["pcap", "pcapng", "gzip"])
def test_no_damage_causes_a_crash(file_format):
    require("editcap")
    path = pcap(kept_alive(), *FRAMINGS["VLAN"], snap=200)
    subprocess.run(["editcap", "-F", file_format.replace("gzip", "pcapng"), path, "whole"], check=True)
    whole = Path("whole").read_bytes()
    whole = gzip.compress(whole, mtime=0) if file_format == "gzip" else whole
    places = st.integers(0, len(whole) - 1)

    @given(st.dictionaries(places, st.integers(0, 255), max_size=30), st.none() | places)
    def check(changes, end):
        try:
            rows = rows_of(saved(bytes(changes.get(place, byte) for place, byte in enumerate(whole))[:end]))
        except BadInput as refusal:
            assert "x.pcap: is" in str(refusal)
        else:
            assert changes or [row["object"] for row in rows] == list("abc")[: len(rows)]

    check()


def test_packets_that_cannot_be_read_are_counted():
    assert "8 packets have the unknown link type 60000" in edgebed("analyze", pcap(plain(), 60000)).stderr
    assert "8 packets are cut or malformed" in edgebed("analyze", pcap(plain(), snap=30)).stderr


@pytest.mark.parametrize("mss", [1, 7, 1000])
@pytest.mark.parametrize("ending", [b"\r\n", b"\n"])
def test_any_method_is_read_with_its_host_however_lines_end(ending, mss):
    asked = [("PROPFIND", "a.example", "/dir"), ("M-SEARCH", "b.example", "*"), ("GET", "b.example", "/my file")]
    talk = Talk()
    for at, (method, host, target) in enumerate(asked, 1):
        request = get(target, "", method).replace(b"Host: x", f"HOST: {host.upper()}".encode()) + b"\r\n"
        chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"
        talk.send(100 * at, True, request.replace(b"\r\n", ending), mss=mss)
        talk.send(101 * at, False, chunked.replace(b"\r\n", ending), mss=mss)
    rows = rows_of(path := pcap(talk.close(400)))
    assert [(row["method"], row["host"], row["object"]) for row in rows] == asked
    assert {(row["bytes"], row["status"]) for row in rows} == {("2", "ok")}
    assert not Rebuilt(path).warnings and not Rebuilt(path).left_out


@pytest.mark.parametrize("lag_ms", [0.01, 100])
@pytest.mark.parametrize(
    "wrapped",
    [lambda number: Dot1Q(vlan=number), lambda number: OUTER / UDP() / VXLAN(vni=number) / Ether(**MACS)],
    ids=["VLAN", "VXLAN"],
)
def test_networks_with_the_same_addresses_stay_apart(wrapped, lag_ms):
    segments = [(ms + n * lag_ms, (n, is_client), data) for ms, is_client, data in plain() for n in (1, 2)]
    segments.sort(key=lambda one: one[0])
    path = pcap(segments, 1, lambda way, data: Ether(**MACS) / wrapped(way[0]) / v4(way[1], data))
    assert gist(path) == 2 * PLAIN and [row["vlan"] for row in rows_of(path)] == ["1", "2"]


def test_every_packet_that_gives_no_row_is_counted():
    tls = Talk(port=1).send(20, True, b"\x16\x03\x01 hello").close(30)
    mail = Talk(port=2).send(20, True, b"MAIL FROM:<a@b.example>\r\n").segments
    others = [Ether(**MACS, type=0x806), *[Ether(**MACS) / OUTER / UDP(dport=443) / b"quic"] * 2]
    frames = [(ms, None, Ether(**MACS) / v4(*sent)) for ms, *sent in [*plain(), *tls, *mail]]
    outcome = edgebed("analyze", pcap(frames + [(50, None, frame) for frame in others], 1, lambda _, frame: frame))
    said = " ".join(outcome.stderr.split())
    assert "19 packets hold 1 requests" in said and "warning" not in said
    assert all(count in said for count in ("Left out 11 of", "8 of TCP with no HTTP/1", "2 of UDP", "1 with no IP"))


def test_names_stay_text_in_the_table_and_the_diagram():
    path = pcap(Talk(get("/objects/%3D%24x%5E%24%3Cscript%3E")).send(20, False, answer()).close(30))
    assert rows_of(path)[0]["object"] == "'=$x^$<script>"
    assert edgebed("analyze", path, "--draw", 7).exit_code == 0
    assert "object =$x^$&lt;script&gt;" in Path("request-7.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("absent.pcap", "absent.pcap: No such file"),
        ("notes.txt", "notes.txt: is neither pcap nor pcapng"),
        ("empty", "empty: holds no .pcap or .pcapng file"),
        ("run", "Run it again with --pcap"),
        ("x.pcap --out notes.txt", "notes.txt: exists"),
        ("x.pcap --out notes.txt/x.csv", "--out notes.txt/x.csv"),
        ("x.pcap --out x.png", "add --draw INDEX"),
        ("x.pcap --draw 7 --out x.csv", "must end in one of .svg"),
        ("x.pcap --draw 8", "no packet in x.pcap has this index"),
        ("x.pcap --draw 7 --scheme cchh", "Did you mean 'cch'?"),
        ("x.pcap --scheme cch", "Add --draw INDEX"),
    ],
)
def test_bad_input_is_refused_with_the_fix(arguments, told):
    pcap(plain())
    for folder in ("empty", "run"):
        Path(folder).mkdir()
    for name in ("notes.txt", "run/summary.json"):
        Path(name).write_text("kept")
    outcome = edgebed("analyze", *arguments.split())
    assert outcome.exit_code == 2 and told in outcome.stderr
    assert Path("notes.txt").read_text() == "kept"
