"""Caches on UEs, D2D relays and layered video on real hosts."""

import pytest
from support import emulate, model, trace_file

pytestmark = pytest.mark.emulation

FAST = {
    name: {"rate": f"{mbit}Mbit/s"} for name, mbit in (("macro", 20), ("fronthaul", 20), ("access", 60), ("d2d", 90))
}
VIDEOS = {"kind": "layered", "videos": 30, "layers": ["6kB", "5kB", "4kB"], "requests": 25}


def test_both_engines_name_the_same_server_for_every_layer():
    labelled = [{"name": "lvc", "label": "spread", "placement": "spread", "hops": 2}]
    scenario = {
        "schemes": ["nocache", "randomcache", "lvc-noupn", "lvc", *labelled, "lce:lru"],
        "topology": {"kind": "hetnet", "ues": 8, "small_cells": 2, "radius_m": 45, "t0": "2ms", "t2": "4ms", **FAST},
        "caches": {"edge": "90kB", "ue": ["15kB", "30kB"]},
        "workload": VIDEOS,
        "run": {"pace": "sequential"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    for column in ("scheme", "download", "served_by", "tier", "expected_ms"):
        assert emulated.column(column) == modelled.column(column)
    assert set(emulated.column("tier", "spread")) == {"self", "d2d", "edge", "origin"}


def test_a_layer_crosses_each_relays_link_and_layers_follow_each_other():
    # ue0 ── ue1 ── ue2 ── ue3, and only ue3 has a cache
    line = [[25 * number, 0] for number in range(4)]
    scenario = {
        "schemes": [{"name": "lvc", "hops": 3}],
        "topology": {"kind": "hetnet", "ues": line, "small_cells": 0, "t_d2d": "20ms"},
        "caches": {"ue": [0, 0, 0, "1GB"]},
        "workload": VIDEOS | {"videos": 2, "layers": ["100kB", "100kB"], "requests": 16, "rate": "5/s"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    far = [row for row in emulated.rows() if row["client"] == "ue0" and row["joined"] == "0"]
    assert far and {(row["served_by"], row["tier"], row["expected_ms"]) for row in far} == {("ue3", "d2d", "60.000")}
    assert min(float(row["first_byte_ms"]) for row in far) > 60
    sent = {(link["from"], link["to"]): link["bytes"] for link in emulated.runs["lvc"]["link_bytes"]}
    assert 100_000 * len(far) < sent["ue1", "ue0"] < sent["ue2", "ue1"] < sent["ue3", "ue2"]
    assert sent["core", "ue0"] == 0
    downloads = (results.runs["lvc"]["mean_download_s"] for results in (emulated, modelled))
    assert 0.9 < next(downloads) / next(downloads) < 2


def test_a_transfer_takes_its_bytes_over_the_rate_and_two_share_the_link():
    trace = trace_file([(0, "alone"), (1.5, "a"), (1.5, "b")], ("time", "object"))
    scenario = {
        "schemes": ["nocache"],
        "topology": {"cells": 1, "access": {"rate": "8Mbit/s"}},
        "workload": {"file": trace, "size": "1MB"},
        "run": {"initial_window": 100},  # which fills the link at once
    }
    alone, *together = emulate(**scenario).column("complete_ms", kind=float)
    assert 1140 < alone < 1250
    assert max(together) > 2140
    modelled_alone, *modelled = model(**scenario).column("complete_ms", kind=float)
    assert (modelled_alone, max(modelled)) == pytest.approx((alone, max(together)), rel=0.05)
