import struct
from pathlib import Path

import pytest
from support import experiment, tables

from edgebed.emulation.links.frames import (
    FIN,
    IP,
    TCP,
    as_gso_packets,
    cut,
    flags,
    head_apart,
    payload_start,
    sequence_space,
    wire_size,
)
from edgebed.emulation.links.queue import LinkQueue
from edgebed.experiment.build import Experiment
from edgebed.experiment.plan import Plan
from edgebed.scenarios.settings.schema import Scenario


def queue(run=None, **shape):
    """One way of a link with a round trip of 100 ms."""
    plan = Plan.of(experiment(topology={"backhaul": shape}, run={"engine": "emulate"} | (run or {})))
    return LinkQueue(plan, plan.topology.links_on("cdn", "core")[0], "cdn", "core")


def test_each_direction_takes_half_the_round_trip():
    assert queue().arrival(1000, 7) == pytest.approx(7.05)


def test_packets_queue_for_the_rate_and_overflow_is_dropped():
    link = queue(rate="8Mbit/s", queue=2)
    assert [link.arrival(1000, 0) for _ in range(4)] == pytest.approx([0.051, 0.052, 0.053, None])
    assert link.arrival(1000, 0.0015) == pytest.approx(0.054)


def test_dilation_and_size_scale_stretch_the_link():
    assert queue({"dilation": 10, "size_scale": 0.5}, rate="8Mbit/s").arrival(1000, 0) == pytest.approx(0.52)


def test_loss_takes_its_share():
    link = queue(loss="10%")
    assert sum(link.arrival(100, 0) is None for _ in range(10_000)) == pytest.approx(1000, abs=120)


def test_jitter_spreads_arrivals_and_keeps_their_order():
    link = queue(jitter="20ms")
    delays = [link.arrival(100, second) - second for second in range(500)]
    assert 0.04 <= min(delays) < 0.041 and 0.059 < max(delays) <= 0.06
    burst = [link.arrival(100, 1000) for _ in range(50)]
    assert burst == sorted(burst)


@pytest.mark.parametrize(("segment", "payload", "segments"), [(0, 100, 1), (1448, 2896, 2), (1448, 2897, 3)])
def test_a_bundle_counts_the_headers_of_each_segment(segment, payload, segments):
    assert wire_size(bundle(bytes(payload), segment)) == (payload + 66 * segments, segments)


def bundle(payload, segment=1000):
    """From port 80, with the sequence number 0."""
    headers = bytes(23) + b"\x06" + bytes(10) + b"\x00\x50" + bytes(10) + b"\x80" + bytes(19)
    return struct.pack("BBHHHH", 1, 1, 66, segment, 34, 16) + headers + payload


@pytest.mark.parametrize(
    ("divide", "lengths"),
    [(lambda frame: cut(frame, 3), [1000, 3000, 1519]), (head_apart, [19, 5500])],
    ids=["by segments", "after the head"],
)
def test_a_cut_bundle_keeps_every_byte_in_its_place_and_lets_the_head_go_first(divide, lengths):
    payload = b"HTTP/1.1 200 OK\r\n\r\n" + bytes(range(250)) * 22
    pieces = divide(bundle(payload))
    assert [sequence_space(piece)[:2] for piece in pieces] == [(sum(lengths[:n]), one) for n, one in enumerate(lengths)]
    assert b"".join(piece[payload_start(piece) :] for piece in pieces) == payload
    assert all(sum(struct.unpack("!10H", piece[IP:TCP])) % 0xFFFF == 0 for piece in pieces)


def answer(first, length, port=50000, tcp_flags=0):
    """A segment from port 80 with no TCP options. Each byte follows from its sequence number."""
    tcp = struct.pack("!HHIIBB6x", 80, port, first % 2**32, 1, 0x50, tcp_flags)
    payload = bytes(number % 251 for number in range(first, first + length))
    return struct.pack("BBHHHH", 1, 0, 0, 0, 34, 16) + bytes(23) + b"\x06" + bytes(10) + tcp + payload


def test_a_burst_is_joined_into_the_largest_packets_with_every_byte_in_its_place():
    first = 2**32 - 3000
    segments = [answer(first + number * 1460, 1460) for number in range(51)]
    segments.append(answer(first + 51 * 1460, 800, tcp_flags=FIN))
    packets = as_gso_packets(segments)
    assert [(sequence_space(packet)[0], wire_size(packet)[1], flags(packet)) for packet in packets] == [
        (first, 44, 0),
        (44 * 1460 - 3000, 8, FIN),
    ]
    assert b"".join(packet[TCP + 20 :] for packet in packets) == b"".join(segment[TCP + 20 :] for segment in segments)
    assert [struct.unpack_from("!H", packet, IP + 2)[0] for packet in packets] == [40 + 44 * 1460, 40 + 7 * 1460 + 800]


@pytest.mark.parametrize(
    "frames",
    [
        [answer(0, 300), answer(300, 1460)],
        [answer(0, 1460), answer(2920, 1460)],
        [answer(0, 1460), answer(1460, 1460, port=50001)],
        [answer(0, 1460), answer(1460, 0, tcp_flags=FIN)],
    ],
    ids=["a short segment", "a gap", "another connection", "a bare FIN"],
)
def test_segments_that_no_gso_packet_could_hold_stay_apart(frames):
    assert as_gso_packets(frames) == frames


def test_a_bundle_takes_no_more_than_a_millisecond_of_its_link():
    shapes = {}, {"rate": "1Mbit/s"}, {"rate": "100Mbit/s"}, {"rate": "100Mbit/s", "queue": 32}, {"loss": "1%"}
    assert [queue(**shape).gso_limit(0) for shape in shapes] == [0, 1, 8, 2, 1]


def traced(times, run=None, **shape):
    """Its clock starts at 10 s. The packets' times below leave out the 50 ms of its delay."""
    Path("link.down").write_text("".join(f"{ms}\n" for ms in times))
    link = queue({"engine": "emulate", **(run or {})}, trace_file="link.down", **shape)
    link.start_clock(10)
    return link


def sent_ms(link, sizes, now_ms=0, dilation=1):
    arrivals = [link.arrival(size + 14, 10 + now_ms / 1000) for size in sizes]
    return [at and round(1000 * (at - 10) - 50 * dilation, 6) for at in arrivals]


def test_each_line_of_a_trace_lets_one_full_packet_cross_and_the_trace_repeats():
    assert sent_ms(traced([2, 2, 7, 10]), [1500] * 7) == [2, 2, 7, 10, 12, 12, 17]


def test_small_packets_share_a_line_and_unused_lines_are_gone():
    link = traced([2, 2, 7, 10])
    assert sent_ms(link, [700, 700, 700], now_ms=23) == [27, 27, 30]
    assert sent_ms(link, [1500, 1500], now_ms=31) == [32, 32]


def test_a_trace_is_stretched_by_dilation_and_thinned_by_size_scale():
    link = traced([2, 2, 7, 10], {"dilation": 10, "size_scale": 0.5})
    assert sent_ms(link, [1500] * 3, dilation=10) == [20, 100, 120]


def test_a_traced_link_drops_what_its_queue_cannot_hold():
    assert sent_ms(traced([5], queue=1), [1500] * 3) == [5, 10, None]


def test_outside_a_run_a_traced_link_has_its_mean_rate():
    link = traced([1000] * 1000)
    link.stop_clock()
    assert link.arrival(1500, 0) == pytest.approx(0.051)


def eventful(*events, **shape):
    written = tables(topology={"backhaul": shape}, run={"engine": "emulate"}, workload={"rate": "1/s"})
    written["events"] = [{"between": ["core", "cdn"], **event} for event in events]
    plan = Plan.of(Experiment.build(Scenario.read(written)))
    link = LinkQueue(plan, plan.topology.link("cdn", "core"), "cdn", "core")
    link.start_clock(0)
    return link


def test_packets_that_wait_through_a_change_are_kept_and_leave_at_the_new_rate():
    link = eventful({"kind": "link_changes", "at": "1.5s", "rate": "16kbit/s"}, rate="8kbit/s")
    assert [link.arrival(1000, 0) for _ in range(3)] == pytest.approx([1.05, 1.8, 2.3])


def test_a_shorter_delay_lets_no_packet_overtake():
    link = eventful({"kind": "link_changes", "at": "1s", "lasts": "1s", "rtt": "20ms"})
    assert [link.arrival(100, now) for now in (0.99, 1, 1.5, 2)] == pytest.approx([1.04, 1.04, 1.51, 2.05])


def test_a_link_that_is_down_carries_nothing_until_it_is_back_or_the_run_ends():
    link = eventful({"kind": "link_down", "at": "1s", "lasts": "1s"}, {"kind": "link_down", "at": "3s"})
    assert [link.arrival(100, now) is None for now in (0.9, 1, 1.9, 2, 50)] == [False, True, True, False, True]
    link.stop_clock()
    assert link.arrival(100, 60) == pytest.approx(60.05)
