"""`lce:lru` beside the real nginx, while requests overlap."""

import math
import random

import pytest
from support import emulate, model, trace_file

FETCH_MS, POLL_MS, SLACK_MS = 700, 500, 60


@pytest.mark.emulation
@pytest.mark.delay
def test_nginx_has_the_same_outcomes_and_its_delayed_hits_wait_for_its_next_poll():
    # Requests come at multiples of 200 ms and a fetch takes 700, so no outcome hangs on a few milliseconds.
    draw = random.Random(3)
    requests = [(step / 5, f"o{step // 4 + draw.randrange(2)}") for step in range(30)]
    scenario = {
        "topology": {"cells": 1, "t0": "2ms", "t1": "2ms", "t2": f"{FETCH_MS - 2}ms"},
        "caches": {"edge": 20, "core": 0},
        "workload": {"file": trace_file(requests, ("time", "object")), "size": "1kB"},
    }
    real, ours = emulate(schemes=["nginx"], **scenario), model(schemes=["lce:lru"], **scenario)
    assert {(row["tier"], row["joined"]) for row in ours.rows()} == {("edge", "0"), ("origin", "0"), ("origin", "1")}
    for row, our_row in zip(real.rows(), ours.rows(), strict=True):
        assert (row["tier"], row["joined"]) == (our_row["tier"], our_row["joined"])
        expected_ms = float(our_row["first_byte_ms"])
        if row["joined"] == "1":
            polls = math.ceil((expected_ms - 2) / POLL_MS)
            is_close_call = polls * POLL_MS - expected_ms < SLACK_MS
            allowed_ms = [POLL_MS * polls, *([POLL_MS * (polls + 1)] if is_close_call else [])]
        else:
            allowed_ms = [expected_ms]
        assert any(0 <= float(row["first_byte_ms"]) - ms < SLACK_MS for ms in allowed_ms), row
