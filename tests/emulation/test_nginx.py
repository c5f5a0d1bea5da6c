"""The real nginx as a scheme."""

import os
from pathlib import Path

import pytest
from support import edgebed, emulate, lacks, model, run_case, scenario_file, shared, table, trace_file

from edgebed.emulation.nginx import configuration, program

SHORT = {"t0": "1ms", "t1": "1ms", "t2": "2ms"}
TEMPLATE = Path(configuration.__file__).with_name("template.conf").read_text()


@pytest.fixture
def nginx():
    if not (program.find_nginx() and os.geteuid() == 0):
        lacks("needs root and nginx, which scripts/test.sh unpacks")


def with_template(old, new):
    assert old in TEMPLATE
    Path("mine.conf").write_text(TEMPLATE.replace(old, new))
    return {"name": "nginx", "label": "../mine", "template_file": str(Path("mine.conf").absolute())}


def refusal(**changes):
    outcome = edgebed("check", scenario_file(**({"schemes": ["nginx"], "run": {"engine": "emulate"}} | changes)))
    assert outcome.exit_code == 2
    return " ".join(outcome.stderr.split())


@pytest.mark.emulation
def test_with_room_for_everything_it_has_the_hits_of_lce_on_a_real_log(nginx):
    scenario = {
        "topology": SHORT,
        "caches": {"edge": "1GB", "core": "1GB"},
        "workload": {"file": str(shared("data/requests/nasa_aug95.log.gz")), "warmup": 0, "requests": 300},
        "run": {"pace": "sequential"},
    }
    real, ours = emulate(schemes=["nginx"], **scenario), model(schemes=["lce:lru"], **scenario)
    for column in ("served_by", "expected_ms", "joined"):
        assert real.column(column) == ours.column(column)
    assert set(real.column("tier")) == {"edge", "core", "origin"}
    assert real.runs["nginx"]["clock"] == "real" and real.summary["nginx"].startswith("nginx/1.")


@pytest.mark.emulation
def test_it_starts_warm_evicts_in_time_joins_misses_and_takes_a_template(nginx):
    # The warm-up leaves b, c and a, in that order of use. So d evicts b.
    asked = [(0, name) for name in "abca"] + [(1, "d"), (1.02, "d"), (2, "c"), (2.1, "a"), (2.2, "b"), (2.9, "b")]
    path = scenario_file(
        schemes=["nginx", with_template("proxy_cache_lock on;", "proxy_cache_min_uses 3;")],
        topology={"cells": 1, "t0": "2ms", "t1": "2ms", "t2": "300ms"},
        caches={"edge": 3, "core": 0},
        workload={"file": trace_file(asked, ("time", "object")), "warmup": 4, "requests": None, "size": "8kB"},
        run={"engine": "emulate"},
    )
    results = run_case(path, "--pcap")
    assert results.column("served_by", "nginx") == ["cdn", "cdn", "bs0", "bs0", "cdn", "bs0"]
    assert results.column("joined", "nginx") == list("010000")
    assert results.column("first_byte_ms", "nginx", float)[0] < 600  # no handshake with the origin
    assert results.runs["nginx"]["counters"] == {"max_size": 3 * 12288, "peak_size": 4 * 12288}
    assert results.column("served_by", "../mine") == ["cdn", "cdn", "bs0", "bs0", "bs0", "bs0"]
    assert "agrees with the packets on all 12 requests" in edgebed("analyze", results.folder).stderr
    assert "min_uses 3" in (results.folder / "nginx/1-___mine/bs0.conf").read_text()
    assert "proxy_cache off;" in (results.folder / "nginx/0-nginx/core.conf").read_text()


@pytest.mark.emulation
@pytest.mark.parametrize("core", [0, 10])
def test_it_revalidates_the_requests_that_ours_does(nginx, core):
    # Two bursts are the warm-up. Every age is 2 s or more from the lifetime, as nginx counts whole seconds.
    bursts = {0: "ab", 10: "cd", 11: "acef", 12: "acde", 19: "abcdef", 20: "bf"}
    asked = [(at + place / 20, name) for at, names in bursts.items() for place, name in enumerate(names)]
    workload = {"file": trace_file(asked, ("time", "object")), "warmup": 4, "requests": None}
    scenario = {
        "topology": SHORT | {"cells": 1},
        "caches": {"edge": 10, "core": core},
        "workload": workload | {"ttl": "5s", "updates": "0.3/s"},
    }
    real, ours = emulate(schemes=["nginx"], **scenario), model(schemes=["lce:lru"], **scenario)
    for column in ("served_by", "revalidated", "outdated", "expected_ms"):
        assert real.column(column) == ours.column(column), column
    for figure in ("freshness", "origin_bytes"):
        assert real.runs["nginx"][figure] == ours.runs["lce:lru"][figure], figure
    assert real.column("revalidated").count("0") == 9 and "1" in real.column("outdated")


@pytest.mark.emulation
def test_a_cache_that_fails_is_passed_by_and_comes_back_empty(nginx):
    asked = [(0, 0, "a"), (1, 0, "a"), (2, 0, "b"), (3.5, 1, "a")]
    workload = {"file": trace_file(asked, ("time", "cell", "object")), "warmup": 1, "requests": None}
    path = scenario_file(schemes=["nginx"], topology=SHORT | {"cells": 2}, workload=workload, run={"engine": "emulate"})
    path.write_text(
        path.read_text() + '[[events]]\nkind = "cache_fails"\nat = "0.3s"\nlasts = "1.2s"\ncache = "core"\n'
    )
    results = run_case(path)
    assert results.column("served_by") == ["bs0", "cdn", "cdn"] and set(results.column("status")) == {"ok"}
    assert results.runs["nginx"]["misled_fetches"] == 1


@pytest.mark.emulation
def test_a_template_that_hides_the_path_fails_the_run(nginx):
    scenario = scenario_file(schemes=[with_template("add_header Cache-Status", "add_header Other")], topology=SHORT)
    outcome = edgebed("run", scenario, "--engine", "emulate", "--out", "out")
    assert outcome.exit_code == 1 and "needs the built-in Cache-Status" in " ".join(outcome.stderr.split())


def test_a_fault_in_a_template_is_named_with_its_line(nginx):
    line = TEMPLATE.splitlines().index("        sendfile on;") + 1
    assert f'line {line}: nginx says: unknown directive "sendfil"' in refusal(
        schemes=[with_template("sendfile", "sendfil")]
    )
    said = refusal(schemes=[with_template("sendfile on", "{{ nod }}")])
    assert f"line {line}: {{{{nod}}}} is unknown. Did you mean 'node'?" in said


def test_without_it_the_package_is_named(nginx, monkeypatch):
    monkeypatch.setattr(program, "find_nginx", lambda: None)
    assert "schemes[0]: needs the nginx package" in refusal()


def test_what_it_cannot_honour_is_refused():
    assert "the model" in refusal(run={"engine": "model"})
    assert "run.clock" in refusal(run={"engine": "emulate", "clock": "virtual"})
    assert "nginx counts bytes" in refusal(workload={"size": "1kB", "size_max": "9kB"})
    assert "workload.purge: a purge does not go" in refusal(workload={"updates": "100/s", "purge": True})
    assert "stale_while_revalidate does not go" in refusal(workload={"ttl": "1s", "stale_while_revalidate": "1s"})
    for key, value in (("pace", "sequential"), ("dilation", 2)):
        assert f"run.{key}: " in refusal(workload={"ttl": "1s"}, run={"engine": "emulate", key: value})


@pytest.mark.emulation
def test_all_points_of_its_sweep_get_the_real_clock(nginx):
    scenario = scenario_file(topology=SHORT | {"cells": 1}, workload={"requests": 3}, run={"engine": "emulate"})
    outcome = edgebed("sweep", scenario, "--over", 'schemes=["cch"],["nginx"]', "--out", "out")
    assert outcome.exit_code == 0, outcome.output
    assert [(row["scheme"], row["clock"]) for row in table("out/sweep.csv")] == [("cch", "real"), ("nginx", "real")]


def test_all_schemes_of_its_run_get_the_real_clock(nginx):
    said = edgebed("check", scenario_file(schemes=["cch", "nginx"]), "--engine", "emulate").stdout
    assert "on the real clock" in said
