"""Both engines against TCP's arithmetic and against processor sharing. The expected values share no code with them."""

import math
import random
import statistics

import pytest
from support import emulate, model, trace_file

SEGMENT, FRAME = 1460, 1514
BOTH_ENGINES = pytest.mark.parametrize("engine", [model, pytest.param(emulate, marks=pytest.mark.emulation)])


def replayed(engine, requests, topology, caches, schemes=("nocache",), **run):
    """Each request is a time, an object and a size."""
    workload = {"file": trace_file(requests, ("time", "object", "size")), "warmup": 0}
    return engine(schemes=schemes, topology={"cells": 1} | topology, workload=workload, caches=caches, run=run)


def flights(size, window):
    """Slow start sends window * (2**n - 1) segments in n flights."""
    return math.ceil(math.log2(size / SEGMENT / window + 1))


def sizes_beside_each_step(window):
    """A little below and above what one, two, three and four flights carry. The margin is for the headers."""
    rng = random.Random(window)
    steps = [window * (2**count - 1) * SEGMENT for count in range(1, 5)]
    return [size for step in steps for size in (step - rng.randint(3000, 4000), step + rng.randint(1, 1000))]


@BOTH_ENGINES
@pytest.mark.parametrize(("window", "run"), [(10, {}), (32, {"initial_window": 32})])
def test_slow_start_takes_the_round_trips_of_its_arithmetic(engine, window, run):
    # Each size comes twice, so a connection that kept its window would show.
    sizes = 2 * sizes_beside_each_step(window)
    requests = [(2 * number, f"o{number}", size) for number, size in enumerate(sizes)]
    results = replayed(engine, requests, {"t0": "0ms", "t1": "0ms", "t2": "100ms"}, {"edge": 0, "core": 0}, **run)
    assert results.column("complete_ms", kind=float) == [100 * flights(size, window) for size in sizes]


@BOTH_ENGINES
@pytest.mark.parametrize(
    ("pace", "connections", "later_miss_ms"), [("sequential", "fresh", 10 + 2 * 130), ("timed", "kept", 10 + 130)]
)
def test_without_fast_open_each_new_connection_costs_a_round_trip(engine, pace, connections, later_miss_ms):
    requests = [(0, "a", 8000), (2, "a", 8000), (4, "b", 8000)]
    schemes = ("lce:lru", "nrr:lru")  # the switch steers only the second one's fetches
    topology, caches = {"t0": "10ms", "t1": "30ms", "t2": "100ms"}, {"edge": 5, "core": 5}
    results = replayed(engine, requests, topology, caches, schemes, fast_open=False, connections=connections, pace=pace)
    for scheme, run in results.runs.items():
        assert results.column("first_byte_ms", scheme, float) == [2 * 140, 10, later_miss_ms]
        assert run["fidelity"] is None or run["fidelity"]["verdict"] == "faithful"


def shared_equally(arrivals, work):
    """How long each job stays, if all jobs that are present get equal shares of one server."""
    stays, left, now = [], {}, 0.0
    for next_arrival in [*arrivals, math.inf]:
        while left and now + len(left) * min(left.values()) <= next_arrival:
            done = min(left, key=left.get)
            served = left[done]
            now += len(left) * served
            left = {job: rest - served for job, rest in left.items() if job != done}
            stays.append(now - done)
        left = {job: rest - (next_arrival - now) / len(left) for job, rest in left.items()}
        now = next_arrival
        left[now] = work
    return stays


def on_a_shared_link(engine, count, load, size, bits_per_second):
    """Return the arrivals, one transfer's seconds alone, and the mean seconds that the transfers took."""
    rng, alone_s = random.Random(7), 8 * size * FRAME / SEGMENT / bits_per_second
    arrivals = [0.0]
    while len(arrivals) < count:
        arrivals.append(round(arrivals[-1] + rng.expovariate(load / alone_s), 6))
    topology = {"t0": "0.2ms", "t1": "0ms", "t2": "0ms", "access": {"rate": f"{bits_per_second}bit/s"}}
    results = replayed(engine, [(at, "a", size) for at in arrivals], topology, {"edge": 1, "core": 0}, ["lce:lru"])
    return arrivals, alone_s, statistics.mean(results.column("complete_ms", kind=float)) / 1000


@BOTH_ENGINES
def test_a_shared_link_gives_the_mean_of_a_plain_loop_that_shares_it_equally(engine):
    # Reno gives about 7% less, as an older transfer keeps a larger window. Serving them in turn would give 29% less.
    arrivals, alone_s, mean_s = on_a_shared_link(engine, 60, 0.5, 4_000_000, 400_000_000)
    assert mean_s == pytest.approx(statistics.mean(shared_equally(arrivals, alone_s)), rel=0.1)


def test_a_shared_link_gives_the_formula_of_processor_sharing():
    _, alone_s, mean_s = on_a_shared_link(model, 4000, 0.5, 4_000_000, 400_000_000)
    assert mean_s == pytest.approx(alone_s / (1 - 0.5), rel=0.08)
