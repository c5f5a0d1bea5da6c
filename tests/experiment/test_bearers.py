"""A radio user's bearer and its connections, against arithmetic."""

import pytest
from roads import ENGINES
from support import emulate, model, trace_file

from edgebed.nodes.headers import request_in, request_tag
from edgebed.schemes.base import Request
from edgebed.schemes.user import User

# Anyone who is alone in this cell has 1 Mbit/s.
ONE_CELL = {"cells": 1, "radio": {"spacing_m": 20, "max_efficiency": 1, "bandwidth_mhz": 1, "shadowing_db": 0}}
MS_PER_BYTE = 8 / 1000 * 1514 / 1460


def rows_of(run, requests, topology=ONE_CELL, **settings):
    workload = {"file": trace_file(requests, ("time", "client", "object", "size")), "warmup": 0}
    caches = {"edge": "10MB", "core": 0}
    return run(schemes=["edge:lru"], topology=topology, caches=caches, workload=workload, run=settings).rows()


@pytest.mark.parametrize("size", [10_000, 50_000])
@pytest.mark.parametrize("run", ENGINES)
def test_a_users_simultaneous_requests_share_its_rate(run, size):
    rows = rows_of(run, [(0, "ann", "a", size), *[(5, "ann", "a", size)] * 4])
    assert {float(row["rate_bit_s"]) for row in rows} == {1e6}
    last_ms = max(float(row["complete_ms"]) for row in rows[1:])
    assert last_ms == pytest.approx(10 + 4 * (size + 300) * MS_PER_BYTE, rel=0.015)


@pytest.mark.parametrize("run", ENGINES)
def test_users_who_take_turns_on_a_connection_each_have_their_own_rate(run):
    topology = {"cells": 1, "radio": {"spacing_m": 1000, "bandwidth_mhz": 1}}
    rows = rows_of(run, [(time, f"user{time % 4}", "a", 10_000) for time in range(9)], topology)[1:]
    assert len({row["rate_bit_s"] for row in rows}) > 2
    for row in rows:
        sending_ms = 10_300 * MS_PER_BYTE * 1e6 / float(row["rate_bit_s"])
        assert float(row["complete_ms"]) - 10 == pytest.approx(sending_ms, rel=0.015)


@pytest.mark.parametrize("run", ENGINES)
def test_a_user_keeps_its_own_connection_until_it_has_been_idle_for_ten_seconds(run):
    asked = [(0, "ann"), (1, "ann"), (2, "bob"), (10, "ann"), (13, "bob"), (14, "bob")]
    fast = {"cells": 1, "radio": ONE_CELL["radio"] | {"bandwidth_mhz": 1000}}
    rows = rows_of(run, [(time, user, "a", 100) for time, user in asked], fast, fast_open=False)
    round_trips = [round(float(row["first_byte_ms"]) / 10) for row in rows[1:]]
    assert round_trips == [1, 2, 1, 2, 1]


@pytest.mark.parametrize("run", ENGINES)
def test_only_a_users_first_download_goes_through_slow_start(run):
    fast = {"cells": 1, "radio": ONE_CELL["radio"] | {"bandwidth_mhz": 1000}}
    rows = rows_of(run, [(time, user, "a", 90_000) for time, user in enumerate(["ann", "bob", "bob", "eve"])], fast)
    assert [round(float(row["complete_ms"]) / 10) for row in rows[1:]] == [3, 1, 3]


def test_the_model_keeps_a_connection_while_many_other_users_come_and_go():
    others = [(number / 100, f"user{number}", "a", 100) for number in range(1, 2500)]
    asked = sorted([*others, *((time, "ann", "a", 100) for time in (0, 8, 16, 24))])
    fast = {"cells": 1, "radio": ONE_CELL["radio"] | {"bandwidth_mhz": 1000}}
    rows = [row for row in rows_of(model, asked, fast, fast_open=False) if row["client"] == "ann"]
    assert [round(float(row["first_byte_ms"]) / 10) for row in rows[1:]] == [1, 1, 1]


def test_the_mean_rate_counts_a_user_until_all_its_requests_have_been_sent():
    # Alone, each request takes 0.4 s. So ann stays until 0.8 s, and bob, at half the rate, from 0.6 to 1.4 s.
    requests = [(0, "ann", "a", 50_000), (0, "ann", "a", 50_000), (0.6, "bob", "a", 50_000)]
    workload = {"file": trace_file(requests, ("time", "client", "object", "size")), "warmup": 0}
    run = model(schemes=["nocache"], topology=ONE_CELL, workload=workload).runs["nocache"]
    mean_share = (0.6 * 1 + 0.2 * 0.5) / 0.8  # ann's first request has the whole cell
    assert run["radio"]["mean_rate_bit_s"] == pytest.approx(1e6 * (1 + 2 * mean_share) / 3)


@pytest.mark.emulation
def test_a_request_of_several_packets_gets_its_bearer():
    requests = [(time, "é" * 900, "ü" * 900, 10_000) for time in (0, 1)]
    emulated, modelled = (rows_of(run, requests)[1] for run in (emulate, model))
    assert float(emulated["complete_ms"]) > 10_000 * MS_PER_BYTE
    assert float(emulated["complete_ms"]) == pytest.approx(10 + 10_300 * MS_PER_BYTE, rel=0.015)
    assert float(emulated["complete_ms"]) == pytest.approx(float(modelled["complete_ms"]), rel=0.05)


def test_a_tag_carries_a_user_exactly_and_its_length_does_not_follow_the_last_digits():
    users = [User(7, complex(x, -x), complex(0, x), 1, (1, 0), (0,), 0.5, x) for x in (0.3, 0.1 + 0.2, 4.5e7)]
    tags = [request_tag("lru", Request(3, 1.5, "ann", 1, 0, 9, user=user)) for user in users]
    assert [request_in(tag, 0, 9).user for tag in tags] == users
    assert len(set(map(len, tags))) == 1
