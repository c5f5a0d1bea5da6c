import struct

import pytest
from support import experiment

from edgebed.emulation.lane import Lane, wire_bytes
from edgebed.plan import Plan


def lane(run=None, **shape):
    """One way of a link with a round trip of 100 ms."""
    plan = Plan.of(experiment(topology={"backhaul": shape}, run=run or {}))
    return Lane(plan, plan.topology.links_on("cdn", "core")[0], "cdn", "core")


def test_each_direction_takes_half_the_round_trip():
    assert lane().arrival(1000, 7) == pytest.approx(7.05)


def test_packets_queue_for_the_rate_and_overflow_is_dropped():
    link = lane(rate="8Mbit/s", queue=2)
    assert [link.arrival(1000, 0) for _ in range(4)] == pytest.approx([0.051, 0.052, 0.053, None])
    assert link.arrival(1000, 0.0015) == pytest.approx(0.054)


def test_dilation_and_size_scale_stretch_the_link():
    assert lane({"dilation": 10, "size_scale": 0.5}, rate="8Mbit/s").arrival(1000, 0) == pytest.approx(0.52)


def test_loss_takes_its_share():
    link = lane(loss="10%")
    assert sum(link.arrival(100, 0) is None for _ in range(10_000)) == pytest.approx(1000, abs=120)


def test_jitter_spreads_arrivals_and_keeps_their_order():
    link = lane(jitter="20ms")
    delays = [link.arrival(100, second) - second for second in range(500)]
    assert 0.04 <= min(delays) < 0.041 and 0.059 < max(delays) <= 0.06
    burst = [link.arrival(100, 1000) for _ in range(50)]
    assert burst == sorted(burst)


@pytest.mark.parametrize(("segment", "payload", "segments"), [(0, 100, 1), (1448, 2896, 2), (1448, 2897, 3)])
def test_a_bundle_counts_the_headers_of_each_segment(segment, payload, segments):
    headers = bytes(34 + 12) + b"\x80" + bytes(19)
    frame = struct.pack("BBHHHH", 1, 1, 66, segment, 34, 16) + headers + bytes(payload)
    assert wire_bytes(frame) == payload + 66 * segments
