"""Windows, samples and counts, and workloads built from a trace that was parsed once."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import edgebed, experiment, model, scenario_file, trace_file

from edgebed.common.errors import BadKey
from edgebed.common.tables import text
from edgebed.scenarios.settings.reader import load
from edgebed.workloads.trace.cut import Cut
from edgebed.workloads.trace.workload import Trace, read_for

START = 1_700_000_000  # 2023-11-14T22:13:20 UTC


def clockwork(count=100, objects=1000):
    """One request a second, for objects in turn."""
    return trace_file([(START + second, second % objects) for second in range(count)], ("time", "object"))


def asked(seed=1, **keys):
    workload = experiment(workload=keys, seed=seed).workload
    return [int(workload.object_names[obj]) for obj in workload.objects], workload.warmup


@pytest.mark.parametrize(
    ("keys", "seconds", "warmup"),
    [
        ({"start": "10s", "duration": "5s"}, range(10, 15), 0),
        ({"start": "2023-11-14T22:14:50"}, range(90, 100), 0),
        ({"start": "10s", "warmup": 2, "requests": 3}, range(10, 15), 2),
        ({"start": "9.5s", "warmup": "20s", "requests": 3}, range(10, 33), 20),
        ({"warmup": "1min", "rate": "1000/s"}, range(100), 60),
    ],
)
def test_a_window_and_a_warmup_follow_the_files_clock(keys, seconds, warmup):
    assert asked(file=clockwork(), **keys) == (list(seconds), warmup)


def test_a_warmup_time_is_left_out_of_the_results_and_saved_as_written():
    results = model(workload={"file": clockwork(), "warmup": "1.5min"})
    assert results.column("object", kind=int) == list(range(90, 100))
    assert load(results.folder / "scenario.toml").workload.warmup == "1.5min"


def test_a_sample_keeps_whole_objects_and_varies_with_the_salt_or_else_the_seed():
    keys = {"file": clockwork(3000), "sample": "20%"}
    first = asked(**keys)[0]
    assert 160 < len(set(first)) < 240 and first == sorted(set(first)) * 3
    assert asked(seed=2, salt=1, **keys)[0] == first
    assert len(set(asked(seed=2, **keys)[0]) & set(first)) < 70
    assert set(asked(**keys | {"sample": "5%"})[0]) < set(first)


def test_a_saved_scenario_keeps_its_sample_in_every_release():
    assert np.flatnonzero(Cut(share=0.2, salt=1).samples([str(name) for name in range(30)])).tolist() == [
        4,
        10,
        13,
        25,
        28,
        29,
    ]


def test_a_sample_shrinks_the_caches_alike():
    limits = experiment(
        workload={"file": clockwork(), "sample": "10%"}, caches={"edge": 50, "core": "1MB"}
    ).cache_limits()
    assert (limits["bs0"], limits["core"]) == ((5, True), (100_000, False))


def test_a_random_window_lies_within_the_file_and_moves_with_the_salt():
    file = clockwork()
    windows = [asked(file=file, start="random", duration="30s", salt=salt)[0] for salt in range(6)]
    assert all(window == list(range(window[0], window[0] + 30)) for window in windows)
    assert len({window[0] for window in windows}) > 3


def test_sorting_orders_by_time_and_keeps_ties_in_the_files_order():
    trace = trace_file([(9, 1), (3, 2), (5, 3), (3, 4), (4, 5)], ("time", "object"))
    assert asked(file=trace, sort=True, requests=3)[0] == [2, 4, 5]
    assert asked(file=trace, sort=True, start="2s")[0] == [3, 1]


@pytest.mark.parametrize("keys", [{"requests": 5000}, {"duration": "1min"}, {"sample": "10%", "requests": 10}])
def test_reading_stops_once_there_is_enough(keys):
    file = Path(clockwork(5000))
    file.write_text(file.read_text() + '"an open quote, which would be an error')
    assert asked(file=str(file), sort=False, **keys)[0]


def test_only_the_sample_is_held():
    trace = read_for([(Trace.read({"file": clockwork(1000), "sample": "10%"}, "workload"), 1)])
    assert 60 < len(trace.object_names) == len(trace.objects) < 140


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"start": "1h"}, "workload.start: the window holds no request"),
        ({"start": "noon"}, "workload.start: cannot read 'noon'"),
        ({"start": "random"}, "Add duration"),
        ({"start": "random", "duration": "1h"}, "more than the 99 s"),
        ({"sample": "0.0001%"}, "workload.sample: keeps no object"),
        ({"salt": 2}, "workload.salt: changes nothing"),
        ({"warmup": "1h"}, "workload.warmup: takes all 100"),
        ({"warmup": "10"}, "has no unit"),
        ({"warmup": "1s", "columns": {"time": ""}}, "workload.warmup: needs times"),
    ],
)
def test_a_cut_that_cannot_be_made_is_refused_with_the_cause(keys, said):
    outcome = edgebed("check", scenario_file(workload={"file": clockwork(), **keys}))
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_the_trace_command_cuts_too():
    assert '"requests": 5' in edgebed("trace", clockwork(), "--start", "1min", "--duration", "5s", "--json").stdout
    assert "--sample: '5' has no unit" in edgebed("trace", clockwork(), "--sample", "5").stderr


CUTS = st.fixed_dictionaries(
    {},
    optional={
        "start": st.sampled_from(["20s", "random"]),
        "duration": st.just("40s"),
        "sample": st.sampled_from(["30%", "60%"]),
        "warmup": st.sampled_from([3, "7s"]),
        "requests": st.integers(1, 25),
    },
)


@settings(max_examples=25)
@given(cuts=st.lists(CUTS, min_size=1, max_size=3), sort=st.booleans())
def test_a_trace_that_was_parsed_once_gives_each_run_its_own_workload_without_the_file(cuts, sort):
    random, topology = np.random.default_rng(1), experiment().topology
    rows = [(n + random.integers(4), *random.integers(30, size=5), "PUT" if n % 9 == 5 else "GET") for n in range(100)]
    file = Path(trace_file(rows, ("time", "object", "size", "client", "tag", "ttl", "method")))
    runs, alone = [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "FIRST_BLOCK", 300)
        patch.setattr(text, "LARGEST_BLOCK", 300)
        for seed, cut in enumerate([*cuts, {"requests": 1}]):
            run = Trace.read({"file": str(file), "extra": ["tag"], "sort": sort, **cut}, "workload")
            try:
                alone.append(run.build(topology, seed))
            except BadKey:
                continue
            runs.append((run, seed))
    shipped = pickle.dumps(read_for(runs))
    assert len({run.reading for run, _ in runs}) == 1 and b"pyarrow" not in shipped
    file.unlink()
    parsed = pickle.loads(shipped)
    for (run, seed), expected in zip(runs, alone, strict=True):
        built = run.build_from(parsed, topology, seed)
        for name in (
            "times",
            "cells",
            "clients",
            "objects",
            "sizes",
            "warmup",
            "object_names",
            "client_names",
            "extra",
            "changes",
        ):
            assert np.array_equal(getattr(built, name), getattr(expected, name)), name
