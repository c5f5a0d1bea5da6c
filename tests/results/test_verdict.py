"""The verdict, on records that are made by hand."""

import pytest
from support import edgebed, experiment, scenario_file

from edgebed.experiment.caching.hops import Hop, Lookup
from edgebed.experiment.record import LinkTime, Record, Traffic
from edgebed.results.caveats import about_verdicts
from edgebed.results.fidelity import judge

HIT = (Hop("bs0", Lookup.HIT),)
MISS = (Hop("bs0", Lookup.FETCH), Hop("core", Lookup.FETCH))
JOINED = (Hop("bs0", Lookup.JOIN), MISS[1])
RATE = {"access": {"rate": "8Mbit/s"}}


def judged(*requests, topology=None, workload=None, failure=None, facts=None, **run):
    """Each request is its trail, its first byte, its completion and, where the links timed it, their times."""
    workload = {"requests": len(requests), "rate": "1/s"} | (workload or {})
    made = experiment(topology=topology or {}, workload=workload, run={"engine": "emulate", "clock": "real"} | run)
    record = Record(made.topology, len(requests))
    record.traffic = Traffic()
    for index, (hops, first_byte_ms, complete_ms, *times) in enumerate(requests):
        record.served(index, 0, hops, first_byte_ms, complete_ms)
        if times:
            heads_ms, queued_ms, is_disturbed = times
            seconds = made.scenario.run.dilation / 1000
            record.emulation.link_times[index] = LinkTime(heads_ms * seconds, queued_ms * seconds, -1, is_disturbed)
    if failure:
        record.failed(0, failure)
    vars(record.emulation).update(facts or {})
    return judge(made, record).stored()


@pytest.mark.parametrize(
    ("request_", "shares", "verdict"),
    [
        ((HIT, 11, 11), (1 / 11, 1 / 11), "faithful"),
        ((HIT, 11.2, 11.2), (1.2 / 11.2, 1.2 / 11.2), "degraded"),
        ((MISS, 141, 160), (1 / 141, 20 / 160), "degraded"),  # a small body comes in one burst
        ((MISS, 70, 70), (1, 1), "degraded"),  # links that add too little delay
    ],
)
def test_a_run_is_degraded_when_a_tenth_of_either_mean_is_the_testbeds(request_, shares, verdict):
    fidelity = judged(request_)
    assert (fidelity["first_byte_share"], fidelity["complete_share"]) == pytest.approx(shares, abs=1e-6)
    assert fidelity["verdict"] == verdict and bool(fidelity["cause"]) == (verdict == "degraded")


def test_behind_a_rate_the_time_in_queues_is_the_experiments_and_the_rest_is_not():
    assert judged((HIT, 500, 510, 499, 9, False), topology=RATE)["verdict"] == "faithful"
    assert judged((HIT, 500, 510, 12, 9, False), topology=RATE)["verdict"] == "degraded"
    assert "completion" in judged((HIT, 12, 100, 12, 9, False), topology=RATE)["cause"]


def test_where_the_links_time_nothing_a_wait_behind_a_rate_is_unchecked():
    assert judged((HIT, 500, 510), topology=RATE)["verdict"] == "unchecked"
    assert judged((HIT, 10.5, 19), topology=RATE)["verdict"] == "faithful"


def test_a_request_that_waited_for_another_gets_the_share_of_those_that_did_not():
    assert judged((JOINED, 900, 900), (MISS, 141, 141))["first_byte_share"] == pytest.approx(2 / 1041, abs=1e-6)
    assert judged((JOINED, 900, 900), (MISS, 400, 400))["verdict"] == "degraded"
    assert judged((JOINED, 900, 900))["verdict"] == "unchecked"


def test_slow_start_is_not_the_testbeds():
    large = {"size": "80kB"}  # 10, 20 and 40 segments: two more round trips from the core to the origin
    assert judged((MISS, 140, 340), workload=large)["complete_share"] == 0
    assert judged((MISS, 140, 440), workload=large, congestion="reno")["verdict"] == "degraded"
    assert judged((MISS, 140, 440), workload=large)["verdict"] == "unchecked"  # CUBIC may have left slow start
    assert judged((MISS, 140, 340), workload=large, congestion="reno", initial_window=30)["verdict"] == "degraded"
    assert judged((MISS, 140, 200), congestion="bbr")["verdict"] == "unchecked"  # it may pace even 8 kB


def test_a_handshake_is_the_experiments_where_the_links_timed_it():
    assert judged((MISS, 271, 271, 270, 0, False), fast_open=False)["verdict"] == "faithful"
    assert judged((MISS, 400, 400, 270, 0, False), fast_open=False)["verdict"] == "degraded"
    assert judged((MISS, 271, 271), fast_open=False)["verdict"] == "unchecked"


@pytest.mark.parametrize(("name", "said"), [("nosuch", "has no nosuch. It has reno"), ("reno\nlink", "should be")])
def test_a_congestion_control_that_the_kernel_lacks_is_refused(name, said):
    outcome = edgebed("check", scenario_file(run={"engine": "emulate", "congestion": name}))
    assert outcome.exit_code == 2 and said in " ".join(outcome.stderr.split())


def test_a_dilation_or_a_scale_that_changes_tcp_is_not_faithful():
    large = {"size": "400kB"}
    assert "CUBIC" in judged((MISS, 140, 340), workload=large, dilation=5)["cause"]
    assert judged((MISS, 140, 340), workload=large, dilation=5, congestion="reno")["verdict"] == "faithful"
    assert "run.size_scale" in judged((MISS, 140, 140), workload=large, size_scale=0.1, clock="virtual")["cause"]
    lossy = {"topology": {"backhaul": {"loss": "1%"}}, "facts": {"lost_packets": 1}}
    repaired = (MISS, 390, 390, 140, 0, True), (MISS, 140, 140, 140, 0, False)
    assert judged(*repaired, **lossy)["verdict"] == "faithful"
    assert "timers" in judged(*repaired, **lossy, dilation=4)["cause"]


def test_drops_failures_and_real_timers_degrade_a_run():
    good = [(HIT, 10, 10)] * 10
    assert judged(*good, clock="virtual")["verdict"] == "faithful"
    assert "dropped 1 packets" in judged(*good, facts={"dropped_packets": 1})["cause"]
    assert "timeout" in judged(*good, failure="timeout")["cause"]
    assert "timers fired 2 times" in judged(*good, facts={"timeouts": 2}, clock="virtual")["cause"]
    assert "too early for 1 requests" in judged(*good, (HIT, 10.02, 10.02), clock="virtual")["cause"]


@pytest.mark.parametrize(
    ("first_byte_ms", "changes", "cure"),
    [
        (12, {}, 5),
        (12, {"dilation": 2}, 7),
        (900, {}, 10),
        (900, {"workload": {"rate": "5500/s"}}, 30),
        (900, {"topology": {"t2": "8s"}}, 6),
        (900, {"topology": {"t2": "40s"}}, None),
    ],
)
def test_the_first_advice_is_the_virtual_clock_and_a_named_dilation_passes_check(first_byte_ms, changes, cure):
    fidelity = judged(*[(HIT, first_byte_ms, first_byte_ms)] * 2000, **changes)
    assert fidelity["remedy"].startswith("Use --clock virtual") and fidelity["curing_dilation"] == cure
    if cure:
        assert f"--set run.dilation={cure} " in fidelity["remedy"]
        scenario = scenario_file(topology=changes.get("topology", {}), run={"engine": "emulate", "dilation": cure})
        assert edgebed("check", scenario).exit_code == 0


def test_an_unchecked_run_is_counted_with_the_degraded_ones():
    assert about_verdicts(["faithful", None]) is None
    assert about_verdicts(["faithful", "unchecked", "degraded"]) == "Of 3 runs, 1 degraded and 1 unchecked"
