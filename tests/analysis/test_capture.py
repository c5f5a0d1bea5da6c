"""`run --pcap`, and what `analyze`, tshark and the audit make of real captures."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import pytest
from support import COMMAND, Results, edgebed, emulate, require, scenario_file, trace_file

from edgebed.analysis.files import CaptureFile

pytestmark = pytest.mark.emulation

SHORT = {"t0": "2ms", "t1": "6ms", "t2": "40ms"}
SAME = ("scheme", "index", "time_s", "client", "cell", "object", "served_by", "tier", "joined", "expected_ms", "status")


@cache
def first_run():
    return emulate(topology=SHORT, workload={"warmup": 200, "requests": 500, "rate": "200/s"}, run={"pcap": True})


@pytest.fixture
def copy():
    return Path(shutil.copytree(first_run().folder, "copy"))


def analyzed(source):
    outcome = edgebed("analyze", source)
    assert outcome.exit_code == 0, outcome.stderr
    return list(csv.DictReader(io.StringIO(outcome.stdout, newline="")))


def columns(rows, names=SAME):
    return sorted(tuple(row[name] for name in names) for row in rows)


def disagreements(folder):
    outcome = edgebed("analyze", folder)
    assert outcome.exit_code == 1, outcome.stderr
    return [line for line in outcome.stderr.splitlines() if line.startswith("cch")]


def tshark(path, shown, field="frame.number"):
    require("tshark")
    command = ["tshark", "-n", "-r", path, "-d", "tcp.port==81,http", "-Y", shown, "-T", "fields", "-e", field]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def rewrite(folder, rows):
    with (folder / "requests.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def test_packets_alone_give_every_request_and_its_server():
    results = first_run()
    rebuilt = {row["index"]: row for row in analyzed(shutil.copytree(results.folder / "pcap", "alone"))}
    assert columns(rebuilt.values(), (*SAME, "bytes")) == columns(results.rows(), (*SAME, "bytes"))
    assert len(rebuilt) == 500 and {"edge", "core", "peer", "origin"} == set(results.column("tier"))
    assert "1" in results.column("joined")
    gaps_ms = [float(row["first_byte_ms"]) - float(rebuilt[row["index"]]["first_byte_ms"]) for row in results.rows()]
    assert max(map(abs, gaps_ms)) < 0.005
    assert "agrees with the packets on all 500 requests" in edgebed("analyze", results.folder).stderr


def test_one_file_alone_lists_its_links_requests_as_tshark_does():
    results = first_run()
    for link in ("ue1-bs1", "bs1-core"):
        path = shutil.copy(results.folder / "pcap" / f"{link}.pcapng", ".")
        asked = tshark(path, "http.request", "http.request.uri")
        assert asked and [f"/objects/{row['object']}" for row in analyzed(path)] == asked
    assert columns(analyzed("ue1-bs1.pcapng"), SAME[3:9]) == columns(
        (row for row in results.rows() if row["cell"] == "1"), SAME[3:9]
    )


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_tshark_finds_no_malformed_packet_and_every_response(clock):
    require("mergecap")
    run = {"pcap": True, "snap_length": 0, "clock": clock}
    results = emulate(topology=SHORT, workload={"warmup": 200, "requests": 80, "size": "20kB"}, run=run)
    subprocess.run(["mergecap", "-w", "all.pcapng", *(results.folder / "pcap").iterdir()], check=True)
    assert not tshark("all.pcapng", "_ws.malformed")
    for link in ("ue0-bs0", "bs1-core"):
        path = results.folder / "pcap" / f"{link}.pcapng"
        assert len(tshark(path, "http.response")) == len(tshark(path, "http.request")) > 10


def test_frames_are_cut_to_the_snap_length_and_the_probe_is_left_out():
    path = first_run().folder / "pcap" / "core-cdn.pcapng"
    frames = [(len(frame), size) for _, _, frame, size in CaptureFile(path).frames()]
    assert all(kept == min(768, size) for kept, size in frames) and max(frames)[1] > 768
    assert not tshark(path, "!(tcp.port == 80)")


def test_the_openflow_channel_is_there_from_its_hello():
    hello, flow_mod = "0", "14"
    kinds = ",".join(tshark(first_run().folder / "pcap" / "openflow.pcapng", "openflow_v4", "openflow_v4.type"))
    assert kinds.split(",")[0] == hello and kinds.split(",").count(flow_mod) > 20


def test_what_mergecap_and_editcap_make_of_the_captures_is_read():
    require("mergecap")
    results, captures = first_run(), first_run().folder / "pcap"
    subprocess.run(["mergecap", "-w", "all.pcapng", *captures.iterdir()], check=True)
    assert columns(analyzed("all.pcapng")) == columns(results.rows())
    # Plain pcap has no room for the hosts' names, so they come from the headers.
    subprocess.run(["editcap", "-F", "pcap", captures / "ue0-bs0.pcapng", "plain.pcap"], check=True)
    assert columns(analyzed("plain.pcap"), ("index", "served_by")) == sorted(
        (row["index"], row["served_by"].replace("cdn", "origin")) for row in results.rows() if row["cell"] == "0"
    )


def test_each_altered_value_is_reported(copy):
    rows = Results(copy).rows()
    changes = {
        **{"time_s": "99.0", "client": "eve", "cell": "9", "object": "x", "served_by": "bs9", "tier": "self"},
        **{"joined": "2", "bytes": "8001", "expected_ms": "nan", "first_byte_ms": "0.5", "complete_ms": "9e9"},
        "status": "short body",
    }
    for row, (column, value) in zip(rows, changes.items(), strict=False):
        row[column] = value
    rewrite(copy, [*rows[:20], *rows[21:], rows[30], rows[40] | {"index": "500"}])
    assert sorted(line.split(" is ")[0] for line in disagreements(copy) if "request " in line[:13]) == sorted(
        [
            *(f"cch, request {index}: {column}" for index, column in enumerate(changes)),
            "cch, request 20: the packets have it, and requests.csv does not",
            "cch, request 30: requests.csv has it twice",
            "cch, request 500: requests.csv has it, and no packet does",
        ]
    )


def test_a_delay_that_was_raised_a_little_is_caught(copy):
    rows = Results(copy).rows()
    rows[9]["first_byte_ms"] = float(rows[9]["first_byte_ms"]) + 1
    rewrite(copy, rows)
    (line,) = disagreements(copy)
    assert "the mean first_byte_ms is" in line


@pytest.mark.parametrize(
    ("key", "value"),
    [("hit_ratio", 0.99), ("byte_hit_ratio", 0.99), ("origin_bytes", 8000), ("served_by", {"edge": 500})],
)
def test_an_altered_summary_is_reported(copy, key, value):
    summary = json.loads((copy / "summary.json").read_text())
    summary["runs"][0][key] = value
    (copy / "summary.json").write_text(json.dumps(summary))
    assert all(line.startswith(f"cch: {key}") for line in disagreements(copy))


def test_a_header_that_names_the_wrong_server_is_caught_even_if_the_rows_repeat_it(copy):
    for path in (copy / "pcap").iterdir():
        path.write_bytes(path.read_bytes().replace(b"Cache-Status: bs1; hit,", b"Cache-Status: bs7; hit,"))
    rows = Results(copy).rows()
    lied_about = [row for row in rows if (row["tier"], row["served_by"]) == ("peer", "bs1")]
    for row in lied_about:
        row["served_by"] = "bs7"
    rewrite(copy, rows)
    found = disagreements(copy)
    assert lied_about and len(found) == 2 * len(lied_about)
    assert sum("served_by is 'bs7' in requests.csv, and the packets show 'bs1'" in line for line in found) == len(
        lied_about
    )


def test_a_missing_link_is_not_made_up_for_by_the_headers(copy):
    (copy / "pcap" / "core-cdn.pcapng").unlink()
    found = disagreements(copy)
    assert len(found) == Results(copy).column("tier").count("origin")
    assert all("says that core fetched it, and no packet shows that" in line for line in found)


def test_the_diagram_follows_a_peer_fetch():
    row = next(row for row in first_run().rows() if (row["tier"], row["joined"]) == ("peer", "0"))
    assert edgebed("analyze", first_run().folder, "--draw", row["index"], "--out", "peer.svg").exit_code == 0
    texts = re.findall(r">([^<]+)</text>", Path("peer.svg").read_text())
    assert texts[:4] == [f"ue{row['cell']}", f"bs{row['cell']}", "core", row["served_by"]]
    steps = [text.split(",")[0] for text in texts if text.startswith(("GET", "200"))]
    assert steps == ["GET", "GET", "GET", "200 hit", "200 miss", "200 miss"]


def test_a_stale_rule_shows_as_a_detour_also_for_a_request_that_joined_it():
    # bs1 evicts `a` while bs0's fetch is on the link to it.
    requests = [(0, 1, "a"), (0.4, 1, "b"), (1.1, 0, "a"), (1.25, 0, "a")]
    results = emulate(
        schemes=["lru"],
        topology={"cells": 2, "t0": "2ms", "t1": ["10ms", "400ms"], "t2": "420ms"},
        caches={"edge": 1, "core": 0},
        workload={"file": trace_file(requests, ("time", "cell", "object"))},
        run={"pcap": True},
    )
    rebuilt = analyzed(results.folder)
    assert columns(rebuilt) == columns(results.rows())
    assert [(row["path"], row["joined"], row["expected_ms"]) for row in rebuilt[2:]] == [
        ("ue0 bs0 core cdn", joined, "832.000") for joined in "01"
    ]
    assert "HTTP 504" in [row["status"] for row in analyzed(results.folder / "pcap" / "bs1-core.pcapng")]


def test_a_lossy_scaled_run_of_two_schemes_with_long_names_and_a_tiny_snap_length():
    names = [f"={number}é" * 130 for number in range(8)]
    shapes = {"access": {"loss": "2%"}, "backhaul": {"loss": "2%", "rate": "1Gbit/s", "jitter": "4ms"}}
    results = emulate(
        schemes=["ich", "lce:lru"],
        topology=SHORT | shapes | {"cells": 1},
        caches={"edge": 2, "core": 3},
        workload={"file": trace_file((0, names[n * n % 11 % 8]) for n in range(15)), "size": "2MB", "rate": "25/s"},
        run={"pcap": True, "snap_length": 1, "dilation": 0.5, "size_scale": 0.03},
    )
    assert columns(analyzed(results.folder), (*SAME, "bytes")) == columns(results.rows(), (*SAME, "bytes"))
    assert tshark(results.folder / "pcap" / "ue0-bs0.pcapng", "tcp.analysis.lost_segment")


def test_requests_that_stay_on_a_ue_are_no_fault():
    results = emulate(
        schemes=["nrr:lru"],
        topology={"kind": "hetnet", "ues": [[0, 0], [20, 0], [40, 0]], "small_cells": 1, "t2": "20ms"},
        caches={"edge": 2, "ue": 2},
        workload={"objects": 8, "size": "1kB", "warmup": 60, "requests": 90, "rate": "100/s"},
        run={"pcap": True},
    )
    rebuilt, names = analyzed(results.folder), [name for name in SAME if name != "time_s"]
    assert {"self", "d2d"} < set(results.column("tier"))
    assert {*columns(rebuilt, names)} >= {
        *columns((row for row in results.rows() if row["tier"] != "self" and row["joined"] == "0"), names)
    }
    rows = results.rows()
    next(row for row in rows if row["index"] == rebuilt[0]["index"]).update(
        tier="self", served_by=rebuilt[0]["path"][:3]
    )
    rewrite(results.folder, rows)
    assert "tier is 'self' in requests.csv" in edgebed("analyze", results.folder).stderr


def long_run():
    scenario = scenario_file(topology=SHORT | {"cells": 1}, workload={"requests": 2000}, run={"snap_length": 0})
    return [*COMMAND, "run", scenario, "--engine", "emulate", "--pcap", "--out", "disk/out"]


def test_a_killed_run_leaves_captures_that_can_be_read():
    path, deadline = Path("disk/out/pcap/ue0-bs0.pcapng"), time.monotonic() + 120
    with subprocess.Popen(long_run(), stderr=subprocess.DEVNULL) as run:
        while not (path.exists() and path.stat().st_size > 200_000) and time.monotonic() < deadline:
            time.sleep(0.02)
        run.kill()
    outcome = edgebed("analyze", "disk/out")
    assert outcome.exit_code == 0 and "cch was stopped" in outcome.stderr and outcome.stdout.count(",ok,") > 10


def test_a_full_disk_fails_the_run_with_its_cause():
    Path("disk").mkdir()
    on_small_disk = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=200k small disk && exec "$@"', "sh"]
    outcome = subprocess.run([*on_small_disk, *long_run()], capture_output=True, text=True, timeout=120)
    assert outcome.returncode == 1 and "No space left on device" in outcome.stderr and "Traceback" not in outcome.stderr


TCPDUMP = """
import http.client, http.server, pathlib, subprocess, threading, time
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
dumps = []
for kind, device in (("EN10MB", "lo"), ("LINUX_SLL", "any"), ("LINUX_SLL2", "any")):
    command = f"tcpdump -n -U --immediate-mode -Z root -s 400 -i {device} -y {kind} -w {kind}.pcap"
    dumps.append(subprocess.Popen(command.split(), stderr=subprocess.PIPE, text=True))
    next(line for line in dumps[-1].stderr if "listening" in line)
http.server.SimpleHTTPRequestHandler.protocol_version = "HTTP/1.1"
server = http.server.HTTPServer(("127.0.0.1", 80), http.server.SimpleHTTPRequestHandler)
threading.Thread(target=server.serve_forever, daemon=True).start()
client = http.client.HTTPConnection("127.0.0.1")
for name in ("small", "large", "absent"):
    client.request("GET", f"/{name}")
    client.getresponse().read()
for _ in range(500):
    if sum(b"<!DOCTYPE" in path.read_bytes() for path in pathlib.Path().glob("*.pcap")) < len(dumps):
        time.sleep(0.02)
for dump in dumps:
    dump.terminate()
    dump.wait()
"""


def test_what_tcpdump_wrote_of_another_server_is_read():
    require("tcpdump")
    Path("small").write_bytes(bytes(10))
    Path("large").write_bytes(bytes(300_000))
    subprocess.run(["unshare", "--net", sys.executable, "-c", TCPDUMP], check=True, timeout=60)
    for kind in ("EN10MB", "LINUX_SLL", "LINUX_SLL2"):
        rows = analyzed(f"{kind}.pcap")
        assert [(row["object"], row["status"]) for row in rows] == [
            ("/small", "ok"),
            ("/large", "ok"),
            ("/absent", "HTTP 404"),
        ]
        assert [row["bytes"] for row in rows[:2]] == ["10", "300000"]
