"""The synthetic workload of most papers."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from edgebed.seeds import stream
from edgebed.settings import RequestRate
from edgebed.topologies.network import Topology
from edgebed.workloads.base import DEFAULT_RATE, Workload, WorkloadSettings, poisson_times


class Zipf(WorkloadSettings):
    """Independent requests by Zipf's law, each from a cell chosen uniformly."""

    kind: Literal["zipf"] = "zipf"
    requests: Annotated[int, Field(ge=1)] = 2000
    rate: RequestRate = DEFAULT_RATE
    objects: Annotated[int, Field(ge=1, lt=2**31)] = 2000
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8

    def announced(self) -> tuple[int, int]:
        return self.warmup + self.requests, self.objects

    def build(self, topology: Topology, seed: int) -> Workload:
        count, cell_count = self.warmup + self.requests, len(topology.cells)
        popularity = np.arange(1.0, self.objects + 1) ** -self.alpha
        popularity /= popularity.sum()
        cells = stream(seed, "cells").integers(cell_count, size=count, dtype=np.int32)
        return Workload(
            times=poisson_times(count, self.rate, seed),
            cells=cells,
            clients=cells,
            objects=stream(seed, "objects").choice(self.objects, count, p=popularity).astype(np.int32),
            warmup=self.warmup,
            client_names=[cell.users for cell in topology.cells],
            object_names=[str(rank) for rank in range(1, self.objects + 1)],
            sizes=np.full(self.objects, self.size, np.int64),
            cell_count=cell_count,
            true_demand=np.broadcast_to(popularity / cell_count, (cell_count, self.objects)),
        )
