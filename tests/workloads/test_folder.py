"""`workload.kind = "folder"`: the origin serves the user's own files."""

import asyncio
import csv
import os
import random
import socket
import sys
from pathlib import Path

import pytest
from support import edgebed, emulate, experiment, model, scenario_file

from edgebed.experiment.plan import Plan

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid some of these names")

LONG = random.Random(1).randbytes(200_000)
FILES = {
    "=sum, 100% #1?.TXT": b"odd",
    "a/b/long.mp4": LONG,
    "index.html": b"<p>hello",
    "new\nline": b"\0",
    "é 日本.json": b"{}",
}


@pytest.fixture
def workload():
    folder = Path("site").absolute()
    for name, body in (FILES | {"empty": b"", ".git/config": b"x", "../outside": b"x", "\udcff": b"x"}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(body)
    for name, target in {"same.html": "index.html", "out": "../outside", "loop": ".", "broken": "absent"}.items():
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "pipe")
    return {"kind": "folder", "folder": str(folder), "requests": 40, "alpha": 0.0}


def test_the_files_are_the_objects_and_what_is_left_out_is_named(workload):
    results = model(schemes=["lce:gdsf", "octopus"], workload=workload | {"popularity": "known"})
    sizes = {row["object"].lstrip("'"): int(row["bytes"]) for row in results.rows()}
    assert sizes == {name: len(body) for name, body in FILES.items()} | {"same.html": 8}
    notes = "\n".join(results.summary["notes"])
    for words in ("7 files", "1 empty", "'.git'", "not UTF-8", "3 whose link", "'pipe'"):
        assert words in notes


def test_a_result_repeats_and_its_hash_follows_the_served_bytes(workload):
    first = model(workload=workload)
    assert edgebed("run", first.folder / "scenario.toml", "--out", "again").exit_code == 0
    assert Path("again/requests.csv").read_bytes() == (first.folder / "requests.csv").read_bytes()
    Path("site/.git/config").write_text("y")
    assert model(workload=workload).summary["inputs"] == first.summary["inputs"]
    Path("site/index.html").write_text("<p>howdy")
    assert model(workload=workload).summary["inputs"] != first.summary["inputs"]


def test_a_sweep_finds_the_folder_beside_its_scenario_and_notices_a_change(workload):
    scenario = scenario_file(workload=workload | {"folder": "../site"})
    sweep = ["sweep", scenario, "--over", "caches.edge=0,7", "--set", "caches.core=0", "--jobs", 1, "--out", "out"]
    assert edgebed(*sweep).exit_code == 0
    with Path("out/sweep.csv").open() as file:
        assert [float(row["hit_ratio"]) > 0 for row in csv.DictReader(file)] == [False, True]
    Path("site/index.html").write_text("<p>howdy")
    assert "other input files" in edgebed(*sweep).stderr


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("workload.folder=absent", "workload.folder: cannot read"),
        ("workload.folder=outside", "Not a directory"),
        ("workload.folder=bare", "has no file with any bytes"),
        ("workload.size=1kB", "Remove size"),
        ("run.size_scale=0.5", "run.size_scale: size_scale does not go with a folder"),
    ],
)
def test_bad_settings_are_refused(workload, setting, said):
    Path("bare").mkdir()
    outcome = edgebed("check", scenario_file(workload=workload), "--engine", "emulate", "--set", setting)
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_the_origin_serves_each_file_as_it_was_or_not_at_all(workload):
    import aiohttp

    from edgebed.nodes.content import Verifier, body_of
    from edgebed.nodes.http_server import Listener
    from edgebed.nodes.origin import Origin

    plan = Plan.of(experiment(workload=workload))

    async def check():
        listener = Listener(plan, Origin(plan).serve)
        _, port = await listener.open(("127.0.0.1", 0), socket.socket())
        async with aiohttp.ClientSession() as web:

            async def get(name, **headers):
                url = f"http://127.0.0.1:{port}/objects/{name}"
                async with web.get(url, headers=headers) as response:
                    return response.status, response.content_type, await response.read()

            assert await get("a/b/long.mp4", Range="bytes=65000-140000") == (206, "video/mp4", LONG[65000:140001])
            assert await get("same.html") == (200, "text/html", b"<p>hello")
            assert await get("empty") == (200, "application/octet-stream", b"")
            assert [(await get(name))[0] for name in ("out", "..%2Foutside", ".git/config", "a")] == [404] * 4
            Path("site/index.html").write_text("<p>howdy")
            assert (await get("index.html"))[0] == 500
            Path("site/a/b/long.mp4").write_bytes(LONG[:-1] + b"x")
            with pytest.raises(aiohttp.ClientPayloadError):
                await get("a/b/long.mp4")
        listener.close()

    def fault_in(body):
        return Verifier(body_of(plan, plan.numbers["index.html"])).check(body)

    assert (fault_in(b"<p>hello"), fault_in(b"<p>howdy")) == (None, "wrong bytes")
    asyncio.run(check())
    assert fault_in(b"<p>howdy") == "File changed since the start"


@pytest.mark.emulation
def test_both_engines_serve_a_folder_alike(workload):
    network = {"t0": "2ms", "t1": "4ms", "t2": "10ms"}
    changes = {"workload": workload | {"warmup": 5}, "topology": network, "caches": {"edge": 1, "core": 2}}
    emulated, modelled = (engine(**changes, run={"pace": "sequential"}) for engine in (emulate, model))
    for column in ("object", "bytes", "served_by"):
        assert emulated.column(column) == modelled.column(column)
    assert {"edge", "core", "origin"} <= set(emulated.column("tier"))
