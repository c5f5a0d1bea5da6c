"""What the controller, the exchange and a fetch do about events, with no network."""

import asyncio
from math import inf

import pytest
from fake_switches import FakeSwitches
from support import tables

from edgebed.controllers.fabric import Fabric
from edgebed.controllers.steering import Steering
from edgebed.controllers.switching import SwitchPerJunction
from edgebed.emulation.message_queue import MessageQueue
from edgebed.emulation.phases import PhaseTracker
from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import NO_ANSWER
from edgebed.experiment.caching.mailbox import Message
from edgebed.experiment.messages import Barrier, CopyChanged, Measurement, Reacted
from edgebed.experiment.plan import Plan
from edgebed.nodes.content import GeneratedBody
from edgebed.nodes.http_client import Head
from edgebed.nodes.upstream_fetch import UpstreamFetch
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
    fabric, scheme = Fabric(made.topology), made.deploy(made.scenario.schemes[0]).scheme
    steering, switches = Steering(SwitchPerJunction(fabric), scheme), FakeSwitches(fabric)
    switches.apply(steering.start({OBJECT: {"bs1", "bs2"}}, [OBJECT]))
    for network, answerer in zip(made.topology.states, answerers, strict=True):
        switches.apply(steering.alter(network))
        assert switches.who_answers(asker, OBJECT)[0] == answerer


def test_a_control_message_takes_half_its_paths_round_trip_and_waits_for_a_link_that_is_down():
    tracker = PhaseTracker(Plan.of(built("link_down", between=["bs1", "core"])), start=100)
    assert tracker.site == "core"
    assert tracker.arrival("bs0", "bs1", 100) == pytest.approx(100.02)
    assert tracker.arrival("bs0", "bs2", 101.5) == pytest.approx(101.525)
    assert tracker.arrival("bs0", "bs1", 101.5) == pytest.approx(102.02)
    assert PhaseTracker(Plan.of(built("cache_fails", cache="bs0")), 100).news_arrival(1, 101) == pytest.approx(101.015)


def test_a_request_may_meet_the_former_phase_until_every_switch_has_reacted():
    tracker = PhaseTracker(Plan.of(built("cache_fails", cache="bs0")), start=0)
    tracker.note_reaction(Reacted(1, 2), 1.1)
    tracker.note_reaction(Reacted(1, 2), 1.2)
    rows = [Measurement(0, due, due, due + 0.5, 9, (), None, None) for due in (0.1, 0.9, 1.15, 1.3)]
    assert [tracker.stamped(row, 9).phases for row in rows] == [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)]
    assert tracker.slowest_reaction_s == pytest.approx(0.2)


def test_messages_on_one_way_keep_their_order_and_all_arrive_when_the_run_ends():
    queue = MessageQueue()
    for way, message, due in (("a", 1, 5), ("a", 2, 3), ("b", 3, 4), ("b", 4, inf)):
        queue.post(way, "core", message, due)
    assert [message for _, message in queue.arrived(100)] == [3, 1, 2]
    queue.flush()
    assert list(queue.arrived(100)) == [("core", 4)]


def test_a_cache_that_is_back_gets_its_messages_and_nothing_meant_for_its_former_daemon():
    queue, message = MessageQueue(), Message("bs0", "core", "hello", 0.0, after=12)
    queue.post("up", "controller", Barrier("core", 1), 0)
    assert list(queue.arrived(0)) == [("controller", Barrier("core", 1))]
    queue.post("up", "controller", CopyChanged("core", OBJECT, True), 5)
    queue.cache_failed("core")
    queue.post("across", "core", message, 0)
    assert not list(queue.arrived(10))
    queue.cache_is_back("core")
    queue.post("up", "controller", Barrier("core", 2), 20)
    for obj in (1, 2):
        queue.post("down", "core", Barrier("core", obj), 0)
    assert [one for _, one in queue.arrived(10)] == [message._replace(after=None), Barrier("core", 2)]


NINE_BYTES = GeneratedBody("a", 9)
BODY = NINE_BYTES.read(0, 9)


def answer(receiver, chunks, failure):
    if chunks:
        receiver.began(Head(200, "OK", {"content-length": "9"}))
    for chunk in chunks:
        receiver.received(chunk)
    receiver.ended(failure)


@pytest.mark.parametrize("before", [[], [BODY[:2], BODY[2:5]]])
def test_a_fetch_whose_server_dies_goes_on_from_the_origin(before):
    asked, first_bytes = [], []

    async def fetched():
        fetch = UpstreamFetch(
            now=lambda: 0.0,
            body_of=lambda _: NINE_BYTES,
            get=lambda *call: asked.append(call),
            on_first_byte=lambda hops, _: first_bytes.append(hops),
            on_end=lambda: None,
        )
        fetch.start("peer", "origin")
        answer(asked[0][1], before, "short body")
        await asyncio.sleep(0)
        answer(asked[1][1], [BODY[:3], BODY[3:7], BODY[7:]], None)
        return fetch

    fetch = asyncio.run(fetched())
    assert ([address for address, _ in asked], first_bytes, fetch.is_whole) == (["peer", "origin"], [()], True)
    assert (fetch.verified_bytes, fetch.refused_by) == (9, None if before else NO_ANSWER)
