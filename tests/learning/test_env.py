"""The Gymnasium environment, and an agent as a scheme."""

import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import edgebed as command
from support import emulate, model, scenario_file, tables, trace_file

import edgebed

SIZED = {"size_law": "pareto", "size": "1kB", "size_max": "40kB"}
AGENT = """
import edgebed, numpy as np

class WithCell(edgebed.Observer):
    def features(self, obj, held):
        return [*super().features(obj, held), len(self.node)]

def act(rows):
    worth = np.where(rows[:, 2] > 0, rows[:, 3] - rows[:, 4] + rows[:, 0] / rows[0, 5], np.inf)
    return -1 / (2 + worth) if {period} else np.argmin(worth)

class Mine(edgebed.Agent):
    period, strategy, candidates, observer = {period}, "{strategy}", 6, WithCell
    def act(self, observation):
        return act(observation)
"""


def play(env, act, seed=None):
    """The sum of the rewards, the last info, and the number of steps."""
    observation, _ = env.reset(seed=seed)
    rewards, is_over = [], False
    while not is_over:
        assert observation in env.observation_space
        observation, reward, _, is_over, info = env.step(act(observation))
        rewards.append(reward)
    return sum(rewards), info, len(rewards)


def as_lru(_):
    return 1


def servers(env_for, act):
    """Of the measured requests."""
    seen = []
    play(env_for(lambda served, _: seen.extend(served) or 0), act)
    return [one.served_by for one in seen if one.request.index >= 0]


@pytest.mark.parametrize("period", [None, 0.1])
def test_gymnasiums_own_checker_passes_it_and_no_file_is_written(period):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(edgebed.CachingEnv("quick", period=period), skip_render_check=True)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("strategy", ["lce", "edge", "nrr", "hash"])
@pytest.mark.parametrize("caches", [{}, {"edge": "30kB", "core": "60kB"}])
def test_an_agent_that_acts_as_lru_gets_exactly_its_hits(strategy, caches):
    settings = {
        "workload": {"warmup": 200, "requests": 2000, **SIZED},
        "topology": {"backhaul": {"rate": "10Mbit/s"}},
        "caches": caches,
        "run": {"pace": "sequential"},
    }
    results = model(schemes=[f"{strategy}:lru"], **settings)
    (run,), env = results.runs.values(), edgebed.CachingEnv(tables(**settings), strategy=strategy)
    _, info, _ = play(env, as_lru)
    assert (info["requests"], info["hits"]) == (2000, 2000 - run["served_by"]["origin"])
    assert info["mean_complete_ms"] == pytest.approx(run["mean_complete_ms"], abs=0.001)
    found = servers(lambda reward: edgebed.CachingEnv(tables(**settings), strategy=strategy, reward=reward), as_lru)
    assert found == results.column("served_by")


def test_rewards_and_observations_on_a_worked_case():
    # One cache for two objects, 130 ms and 8 kB from the origin. The first decision is about c.
    settings = {"topology": {"cells": 1}, "caches": {"edge": 2, "core": 0}}
    scenario = tables(workload={"file": trace_file((0, name) for name in "aabcbbaca")}, **settings)
    env = edgebed.CachingEnv(scenario, candidates=3)
    observation, info = env.reset()
    fading = 0.5 ** (1 / 20)
    expected = [[0, 0, 1, 1], [1, 2, 2, fading**2 + fading**3], [1, 1, 1, fading], [0, 0, 0, 0]]
    assert np.column_stack([observation[:, 0], np.expm1(observation[:, 1:4])]) == pytest.approx(np.array(expected))
    assert observation[:, 4].tolist() == [0.5, 0.5, 0.5, 0] and info["cache"] == "bs0"
    assert env.step(0)[1:4] == (3 * 130, False, False)  # c stays out, so b, b and a hit
    assert env.step(2)[1:4] == (0, False, False)  # a goes
    assert env.step(3)[1:4] == (0, False, True)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    assert play(edgebed.CachingEnv(scenario, reward="bytes"), lambda _: 0)[0] == 4 * 8000


def test_a_logs_304s_take_the_time_that_they_take_in_the_model():
    line = 'h - - [01/Aug/1995:00:00:{:02} -0400] "GET /{} HTTP/1.0" {} 9000\n'
    Path("a.log").write_text("".join(line.format(n, n * n % 7, 304 if n % 3 else 200) for n in range(40)))
    settings = {
        "workload": {"file": str(Path("a.log").absolute())},
        "topology": {"access": {"rate": "1Mbit/s"}},
        "caches": {"edge": 1, "core": 2},
        "run": {"pace": "sequential"},
    }
    run = model(schemes=["lce:lru"], **settings).runs["lce:lru"]
    assert 0 < run["mean_complete_ms"] - run["mean_access_delay_ms"] < 36
    info = play(edgebed.CachingEnv(tables(**settings)), as_lru)[1]
    assert info["mean_complete_ms"] == pytest.approx(run["mean_complete_ms"], abs=0.001)


def test_a_placements_fills_count_against_the_bytes_saved():
    trace = trace_file([(time, 0, name) for time, name in enumerate("abaaa")], ("time", "cell", "object"))
    scenario = tables(workload={"file": trace}, topology={"cells": 1}, caches={"edge": 1, "core": 0})
    env = edgebed.CachingEnv(scenario, reward="bytes", period=2)
    assert play(env, lambda rows: rows[:, 1] > 0.5 if not rows[0, 0] else rows[:, 0])[0] == 3 * 8000 - 8000


def test_a_seed_is_the_scenarios_and_later_episodes_draw_others():
    env = edgebed.CachingEnv(tables(seed=7))
    first, second = env.reset()[1]["seed"], env.reset()[1]["seed"]
    assert first == 7 and second >= 2**32
    results = model(schemes=["lce:lru"], seed=8, run={"pace": "sequential"})
    assert play(env, as_lru, seed=8)[1]["mean_complete_ms"] == pytest.approx(results.mean_ms("lce:lru"))


@pytest.mark.parametrize(
    ("period", "strategy", "engine"),
    [
        *((period, strategy, model) for period in (None, 0.2) for strategy in ("lce", "nrr")),
        *(pytest.param(*how, emulate, marks=pytest.mark.emulation) for how in ((None, "lce"), (0.2, "nrr"))),
    ],
)
def test_the_agent_decides_alike_as_a_scheme(period, strategy, engine):
    Path("mine.py").write_text(code := AGENT.format(period=period, strategy=strategy))
    exec(code, own := {})
    settings = {"workload": {"warmup": 100, "requests": 120, **SIZED}, "caches": {"edge": "10kB"}}
    keys = {"period": period, "strategy": strategy, "candidates": 6, "observer": own["WithCell"]}
    trained = servers(lambda reward: edgebed.CachingEnv(tables(**settings), reward=reward, **keys), own["act"])
    results = engine(schemes=[str(Path("mine.py").absolute())], run={"pace": "sequential"}, **settings)
    assert results.column("served_by") == trained and {"bs0", "core", "cdn"} <= set(trained)
    assert bool(results.runs["mine"]["fill_bytes"]) == bool(period)


@pytest.mark.parametrize(
    ("changes", "keys", "said"),
    [
        ({}, {"reward": "dleay"}, "Did you mean 'delay'"),
        ({}, {"period": "5s"}, "number of seconds"),
        ({}, {"strategy": "lcd"}, "^the agent has the strategy 'lcd'"),
        ({}, {"candidates": 0}, "at least 1"),
        ({}, {"observer": len}, "subclass of edgebed.Observer"),
        ({"caches": {"edge": 0, "core": 0}}, {}, "no cache has room"),
        ({"caches": {"edge": 60, "core": 60}}, {}, "before any cache has to decide"),
        ({"workload": {"ttl": "5s"}}, {}, "expiry or updates does not go with CachingEnv"),
        ({"topology": {"radio": {}}}, {}, "topology.radio"),
        ({"workload": {"kind": "video"}}, {}, "workload.kind"),
    ],
)
def test_what_cannot_be_learned_is_refused(changes, keys, said):
    with pytest.raises(edgebed.BadInput, match=said):
        edgebed.CachingEnv(tables(**changes), **keys).reset()


@pytest.mark.parametrize(("period", "action"), [(None, 9), (None, -1), (None, 1.0), (0.1, [1]), (0.1, [np.nan] * 64)])
def test_a_bad_action_is_refused_and_the_episode_goes_on(period, action):
    env = edgebed.CachingEnv(tables(), period=period)
    env.reset()
    with pytest.raises(ValueError, match="the action is"):
        env.step(action)
    assert not env.step(env.action_space.sample())[3]


@pytest.mark.parametrize(
    ("body", "said"),
    [("def act(self, rows): return 99", "mine.py, line 3, in act: the action is 99"), ("pass", "Give it a method act")],
)
def test_a_faulty_agent_is_told_its_line(body, said):
    Path("mine.py").write_text(f"import edgebed\nclass Mine(edgebed.Agent):\n    {body}\n")
    outcome = command("run", scenario_file(schemes=[str(Path("mine.py").absolute())]))
    assert outcome.exit_code and said in " ".join(outcome.stderr.split())


def test_only_the_environment_needs_the_extra():
    code = (
        "import sys; sys.modules['gymnasium'] = None; from edgebed import *; Agent; import edgebed; edgebed.CachingEnv"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert said.endswith("pip install '.[learn]'\n")
