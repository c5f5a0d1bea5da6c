"""The shot noise model of Traverso et al. (CCR 2013): objects are born, are asked for a while, and fade."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgebed.common.seeds import stream
from edgebed.common.settings import Milliseconds, RequestRate
from edgebed.common.units import MILLISECONDS
from edgebed.topologies.network import Topology
from edgebed.workloads.base import DEFAULT_RATE, Titles, Workload
from edgebed.workloads.sizes import DrawnSizes

_Floats = NDArray[np.float64]

_LEAST_VOLUME = 0.1  # below it, nearly all the work is for objects that nobody asks for
_FIRST_WINDOW, _LARGEST_WINDOW = 2**12, 2**20  # expected requests


class _Profile(NamedTuple):
    """The spread of an object's requests over its age, which is counted in lifetimes. Their mean age is 1."""

    remaining: Callable[[_Floats], _Floats]  # the share of an object's requests that comes after a given age
    age_at: Callable[[_Floats], _Floats]  # the inverse of `remaining`
    oldest: float  # the age after which under a millionth of the requests come


_PROFILES = {
    "exponential": _Profile(lambda age: np.exp(-age), lambda share: -np.log(share), 14),
    "uniform": _Profile(lambda age: np.maximum(0, 1 - age / 2), lambda share: 2 - 2 * share, 2),
    "rayleigh": _Profile(lambda age: np.exp(-np.pi / 4 * age**2), lambda share: np.sqrt(-4 / np.pi * np.log(share)), 5),
}


class ShotNoise(DrawnSizes):
    """Objects that are born at random times, and whose popularity then peaks and fades."""

    kind: Literal["shotnoise"] = "shotnoise"
    requests: Annotated[int, Field(ge=1)] = 2000
    rate: RequestRate = DEFAULT_RATE
    objects: Annotated[int, Field(ge=1, le=1_000_000)] = 2000
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8
    lifetime: Annotated[Milliseconds, Field(gt=0)] = 300_000.0
    profile: Literal["exponential", "uniform", "rayleigh"] = "exponential"

    @model_validator(mode="after")
    def _asks_for_its_objects(self) -> "ShotNoise":
        if self._volume < _LEAST_VOLUME * (1 - 1e-9):
            least = MILLISECONDS.write(ceil(1000 * _LEAST_VOLUME * self.objects / self.rate))
            raise ValueError(
                f"an object would get {self._volume:.2g} requests in its life. Raise rate, have fewer, "
                f'or write at least lifetime = "{least}"'
            )
        return self

    @property
    def _volume(self) -> float:
        """Returns an object's mean number of requests."""
        return self.rate * self.lifetime / 1000 / self.objects

    def announced(self) -> tuple[int, int]:
        count = self.warmup_count + self.requests
        return count, min(count, round(self.objects * _PROFILES[self.profile].oldest + count / self._volume))

    def titles(self) -> Titles:
        return Titles(self.objects, self.alpha, self.mean_size())

    def build(self, topology: Topology, seed: int) -> Workload:
        count, cell_count = self.warmup_count + self.requests, len(topology.cells)
        times, born = np.empty(count), np.empty(count, np.int64)
        windows, filled = self._windows(stream(seed, "shot noise")), 0
        while filled < count:
            some_times, some_born = (column[: count - filled] for column in next(windows))
            places = slice(filled, filled := filled + len(some_times))
            times[places], born[places] = some_times, some_born
        # Numbers follow the first requests, so a longer run keeps each object's name, size and cell.
        _, firsts, by_birth = np.unique(born, return_index=True, return_inverse=True)
        objects = np.argsort(np.argsort(firsts)).astype(np.int32)[by_birth]
        cells = stream(seed, "cells").integers(cell_count, size=count, dtype=np.int32)
        if self.locality:
            is_local = stream(seed, "locality").random(len(firsts)) < self.locality
            cells = np.where(is_local[objects], cells[firsts[by_birth]], cells)
        catalogue_bytes = int(self.draw_sizes(self.objects, seed).sum(dtype=np.float64))
        return Workload(
            times=(times - times[0]) * self.lifetime / 1000,
            cells=cells,
            clients=cells,
            objects=objects,
            warmup=self.warmup_count,
            client_names=[cell.users for cell in topology.cells],
            object_names=[str(number) for number in range(1, len(firsts) + 1)],
            sizes=self.draw_sizes(len(firsts), seed),
            whole_catalogue_bytes=lambda: catalogue_bytes,
            names_are_ranks=True,
            cell_count=cell_count,
        )

    def _windows(self, random: np.random.Generator) -> Iterator[tuple[_Floats, NDArray[np.int64]]]:
        """Yields the requests of one span after another: their times in lifetimes, and their objects by order of birth.

        Births begin long before the first span, so the run starts in the steady state.
        """
        profile, by_rank = _PROFILES[self.profile], np.arange(1.0, self.objects + 1) ** -self.alpha
        by_rank *= self._volume / by_rank.mean()
        births, volumes, dead = np.empty(0), np.empty(0), 0
        born_until, start, expected = -profile.oldest, 0.0, _FIRST_WINDOW
        while True:
            end = start + expected / (self._volume * self.objects)
            newborn = random.poisson(self.objects * (end - born_until))
            births = np.append(births, np.sort(random.uniform(born_until, end, newborn)))
            volumes = np.append(volumes, random.choice(by_rank, newborn))
            before, after = (profile.remaining(np.maximum(0, time - births)) for time in (start, end))
            asked = np.repeat(np.arange(len(births)), random.poisson(volumes * (before - after)))
            times = births[asked] + profile.age_at(random.uniform(after[asked], before[asked]))
            order = np.argsort(times, kind="stable")
            yield times[order].clip(start, end), dead + asked[order]
            faded = int(births.searchsorted(end - profile.oldest))
            births, volumes, dead = births[faded:], volumes[faded:], dead + faded
            born_until, start, expected = end, end, min(2 * expected, _LARGEST_WINDOW)
