import statistics
from pathlib import Path

import numpy as np
import pytest
from support import edgebed, emulate, model, scenario_file, worked_case

from edgebed.experiment.build import Experiment
from edgebed.reproduce.papers.cars import RADIO
from edgebed.reproduce.papers.cloud_ran import TOPOLOGY, Demand
from edgebed.results.radio import mean_shares
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.cell_rules import CellRule
from edgebed.topologies.radio import Radio, Sites


def test_worked_case():
    case = worked_case("octopus_online")["association"]
    for expected in case["expected"]:
        rule = CellRule(association=expected["association"], beta=expected.get("beta"))
        assert rule.choose(case["phi_bit_s"], case["active"], case["delta_ms"]) == expected["cell"]


def test_a_tie_goes_to_the_higher_rate_and_then_to_the_lower_cell():
    assert CellRule(association="mindelay").choose([1, 2, 2, 9], [0] * 4, [5, 5, 5, 6]) == 1


@pytest.mark.parametrize("cells", [1, 7, 19, 30])
def test_users_lie_in_their_own_hexagon_and_fill_it(cells):
    sites, homes = Sites.on_grid(cells, 1000), np.arange(6000, dtype=np.int32) % cells
    stations = sites.points
    distances = np.abs(sites.spots(homes, np.random.default_rng(1).random((6000, 3)))[:, None] - stations)
    assert (distances.argmin(axis=1) == homes).all()
    assert (distances.min(axis=1) < 500).mean() == pytest.approx(np.pi / 12**0.5, abs=0.02)  # the inscribed circle
    assert np.abs(stations[1:7]) == pytest.approx([1000] * min(6, cells - 1))


def test_the_rate_follows_from_signal_interference_and_noise():
    # Half way between two stations, each arrives at 20 − 140.7 + 36.7 × log10(2) = −109.652 dBm.
    signal = 10 ** (-10.9652)
    (rates,) = Radio().rates_alone(Radio().signals_dbm(np.array([[500.0, 500.0]]), np.zeros(2)))
    assert rates == pytest.approx([1e7 * np.log2(1 + signal / (signal + 1e-10))] * 2, rel=1e-3)


def test_a_users_share_is_averaged_over_its_stay():
    assert mean_shares(np.array([0.0, 1, 10]), np.array([2.0, 3, 12])) == pytest.approx([0.75, 0.75, 1])


@pytest.mark.parametrize(
    ("options", "megabits", "mean_ms"),
    [
        ({"association": "maxrate"}, 5.9, 45.0),
        ({"association": "maxchn"}, 5.9, 44.9),
        ({"association": "mindelay"}, 1.9, 32.7),
        ({"association": "cars", "beta": 1}, 3.4, 33.4),
        ({"association": "cars"}, 5.9, 42.3),
    ],
)
def test_each_rule_has_the_known_rate_and_delay(options, megabits, mean_ms):
    tables = Demand.zipf(0.8, 10_080).scenario({"name": "uhpcd", **options}, rate="7/min")
    built = Experiment.build(
        Scenario.read(
            {
                **tables,
                "topology": TOPOLOGY | {"radio": RADIO},
                "run": {"engine": "model", "transfers": "ideal"},
            }
        )
    )
    run = runner.summarised(built, built.scenario.schemes[0])
    assert run["radio"]["mean_rate_bit_s"] == pytest.approx(megabits * 1e6, rel=0.05)
    assert run["mean_access_delay_ms"] == pytest.approx(mean_ms, abs=1.5)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"schemes": [{"name": "uhpcd", "association": "cars"}]}, "[topology.radio]"),
        ({"schemes": [{"name": "uhpcd", "beta": 1}], "topology": {"radio": {}}}, 'association = "cars"'),
        ({"schemes": [{"name": "uhpcd", "association": "best"}]}, "maxrate"),
        ({"topology": {"radio": {"powr_dbm": 1}}}, "topology.radio.powr_dbm"),
        ({"topology": {"radio": {}, "access": {"rate": "1Mbit/s"}}}, "Keep one"),
    ],
)
def test_a_contradiction_about_the_radio_is_refused(changes, said):
    outcome = edgebed("check", scenario_file(**changes))
    assert outcome.exit_code == 2 and said in outcome.stderr


@pytest.mark.emulation
def test_both_engines_choose_the_same_cells():
    scenario = {
        "schemes": [{"name": name, "association": "cars", "beta": 0.3} for name in ("octopus", "lru")],
        "topology": {"t0": "1ms", "t1": "4ms", "t2": "8ms", "radio": {"stay": "50ms", "bandwidth_mhz": 100}},
        "workload": {"objects": 30, "requests": 80, "size": "1kB"},
        "run": {"pace": "sequential"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    for column in ("cell", "home_cell", "rate_bit_s", "served_by"):
        assert emulated.column(column) == modelled.column(column)
    assert any(row["cell"] != row["home_cell"] and row["tier"] == "edge" for row in emulated.rows())
    assert all(row["served_by"] == f"bs{row['cell']}" for row in emulated.rows() if row["tier"] == "edge")


@pytest.mark.emulation
def test_each_user_downloads_at_its_own_radio_rate():
    topology = {"radio": {"stay": "1s", "spacing_m": 300}}
    workload = {"requests": 30, "rate": "8/s", "size": "100kB"}
    results = emulate(topology=topology, workload=workload, run={"initial_window": 100})  # so that the rate decides
    ratios = []
    for row in (row for row in results.rows() if row["joined"] == "0"):
        sending_ms = float(row["complete_ms"]) - float(row["expected_ms"])
        ratios.append(sending_ms / (8e8 / float(row["rate_bit_s"])))
    assert min(ratios) > 1 and statistics.median(ratios) < 1.5
    assert max(rates := results.column("rate_bit_s", kind=float)) > 5 * min(rates)


@pytest.mark.parametrize("run", [model, pytest.param(emulate, marks=pytest.mark.emulation)])
def test_a_users_scheme_chooses_cells_and_may_have_a_beta_of_its_own(run):
    Path("mine.py").write_text(
        "from edgebed import Options, Scheme\n"
        "class Weights(Options):\n"
        "    beta: int = 0\n"
        "class Mine(Scheme):\n"
        "    takes = Weights\n"
        "    def choose_cell(self, request, rates, users, delays_ms):\n"
        "        return (request.index + self.options.beta) % len(rates)\n"
    )
    scheme, near = {"file": str(Path("mine.py").absolute()), "beta": 2}, {"radio": {"spacing_m": 100}}
    assert run(schemes=[scheme], topology=near, workload={"requests": 4}).column("cell") == ["2", "0", "1", "2"]
