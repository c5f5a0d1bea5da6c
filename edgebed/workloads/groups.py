"""The workload for Ahmad et al.'s clusters: cells fall into groups, and each group ranks the objects differently."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.settings import RequestRate
from edgebed.common.units import SHARE
from edgebed.topologies.multitier import LEVELS
from edgebed.topologies.network import Kind, Topology
from edgebed.workloads.base import DEFAULT_RATE, Titles, Warmup, Workload, poisson_times
from edgebed.workloads.sizes import DrawnSizes

# The paper's Table 2.
_PAST = dict(zip(LEVELS, (5563, 7636, 700), strict=True))
_MEASURED = dict(zip(LEVELS, (2000, 2300, 500), strict=True))


def _read_chance(value: object) -> object:
    return SHARE.read(value) if isinstance(value, str) else value


_Split = dict[str, Annotated[int, Field(ge=0, le=10**12)]]


class Groups(DrawnSizes):
    """Zipf's law over a ranking that each group of cells has for itself."""

    kind: Literal["groups"] = "groups"
    warmup: Warmup = sum(_PAST.values())
    requests: Annotated[int, Field(ge=1)] = sum(_MEASURED.values())
    rate: RequestRate = DEFAULT_RATE
    objects: Annotated[int, Field(ge=1, lt=2**31)] = 500
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8
    groups: Annotated[int, Field(ge=1, le=10_000)] = 2
    local: Annotated[float, Field(ge=0, le=1), BeforeValidator(_read_chance)] = 0.0
    warmup_split: _Split | None = None
    requests_split: _Split | None = None

    @model_validator(mode="after")
    def _has_one_kind_of_local_taste(self) -> "Groups":
        if self.locality is not None:
            raise ValueError('groups takes no locality. For tastes that differ by cell, write local = "20%"')
        return self

    def announced(self) -> tuple[int, int]:
        return self.warmup_count + self.requests, self.objects

    def titles(self) -> Titles:
        return Titles(self.objects, self.alpha, self.mean_size())

    def build(self, topology: Topology, seed: int) -> Workload:
        past = _assign_cells(self.warmup_count, topology, self.warmup_split, _PAST, "workload.warmup_split")
        measured = _assign_cells(self.requests, topology, self.requests_split, _MEASURED, "workload.requests_split")
        cells = np.concatenate(
            [stream(seed, "cells", use).permutation(part) for use, part in (("past", past), ("measured", measured))]
        )
        count, cell_count = len(cells), len(topology.cells)
        popularity = np.arange(1.0, self.objects + 1) ** -self.alpha
        popularity /= popularity.sum()
        is_mixed = np.array([topology.nodes[cell.station].kind is Kind.CORE for cell in topology.cells])

        def ranking(taste: int) -> NDArray[np.int64]:
            """Returns the objects in the order of one taste.

            The groups' tastes come first, and then each cell's own.
            """
            return stream(seed, "taste", str(taste)).permutation(self.objects)

        def true_demand() -> NDArray[np.float64]:
            of_groups = np.array([popularity[np.argsort(ranking(group))] for group in range(self.groups)])
            demand = of_groups[np.arange(cell_count) % self.groups]
            demand[is_mixed] = of_groups.mean(axis=0)
            for cell in range(cell_count if self.local else 0):
                demand[cell] += self.local * (popularity[np.argsort(ranking(self.groups + cell))] - demand[cell])
            return np.asarray(demand * np.bincount(measured, minlength=cell_count)[:, None] / self.requests)

        tastes = np.where(
            is_mixed[cells], stream(seed, "groups").integers(self.groups, size=count), cells % self.groups
        )
        tastes = np.where(stream(seed, "local").random(count) < self.local, self.groups + cells, tastes)
        objects = stream(seed, "objects").choice(self.objects, count, p=popularity).astype(np.int32)
        for taste in np.unique(tastes).tolist():
            follows = tastes == taste
            objects[follows] = ranking(taste)[objects[follows]]
        return Workload(
            times=poisson_times(count, self.rate, seed),
            cells=cells,
            clients=cells,
            objects=objects,
            warmup=self.warmup_count,
            client_names=[cell.users for cell in topology.cells],
            object_names=[str(number) for number in range(1, self.objects + 1)],
            sizes=self.draw_sizes(self.objects, seed),
            names_are_ranks=True,
            cell_count=cell_count,
            true_demand=true_demand,
        )


def _assign_cells(
    count: int, topology: Topology, split: Mapping[str, int] | None, papers: Mapping[str, int], key: str
) -> NDArray[np.int32]:
    """Assigns requests to cells. Levels share them in proportion, and assign theirs to their stations in turn."""
    levels: dict[str, list[int]] = {}
    for number, cell in enumerate(topology.cells):
        levels.setdefault(str(topology.nodes[cell.station].cache_group), []).append(number)
    if split is None:
        split = papers if levels.keys() <= papers.keys() else {level: len(members) for level, members in levels.items()}
    elif split.keys() != levels.keys() or not any(split.values()):
        example = ", ".join(f"{level} = {papers.get(level, 1)}" for level in levels)
        raise BadKey(key, f"should weigh each level that has users and no other, not all by 0. Write {{ {example} }}")
    weights = np.cumsum([0, *(split[level] for level in levels)])
    counts = np.diff(np.round(weights / weights[-1] * count).astype(np.int64))
    return np.concatenate(
        [np.resize(np.array(members, np.int32), n) for members, n in zip(levels.values(), counts, strict=True)]
    )
