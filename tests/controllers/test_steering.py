from dataclasses import replace

import pytest
from fake_switches import FakeSwitches
from hypothesis import given
from hypothesis import strategies as st
from support import experiment

from edgebed.controllers.fabric import Fabric
from edgebed.controllers.rules import Add, Match
from edgebed.controllers.steering import Steering
from edgebed.controllers.switching import SwitchPerJunction

# bs0 ─30─┐
# bs1 ─10─ core ── cdn
# bs2 ─20─┘
VIDEO = 7


def network(scheme="cch", holders=None, per_object=True):
    built = experiment(schemes=[scheme], topology={"t1": ["30ms", "10ms", "20ms"]})
    fabric = Fabric(built.topology)
    steering = Steering(SwitchPerJunction(fabric), built.deploy(built.scenario.schemes[0]).scheme, per_object)
    switches = FakeSwitches(fabric)
    switches.apply(steering.start(holders or {}, holders or []))
    return steering, switches


def test_by_default_a_miss_climbs_towards_the_origin():
    _, switches = network()
    assert switches.who_answers("bs0", VIDEO) == ("core", "relay")
    assert switches.who_answers("core", VIDEO) == ("cdn", "relay")


def test_the_core_is_led_to_the_nearest_copy_until_the_last_is_evicted():
    steering, switches = network()
    default_rules = switches.rules()
    switches.apply(steering.stored("bs2", VIDEO) + steering.stored("bs1", VIDEO))
    assert switches.who_answers("core", VIDEO) == ("bs1", "peer")
    assert switches.who_answers("core", VIDEO + 1) == ("cdn", "relay")
    assert switches.who_answers("bs0", VIDEO) == ("core", "relay")

    switches.apply(steering.evicted("bs1", VIDEO))
    assert switches.who_answers("core", VIDEO) == ("bs2", "peer")
    switches.apply(steering.evicted("bs2", VIDEO))
    assert switches.who_answers("core", VIDEO) == ("cdn", "relay")
    assert switches.rules() == default_rules


def test_copies_from_the_warm_up_have_their_rules_at_the_start():
    assert network(holders={VIDEO: {"bs0"}})[1].who_answers("core", VIDEO) == ("bs0", "peer")


@pytest.mark.parametrize("how", [{"per_object": False}, {"scheme": "lce:lru"}])
def test_without_per_object_rules_no_peer_is_reached(how):
    steering, switches = network(**how)
    assert steering.stored("bs1", VIDEO) == []
    assert switches.who_answers("core", VIDEO) == ("cdn", "relay")


@given(st.lists(st.tuples(st.sampled_from(["bs0", "bs1", "bs2", "core"]), st.integers(0, 2)), max_size=25))
def test_rules_depend_on_who_holds_what_and_not_on_its_history(toggles):
    steering, switches = network()
    holders = {}
    for node, obj in toggles:
        held = holders.setdefault(obj, set())
        switches.apply((steering.evicted if node in held else steering.stored)(node, obj))
        held ^= {node}
    assert switches.rules() == network(holders=holders)[1].rules()
    for obj, held in holders.items():
        nearest = next((station for station in ("bs1", "bs2", "bs0") if station in held), "cdn")
        assert switches.who_answers("core", obj)[0] == nearest


def test_the_fake_refuses_rules_that_overlap():
    steering, switches = network()
    (change,) = steering.stored("bs1", VIDEO)
    switches.apply([change])
    with pytest.raises(AssertionError, match="overlaps"):
        switches.apply([Add(replace(change.rule, match=Match(destination="10.128.0.0/16")))])
