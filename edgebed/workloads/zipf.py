"""The synthetic workload of most papers."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.settings import Milliseconds, RequestRate, Share
from edgebed.topologies.network import Topology
from edgebed.workloads.base import DEFAULT_RATE, Titles, Workload, chunks, poisson_times
from edgebed.workloads.sizes import DrawnSizes
from edgebed.workloads.variety import cell_rankings, drift, localise

_MOST_PERIODS = 100_000


class Zipf(DrawnSizes):
    """Independent requests by Zipf's law, each from a cell chosen uniformly."""

    kind: Literal["zipf"] = "zipf"
    requests: Annotated[int, Field(ge=1)] = 2000
    rate: RequestRate = DEFAULT_RATE
    objects: Annotated[int, Field(ge=1, lt=2**31)] = 2000
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8
    cells_per_ranking: Annotated[int, Field(ge=1)] | None = None
    drift: Share | None = None
    drift_every: Annotated[Milliseconds, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _drift_has_a_period(self) -> "Zipf":
        if (self.drift is None) != (self.drift_every is None):
            raise ValueError('drift and drift_every go together, like drift = "5%" and drift_every = "1min"')
        return self

    @model_validator(mode="after")
    def _has_rankings_to_share(self) -> "Zipf":
        if self.cells_per_ranking and self.locality is None:
            raise ValueError('cells_per_ranking needs locality, or all cells have one ranking. Add locality = "100%"')
        return self

    def announced(self) -> tuple[int, int]:
        return self.warmup_count + self.requests, self.objects

    def titles(self) -> Titles:
        return Titles(self.objects, self.alpha, self.mean_size())

    def build(self, topology: Topology, seed: int) -> Workload:
        count, cell_count = self.warmup_count + self.requests, len(topology.cells)
        popularity = np.arange(1.0, self.objects + 1) ** -self.alpha
        popularity /= popularity.sum()
        times = poisson_times(count, self.rate, seed)
        cells = stream(seed, "cells").integers(cell_count, size=count, dtype=np.int32)
        objects = _draw(popularity, count, stream(seed, "objects"))
        rankings = partial(cell_rankings, self.objects, cell_count, seed=seed, alike=self.cells_per_ranking or 1)
        if self.locality:
            localise(objects, cells, rankings(self.locality))
        if self.drift:
            drift(objects, self._periods(times), self.objects, self.drift, seed)

        def true_demand() -> NDArray[np.float64]:
            if not self.locality:
                return np.broadcast_to(popularity / cell_count, (cell_count, self.objects))
            return np.array([popularity[np.argsort(ranking)] / cell_count for ranking in rankings(self.locality)])

        return Workload(
            times=times,
            cells=cells,
            clients=cells,
            objects=objects,
            warmup=self.warmup_count,
            client_names=[cell.users for cell in topology.cells],
            object_names=[str(rank) for rank in range(1, self.objects + 1)],
            sizes=self.draw_sizes(self.objects, seed),
            names_are_ranks=True,
            cell_count=cell_count,
            true_demand=None if self.drift else true_demand,
        )

    def _periods(self, times: NDArray[np.float64]) -> NDArray[np.int32]:
        assert self.drift_every
        if times[-1] * 1000 / self.drift_every > _MOST_PERIODS:
            raise BadKey("workload.drift_every", f"comes round over {_MOST_PERIODS:,} times in this run. Raise it.")
        periods = np.empty(len(times), np.int32)
        for chunk in chunks(len(times)):
            periods[chunk] = times[chunk] * 1000 / self.drift_every
        return periods


def _draw(popularity: NDArray[np.float64], count: int, random: np.random.Generator) -> NDArray[np.int32]:
    """Returns what `random.choice` would give, without its 16 bytes on the side for each request."""
    objects, cumulative = np.empty(count, np.int32), popularity.cumsum()
    cumulative /= cumulative[-1]
    for chunk in chunks(count):
        objects[chunk] = cumulative.searchsorted(random.random(chunk.stop - chunk.start), "right")
    return objects
