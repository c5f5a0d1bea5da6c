"""The player's rules, on links that exist only as arithmetic."""

import itertools
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgebed.workloads.video.player import BufferRule, Playback, Player, Quality, Step, ThroughputRule, is_over, quality

PLAYBACK = Playback((1e6, 2e6, 4e6), segment_s=2, segments=5, buffer_s=6, startup_segments=1, rule="throughput")
RULES = ["throughput", "buffer"]


def play(seconds, lost=(), start_s=0.0, **changes):
    """`seconds` lists how long each segment takes, or is the link's bit rate."""
    playback = replace(PLAYBACK, **changes)
    player, steps = Player(playback, start_s), []
    while not is_over(playback, steps):
        segment = len(steps)
        bits = playback.bitrates[player.rendition] * playback.segment_s
        takes_s = seconds[segment] if isinstance(seconds, list) else bits / seconds
        steps.append(player.ended(player.asks_at + takes_s, is_lost=segment in lost))
    return steps, quality(playback, steps)


def test_a_viewing_worked_out_by_hand():
    steps, seen = play([0.25, 0.25, 0.25, 9, 1], start_s=10)
    # The buffer holds 5.5 s after the third, so the fourth waits for room. It is dry from 16.25 until 21.25.
    assert [step.asked_s for step in steps] == [10, 10.25, 10.5, 12.25, 21.25]
    assert [step.buffer_s for step in steps] == [0, 2, 3.75, 4, 2]
    # 8, 32, 32 and 0.89 Mbit/s have a harmonic mean of 3.05.
    assert [step.rendition for step in steps] == [0, 2, 2, 2, 1]
    assert seen == Quality(startup_s=0.25, stall_s=5, stalls=1, mean_bitrate_bit_s=3e6, switches=2, lost_segments=0)


@pytest.mark.parametrize("rule", RULES)
def test_on_an_ample_link_a_player_never_stalls_and_keeps_the_top_rate(rule):
    steps, seen = play(20e6, rule=rule, segments=100, buffer_s=20)
    assert (seen.stalls, seen.stall_s, seen.startup_s) == (0, 0, pytest.approx(0.1))
    assert {step.rendition for step in steps[12:]} == {2}
    assert steps[-1].asked_s == pytest.approx(0.1 + 99 * 2 - 18)


@pytest.mark.parametrize("rule", RULES)
def test_below_the_lowest_rate_every_segment_stalls(rule):
    _, seen = play(0.5e6, rule=rule)
    assert seen == Quality(startup_s=4, stall_s=8, stalls=4, mean_bitrate_bit_s=1e6, switches=0, lost_segments=0)


def test_between_two_rates_the_throughput_rule_keeps_below_and_the_buffer_rule_fills_the_link():
    _, careful = play(3e6, segments=500, buffer_s=30)
    _, filling = play(3e6, segments=500, buffer_s=30, rule="buffer")
    assert (careful.stalls, careful.switches, careful.mean_bitrate_bit_s) == (0, 1, pytest.approx(2e6, rel=0.01))
    assert (filling.stalls, filling.mean_bitrate_bit_s) == (0, pytest.approx(3e6, rel=0.03))
    assert filling.switches < 60


def test_the_throughput_rule_leaves_a_margin_and_forgets():
    rule = ThroughputRule(PLAYBACK)
    chosen = []
    for link_bit_s in [2.2e6] * 5 + [2.3e6] * 5 + [0.1e6] + [9e6] * 5:
        rule.note(Step(0, 0, 0, 2e6 / link_bit_s, is_lost=False))
        chosen.append(rule.choose(buffer_s=4))
    assert (chosen[4], chosen[9], chosen[10:]) == (0, 1, [0, 0, 0, 0, 0, 2])


def test_the_buffer_rule_switches_up_later_than_down():
    rule = BufferRule(replace(PLAYBACK, buffer_s=22))  # the line rises from 5 s to 18 s, and passes 2 Mbit/s at 9.3 s
    chosen = []
    for level_s in (5, 9, 10, 17, 18, 10, 9, 6, 5):
        chosen.append(rule.choose(level_s))
        rule.note(Step(0, chosen[-1], level_s, 1, is_lost=False))
    assert chosen == [0, 0, 1, 1, 2, 2, 1, 1, 0]


def test_playing_starts_and_resumes_only_with_the_startup_buffer_or_the_last_segment():
    _, seen = play([1, 1, 5, 1, 5], startup_segments=2)
    # It plays from 2 to 6, from 8 to 12, and the last segment from 13.
    assert (seen.startup_s, seen.stalls, seen.stall_s) == (2, 2, 3)


def test_lost_segments_are_a_still_picture_for_their_length():
    steps, seen = play([0.25] * 5, lost={1, 2})
    assert [step.rendition for step in steps] == [0, 2, 0, 0, 2]
    assert seen == Quality(startup_s=0.25, stall_s=4, stalls=1, mean_bitrate_bit_s=2e6, switches=1, lost_segments=2)
    assert play([0.25] * 5, lost={0})[1][:3] == (2.25, 0, 0)
    assert play([0.25] * 5, lost={4})[1][:3] == (0.25, 2, 1)


def test_a_player_gives_up_after_three_lost_segments_in_a_row_and_loses_the_rest():
    assert len(play([0.25] * 7, lost={0, 1, 3, 4}, segments=7)[0]) == 7
    steps, seen = play([0.25] * 7, lost={1, 2, 3}, segments=7)
    assert (len(steps), seen) == (4, Quality(0.25, 12, 1, 1e6, 0, 6))
    assert play([0.0] * 5, lost=range(5))[1] == Quality(None, 10, 1, None, 0, 5)


@given(st.lists(st.floats(0, 10), min_size=1, max_size=30), st.sampled_from(RULES), st.integers(1, 3))
def test_the_buffer_never_overflows_and_no_segment_plays_before_it_has_come(seconds, rule, startup_segments):
    steps, seen = play(seconds, segments=len(seconds), rule=rule, startup_segments=startup_segments)
    assert all(0 <= step.buffer_s <= 4 + 1e-9 for step in steps)
    assert all(earlier.ended_s <= later.asked_s for earlier, later in itertools.pairwise(steps))
    last_plays_at = seen.startup_s + seen.stall_s + 2 * (len(steps) - 1)
    assert steps[-1].ended_s - 1e-4 <= last_plays_at <= steps[-1].ended_s + 4 + 1e-4
