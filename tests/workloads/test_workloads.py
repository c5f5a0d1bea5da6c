import numpy as np
import pytest
from support import edgebed, experiment, scenario_file, trace_file


def zipf(**keys):
    return experiment(workload={"objects": 200, "requests": 90_000, **keys}).workload


@pytest.mark.parametrize("share", [0, 30, 100])
def test_locality_moves_that_share_of_each_cells_ranking(share, plain_ids):
    workload, common = zipf(locality=f"{share}%"), zipf().known_demand()
    demand = workload.known_demand()
    assert (demand != common).mean() == pytest.approx(share / 100, abs=0.02)
    assert np.sort(demand) == pytest.approx(np.sort(common))
    assert workload.counts(workload.measured) / 90_000 == pytest.approx(demand, abs=0.003)


def test_neighbouring_cells_can_share_a_ranking():
    workload = zipf(locality="100%", cells_per_ranking=2)
    first, second, third = demand = workload.known_demand()
    assert (first == second).all() and (first != third).mean() > 0.9
    assert workload.counts(workload.measured) / 90_000 == pytest.approx(demand, abs=0.003)


def test_sizes_are_uniform_up_to_size_max_and_change_no_request():
    sized, plain = zipf(size="1B", size_max="4B", objects=4000), zipf(objects=4000)
    assert np.bincount(sized.sizes) == pytest.approx([0, 1000, 1000, 1000, 1000], rel=0.1)
    assert set(plain.sizes) == {8000} and (sized.objects == plain.objects).all()


def test_locality_reranks_a_trace_in_each_cell():
    trace = trace_file((cell, obj) for obj in range(30) for cell in range(3) for _ in range(obj + 1))
    counts = experiment(workload={"file": trace, "locality": "100%"}).workload.known_demand()
    assert (np.sort(counts) == np.arange(1, 31)).all()
    assert len({tuple(row) for row in counts}) == 3


def test_drift_changes_the_favourites_only_when_a_period_ends():
    drifting, steady = zipf(drift="100%", drift_every="100s"), zipf()
    periods = drifting.times // 100
    assert (drifting.objects == steady.objects)[periods == 0].all()
    favourites = [set(drifting.objects[(periods == period) & (steady.objects == 0)]) for period in range(8)]
    assert all(len(objects) == 1 for objects in favourites) and len(set().union(*favourites)) > 4


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"drift": "5%"}, "drift_every"),
        ({"locality": "120%"}, "above 100%"),
        ({"size_max": "1kB"}, "size_max is below size, which is 8kB"),
        ({"cells_per_ranking": 2}, "needs locality"),
        ({"locality": 0.5}, "no unit"),
        ({"drift": "5%", "drift_every": "0.001ms"}, "workload.drift_every"),
    ],
)
def test_bad_knobs_are_refused(keys, said):
    outcome = edgebed("check", scenario_file(workload=keys))
    assert outcome.exit_code == 2 and said in outcome.stderr
