"""What the controller, the exchange and a fetch do about events, with no network."""

import asyncio
from math import inf

import pytest
from fake_switches import FakeSwitches
from support import tables

from edgebed.controllers.fabric import Fabric
from edgebed.controllers.steering import Steering
from edgebed.emulation.message_queue import Transit
from edgebed.emulation.phases import Course
from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import NO_ANSWER
from edgebed.experiment.caching.state import Letter
from edgebed.experiment.messages import Barrier, Holding, Reacted, Row
from edgebed.experiment.plan import Plan
from edgebed.nodes.bypass import ask_first_cache
from edgebed.nodes.http_client import Head
from edgebed.nodes.upstream_fetch import Flight
from edgebed.scenarios.settings.schema import Scenario

OBJECT = 7


def built(kind, **keys):
    """The event lasts from 1 s to 2 s."""
    topology = {"t1": ["30ms", "10ms", "20ms"]}
    written = tables(topology=topology, workload={"rate": "1/s"}, run={"engine": "emulate", "control_delay": True})
    return Experiment.build(Scenario.read(written | {"events": [{"kind": kind, "at": "1s", "lasts": "1s", **keys}]}))


@pytest.mark.parametrize(
    ("event", "asker", "answerers"),
    [
        ({"kind": "cache_fails", "cache": "bs1"}, "core", ["bs1", "bs2", "bs2"]),
        ({"kind": "cache_fails", "cache": "core"}, "bs0", ["core", "cdn", "core"]),
        ({"kind": "link_down", "between": ["bs1", "core"]}, "core", ["bs1", "bs2", "bs1"]),
    ],
)
def test_steering_avoids_what_is_dead_or_cut_off_and_forgets_a_dead_caches_copies(event, asker, answerers):
    made = built(**event)
    fabric = Fabric(made.topology)
    steering, switches = Steering(fabric, made.deploy(made.scenario.schemes[0]).scheme), FakeSwitches(fabric)
    switches.apply(steering.start({OBJECT: {"bs1", "bs2"}}, [OBJECT]))
    for network, answerer in zip(made.topology.states, answerers, strict=True):
        switches.apply(steering.alter(network))
        assert switches.who_answers(asker, OBJECT)[0] == answerer


def test_a_control_message_takes_half_its_paths_round_trip_and_waits_for_a_link_that_is_down():
    course = Course(Plan.of(built("link_down", between=["bs1", "core"])), start=100)
    assert course.site == "core"
    assert course.arrival("bs0", "bs1", 100) == pytest.approx(100.02)
    assert course.arrival("bs0", "bs2", 101.5) == pytest.approx(101.525)
    assert course.arrival("bs0", "bs1", 101.5) == pytest.approx(102.02)
    assert Course(Plan.of(built("cache_fails", cache="bs0")), 100).news_arrival(1, 101) == pytest.approx(101.015)


def test_a_request_may_meet_the_former_phase_until_every_switch_has_reacted():
    course = Course(Plan.of(built("cache_fails", cache="bs0")), start=0)
    course.hear(Reacted(1, 2), 1.1)
    course.hear(Reacted(1, 2), 1.2)
    rows = [Row(0, due, due, due + 0.5, 9, (), None, None) for due in (0.1, 0.9, 1.15, 1.3)]
    assert [course.stamped(row, 9).phases for row in rows] == [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)]
    assert course.slowest_reaction_s == pytest.approx(0.2)


def test_messages_on_one_way_keep_their_order_and_all_arrive_when_the_run_ends():
    transit = Transit()
    for way, message, due in (("a", 1, 5), ("a", 2, 3), ("b", 3, 4), ("b", 4, inf)):
        transit.post(way, "core", message, due)
    assert [message for _, message in transit.arrived(100)] == [3, 1, 2]
    transit.hurry()
    assert list(transit.arrived(100)) == [("core", 4)]


def test_a_cache_that_is_back_gets_its_letters_and_nothing_meant_for_its_former_daemon():
    transit, letter = Transit(), Letter("bs0", "core", "hello", 0.0, after=12)
    transit.asked_barrier("core")
    transit.post("up", "controller", Holding("core", OBJECT, True), 5)
    transit.cache_failed("core")
    transit.post("letters", "core", letter, 0)
    assert not list(transit.arrived(10))
    transit.cache_is_back("core")
    transit.asked_barrier("core")
    for obj in (1, 2):
        transit.post("down", "core", Barrier("core", obj), 0)
    assert [message for _, message in transit.arrived(10)] == [letter._replace(after=None), Barrier("core", 2)]


def answer(receiver, chunks, failure):
    if chunks:
        receiver.began(Head(200, "OK", {"content-length": "9"}))
    for chunk in chunks:
        receiver.received(chunk)
    receiver.ended(failure)


@pytest.mark.parametrize("before", [[], [b"ab", b"cde"]])
def test_a_fetch_whose_server_dies_goes_on_from_the_origin(before):
    asked, first_bytes = [], []
    flight = Flight(9, lambda address, _: asked.append(address), first_bytes.append, lambda: None)
    flight.start("peer", "origin")
    answer(flight, before, "short body")
    answer(flight, [b"abc", b"defg", b"hi"], None)
    assert (asked, first_bytes, flight.is_whole) == (["peer", "origin"], [()], True)
    assert (b"".join(flight.chunks), flight.refused_by) == (b"abcdefghi", None if before else NO_ANSWER)


def test_a_user_whose_cache_dies_in_mid_body_gets_the_rest_from_the_origin():
    async def fetch():
        plan, asked = Plan.of(built("cache_fails", cache="bs0")), []
        user = Flight(9, None, lambda _: None, lambda: None)
        ask_first_cache(plan, 0, lambda *call: asked.append(call), user)
        answer(asked[0][1], [b"ab", b"cde"], "short body")
        await asyncio.sleep(0)
        answer(asked[1][1], [b"abc", b"defg", b"hi"], None)
        assert [address[0] for address, _ in asked] == [plan.ips["bs0"], plan.ips["cdn"]]
        assert user.is_whole and b"".join(user.chunks) == b"abcdefghi"

    asyncio.run(fetch())
