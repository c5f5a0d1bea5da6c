"""`edgebed shell`, with curl, ffmpeg and a real terminal."""

import os
import select
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import COMMAND, edgebed, require, scenario_file, trace_file

CURL = "curl -sf -o /dev/null -w '%{time_starttransfer}|%header{cache-status}|%header{via}\\n'"
# A scheme that writes down what it is told.
WITNESS = """
import edgebed

class Noting(edgebed.Part):
    def __init__(self, node):
        self.node = node

    def note(self, *words):
        with open(LOG, "a") as log:
            print(self.node, *words, file=log)
        return ()

    def on_request(self, request, held, role):
        return self.note("request", request.index, request.client, request.cell, request.obj)

    def on_timer(self, now, loads):
        return self.note("timer")

class Witness(edgebed.Scheme):
    period = 0.2

    def part(self, node):
        return Noting(node)
"""


def shell(*arguments, commands=(), **options):
    require("curl")
    flags = [word for command in commands for word in ("--exec", command)]
    return subprocess.run([*COMMAND, "shell", *arguments, *flags], capture_output=True, timeout=200, **options)


@pytest.mark.emulation
@pytest.mark.delay
def test_curl_gets_a_miss_a_hit_and_a_peer_hit_each_with_its_delay():
    hosts_before = Path("/etc/hosts").read_bytes()
    fast = f"{CURL} --tcp-fastopen"
    askers = [f"ue0 {fast}", f"ue0 {fast}", f"ue1 {fast}", f"ue1 {CURL}"]
    commands = [f"{asker} http://edge/objects/{name}" for name in "123" for asker in askers]
    commands += ["ue2 curl -sf http://cdn/objects/4 > far && curl -sf http://edge/objects/4 | cmp - far"]
    commands += ["ue0 echo $GREETING >&2; curl -sf http://edge/objects/absent", "ue0 touch unreached"]
    # The proxy is this host's own port 9, where nothing listens: curl succeeds only if it is dropped.
    environment = os.environ | {"GREETING": "hello", "http_proxy": "http://127.0.0.1:9"}
    outcome = shell("shell", "--set", "topology.t0=100ms", commands=commands, env=environment, text=True)

    answers = [line.split("|") for line in outcome.stdout.splitlines()]
    assert len(answers) == 12, outcome.stderr
    expected = [
        (450, "core; fwd=uri-miss, bs0; fwd=uri-miss", "1.1 core, 1.1 bs0"),
        (100, "bs0; hit", "1.1 bs0"),
        (200, "bs0; hit, core; fwd=uri-miss, bs1; fwd=uri-miss", "1.1 bs0, 1.1 core, 1.1 bs1"),
        (200, "bs1; hit", "1.1 bs1"),  # with a handshake
    ]
    for turn, (delay_ms, *headers) in enumerate(expected):
        assert [answer[1:] for answer in answers[turn::4]] == [headers] * 3
        times = [1000 * float(answer[0]) for answer in answers[turn::4]]
        assert delay_ms <= min(times) and statistics.median(times) < delay_ms + 95
    assert outcome.returncode == 1 and "hello\n" in outcome.stderr and "status 22. 1 more did not" in outcome.stderr
    assert [(path.name, path.stat().st_size) for path in Path().iterdir()] == [("far", 8000)]
    assert Path("/etc/hosts").read_bytes() == hosts_before


@pytest.mark.emulation
def test_ffmpeg_plays_a_folders_stream_through_the_caches():
    require("ffmpeg")
    ffmpeg = "ffmpeg -nostdin -v error"
    Path("my films/a").mkdir(parents=True)
    Path("my films/empty").touch()
    make = "-f lavfi -i testsrc=duration=3:size=160x120:rate=10 -g 10 -hls_time 1 -hls_playlist_type vod index.m3u8"
    subprocess.run(f"{ffmpeg} {make}".split(), cwd="my films/a", check=True)
    frames = subprocess.check_output(f"{ffmpeg} -i index.m3u8 -f framemd5 -".split(), cwd="my films/a")
    assert frames.count(b"\n0,") == 30

    typed = f"""
        # From standard input.
        ue0 {ffmpeg} -i http://edge/objects/a/index.m3u8 -f framemd5 played
        ue1 curl -sf -D heads http://edge/objects/a/index{{0,1,2}}.ts
        ue1 curl -sf http://edge/objects/empty http://edge/objects/empty
    """
    folder = ["--set", "workload.kind=folder", "--set", "workload.folder=my films", "--set", "topology.t2=50ms"]
    outcome = shell(*folder, input=typed.encode())
    assert outcome.returncode == 0, outcome.stderr
    assert Path("played").read_bytes() == frames
    assert outcome.stdout == b"".join(path.read_bytes() for path in sorted(Path("my films/a").glob("*.ts")))
    heads = Path("heads").read_text()
    assert heads.count("Cache-Status: bs0; hit") == heads.count("Content-Type: video/mp2t") == 3


class Terminal:
    def __init__(self, *arguments):
        self.near, self.far = os.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), self.far)
        self.process = subprocess.Popen(["setsid", "--ctty", *COMMAND, "shell", *arguments], **streams)
        self.unread = ""

    def type(self, keys, until):
        os.write(self.near, keys.encode())
        deadline = time.monotonic() + 120
        while until not in self.unread:
            assert time.monotonic() < deadline and self.process.poll() is None, self.unread
            if select.select([self.near], [], [], 0.2)[0]:
                self.unread += os.read(self.near, 4096).decode(errors="replace")
        shown, _, self.unread = self.unread.partition(until)
        return shown


@pytest.mark.emulation
def test_the_prompt_on_a_hetnet_whose_scheme_hears_each_request_and_its_timer():
    import termios

    require("curl")
    log = Path("told").absolute()
    Path("witness.py").write_text(f"LOG = {str(log)!r}{WITNESS}")
    topology = {"kind": "hetnet", "ues": 2, "small_cells": 0}
    known = {"popularity": "known"}  # so that an object's id is its rank
    scenario = scenario_file(
        schemes=[str(Path("witness.py").absolute())], topology=topology, caches={"ue": 1}, workload=known
    )
    terminal = Terminal(scenario)
    try:
        terminal.type("", "mininet> ")
        typed_ahead = "".join(f"ue{n % 2} curl -sI http://edge/objects/{n + 1}#part\n" for n in range(3))
        for keys, via in ((typed_ahead, "ue0"), ("", "ue1"), ("", "ue0")):
            terminal.type(keys, f": 1.1 {via}")
        terminal.type("ue0 sleep 500 &\n", "[process ")
        terminal.type("ue1 echo started$((1+1)); sleep 500\n", "started2")
        inside = psutil.Process(terminal.process.pid).children(recursive=True)
        terminal.type("\x03", "mininet> ")
        terminal.type(
            "ue1 for _ in $(seq 600); do grep -q timer told && break; sleep 0.1; done; pwd\n", str(Path.cwd())
        )
        terminal.type("", "mininet> ")
        os.write(terminal.near, b"\x04")
        assert terminal.process.wait(60) == 0
    finally:
        terminal.process.kill()
    assert not any(process.is_running() for process in inside)
    assert termios.tcgetattr(terminal.far)[3] & termios.ICANON
    told = log.read_text().splitlines()
    requests = ["ue0 request 0 ue0 0 0", "ue1 request 1 ue1 1 1", "ue0 request 2 ue0 0 2"]
    assert [line for line in told if "request" in line] == requests
    assert any(line.endswith("timer") for line in told)


@pytest.mark.skipif(sys.platform != "linux", reason="the shell runs only on Linux")
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--exec", "ue7 true"], "there is no host 'ue7'"),
        (["--exec", "ue0"], "expected a host and a command"),
        ([], "no terminal for a prompt"),
        (["--set", "schemes=lce:belady"], "schemes[0]: an offline scheme does not go with edgebed shell"),
        (["--set", "run.pcap=true"], "run.pcap: run.pcap does not go with edgebed shell"),
        (
            ["--set", 'events=[{at="1s", kind="cache_fails", cache="bs0"}]'],
            "events: an event does not go with",
        ),
    ],
)
def test_what_a_shell_cannot_do_is_refused_by_name(arguments, said):
    outcome = edgebed("shell", *arguments)
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_a_traces_further_columns_are_refused():
    trace = trace_file([("a", "news")], ("object", "genre"))
    outcome = edgebed("shell", scenario_file(workload={"file": trace, "extra": ["genre"]}), "--exec", "ue0 true")
    assert outcome.exit_code == 2 and "workload.extra" in outcome.stderr
