"""A sample of a trace's objects, against a plain LRU loop over the whole trace."""

from collections import OrderedDict

import numpy as np
import pytest
from support import tables, trace_file

from edgebed.common.errors import BadKey
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario

RANDOM = np.random.default_rng(1)
WEIGHTS = 1 / np.arange(1, 20_001)
OBJECTS = RANDOM.choice(len(WEIGHTS), 40_000, p=WEIGHTS / WEIGHTS.sum()).tolist()
SIZES = RANDOM.integers(1000, 9000, len(WEIGHTS)).tolist()
CAPACITY, WARMUP_S = 1500, 100


def log(has_times=True):
    """It has 100 requests a second."""
    rows = [(obj, SIZES[obj], number / 100) for number, obj in enumerate(OBJECTS)]
    width = 3 if has_times else 2
    return trace_file((row[:width] for row in rows), ("object", "size", "time")[:width])


def prepared(edge, **workload):
    settings = tables(
        schemes=["lce:lru", "nocache"],
        topology={"cells": 1},
        caches={"edge": edge, "core": 0},
        workload=workload,
        run={"pace": "sequential"},
    )
    return runner.prepare(Scenario.read(settings))


def whole_hit_ratio(warmup):
    cache, hits = OrderedDict(), []
    for obj in OBJECTS:
        hits.append(cache.pop(obj, False))
        cache[obj] = True
        if len(cache) > CAPACITY:
            cache.popitem(last=False)
    return np.mean(hits[warmup:])


@pytest.mark.parametrize(("has_times", "warmup"), [(True, 100 * WARMUP_S), (False, 0)])
def test_each_sample_gives_the_whole_traces_figures_with_or_without_its_most_popular_objects(has_times, warmup):
    file, counts = log(has_times), []
    for salt in range(6):
        experiment = prepared(CAPACITY, file=file, sample="20%", salt=salt, warmup=f"{WARMUP_S}s" if warmup else 0)
        lru, nocache = (runner.summarised(experiment, choice) for choice in experiment.scenario.schemes)
        counts.append(experiment.workload.measured_count)
        assert lru["hit_ratio"] == pytest.approx(whole_hit_ratio(warmup), abs=0.05)
        assert lru["requests"] == pytest.approx(0.2 * len(OBJECTS[warmup:]), rel=0.01)
        assert nocache["mean_access_delay_ms"] == 140
        assert nocache["origin_bytes"] == pytest.approx(sum(SIZES[obj] for obj in OBJECTS[warmup:]), rel=0.02)
    assert max(counts) > 1.4 * min(counts)  # uncorrected, these samples' hit ratios lie 17 points apart


def test_a_sample_that_leaves_a_cache_too_few_objects_is_refused_with_the_share_that_would_do():
    file = log()
    with pytest.raises(BadKey, match=r"leaves caches.edge room for about 15 objects.* Raise it to 6.7% or more"):
        prepared(CAPACITY, file=file, sample="1%")
    prepared(CAPACITY, file=file, sample="6.7%")
    with pytest.raises(BadKey, match=r"room for about 42 objects.* Remove it"):
        prepared("400kB", file=file, sample="50%")
