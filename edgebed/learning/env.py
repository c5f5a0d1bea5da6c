"""The Gymnasium environment."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from edgebed.api import GivenScenario, source_of
from edgebed.common.errors import BadInput, suggest
from edgebed.learning.episode import Episode, Served, Trainee
from edgebed.runs import runner
from edgebed.scenarios.settings.compatibility import require_compatible
from edgebed.scenarios.settings.features import Setup
from edgebed.scenarios.settings.reader import naming_source
from edgebed.schemes.agent.observer import Observer
from edgebed.schemes.agent.parts import Observation
from edgebed.schemes.agent.scheme import Agent

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("CachingEnv needs Gymnasium. In edgebed's folder: pip install '.[learn]'") from error

Reward = Callable[[Sequence[Served], int], float]

_REWARDS: Mapping[str, Reward] = {
    "delay": lambda served, _: sum([outcome.saved_ms for outcome in served]),
    "bytes": lambda served, fill_bytes: (
        sum([outcome.request.asked_bytes for outcome in served if outcome.tier != "origin"]) - fill_bytes
    ),
}
_ON_THE_MODEL = {"engine": "model", "pace": "sequential", "rows": False}
_LARGEST_FEATURE = 1e30


class CachingEnv(gymnasium.Env[Observation, Any]):
    """A Gymnasium environment in which an agent makes the caches' decisions.

    An episode is a scenario's requests. A step is one cache's decision: on a miss, or else each `period` seconds.
    """

    def __init__(
        self,
        scenario: GivenScenario,
        *,
        reward: str | Reward = "delay",
        period: float | None = Agent.period,
        strategy: str = Agent.strategy,
        candidates: int | None = Agent.candidates,
        observer: type[Observer] = Agent.observer,
    ) -> None:
        if not callable(reward) and reward not in _REWARDS:
            raise BadInput(f"unknown reward {reward!r}. {suggest(str(reward), _REWARDS)} Or give a function.")
        if period is not None and not (isinstance(period, int | float) and 1e-6 <= period < inf):
            raise BadInput(f"period is {period!r}. Make it a number of seconds above zero.")
        self._reward = reward if callable(reward) else _REWARDS[reward]
        settings = {"period": period, "strategy": strategy, "candidates": candidates, "observer": observer}
        self._trainee = type("Trainee", (Trainee,), settings)
        source = source_of(scenario).changed({"schemes": ["lce:lru"]})
        self._name, given = source.name, source.load()
        run = type(given.run).read(_ON_THE_MODEL | {"steering": given.run.steering}, "run")
        with naming_source(self._name):
            self._experiment = experiment = runner.prepare(replace(given, run=run))
            require_compatible(
                Setup(experiment.scenario, experiment.topology, experiment.workload, experiment.content, "gymnasium")
            )
        self._episode = self._begin()
        self._decisions: Generator[Observation, Any, None] | None = None
        shape = self._episode.trainee.observation_shape()
        if shape is None:
            raise BadInput(f"{self._name}: no cache has room, so there is nothing to decide. Set [caches].")

        self.observation_space = gymnasium.spaces.Box(-_LARGEST_FEATURE, _LARGEST_FEATURE, shape)
        if period is None:
            self.action_space = gymnasium.spaces.Discrete(shape[0])
        else:
            self.action_space = gymnasium.spaces.Box(-1, 1, shape[:1])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Starts an episode.

        `seed` replaces the scenario's. Without one the first episode keeps that, and later ones draw theirs.
        """
        scenario = self._experiment.scenario
        if seed is None and self._np_random is None:
            super().reset(seed=abs(scenario.seed))
            seed = scenario.seed
        else:
            super().reset(seed=seed)
        seed = int(self.np_random.integers(2**32, 2**62)) if seed is None else seed  # none that a study would use
        if seed != scenario.seed:
            with naming_source(self._name):
                self._experiment = runner.prepare(replace(scenario, seed=seed))
        self._episode = self._begin()
        self._decisions = self._episode.decisions()
        observation = next(self._decisions, None)
        if observation is None:
            self._decisions = None
            raise BadInput(
                f"{self._name}: the requests end before any cache has to decide. "
                "Raise workload.requests, or lower the caches or the period."
            )
        self._observation = observation
        self._episode.take_outcome()  # no action brought it about
        return observation, self._info() | {"seed": seed}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._decisions is None:
            raise gymnasium.error.ResetNeeded("no episode is under way. Call reset() first.")
        try:
            self._observation = self._decisions.send(self._episode.asking.checked(action))
        except StopIteration:
            self._decisions, self._observation = None, np.copy(self._observation)
        reward = float(self._reward(*self._episode.take_outcome()))
        return self._observation, reward, False, self._decisions is None, self._info()

    def _begin(self) -> Episode:
        return Episode(self._experiment, self._trainee)

    def _info(self) -> dict[str, Any]:
        episode = self._episode
        return {
            "cache": episode.asking.node,
            "requests": episode.requests,
            "hits": episode.hits,
            "mean_complete_ms": episode.total_ms / max(1, episode.requests),
        }
