"""Events that change the measured requests. They change the workload's columns, so both engines honour them."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.settings import Milliseconds, RequestRate, Share
from edgebed.common.units import PER_SECOND
from edgebed.topologies.events import Event
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload

_CellNumber = Annotated[int, Field(ge=0)]
_LARGEST_CROWD = 1_000_000


class WorkloadEvent(Event):
    """The base class of the events that change the requests."""

    def applied_to(self, workload: Workload, topology: Topology, seed: int, key: str) -> Workload:
        raise NotImplementedError


class Handover(WorkloadEvent):
    """An event that moves a share of one cell's users to another."""

    kind: Literal["handover"]
    from_cell: _CellNumber = Field(examples=["0"])
    to_cell: _CellNumber = Field(examples=["1"])
    share: Annotated[Share, Field(gt=0)] = 1.0

    @model_validator(mode="after")
    def _leads_elsewhere(self) -> "Handover":
        if self.from_cell == self.to_cell:
            raise ValueError("from_cell and to_cell are the same. Change one")
        return self

    def what(self) -> str:
        who = "The users" if self.share == 1 else f"{100 * self.share:g}% of the users"
        return f"{who} of cell {self.from_cell} hand over to cell {self.to_cell}"

    def applied_to(self, workload: Workload, topology: Topology, seed: int, key: str) -> Workload:
        _require_cell(self.from_cell, topology, f"{key}.from_cell")
        _require_cell(self.to_cell, topology, f"{key}.to_cell")
        times = workload.measured_times()
        is_there = (workload.cells[workload.measured] == self.from_cell) & (self.start_s <= times)
        places = workload.warmup + np.flatnonzero(is_there & (times < self.end_s))
        # Where one client stands for a whole cell, each of its requests is a user. A download's layers move together.
        requests = places if workload.downloads is None else workload.downloads[places]
        clients = workload.clients[places]
        stands_for_cell = workload.anonymous_clients(topology)
        names, users = np.unique(np.where(stands_for_cell[clients], -1 - requests, clients), return_inverse=True)
        moves = stream(seed, "handover", key).permutation(len(names)) < round(self.share * len(names))
        if not moves.any():
            raise BadKey(key, f"moves no request, as cell {self.from_cell} has too few then. Change at, or the cell.")
        cells = workload.cells.copy()
        cells[places[moves[users]]] = self.to_cell
        return replace(workload, cells=cells)


class FlashCrowd(WorkloadEvent):
    """An event that adds a burst of requests for a few objects."""

    kind: Literal["flash_crowd"]
    lasts: Annotated[Milliseconds, Field(gt=0)] = Field(examples=['"5s"'])
    rate: RequestRate = Field(examples=['"50/s"'])
    objects: Annotated[int, Field(ge=1)] = 1
    cell: _CellNumber | None = None

    @model_validator(mode="after")
    def _fits(self) -> "FlashCrowd":
        if self.rate * self.lasts / 1000 > _LARGEST_CROWD:
            raise ValueError(f"adds over {_LARGEST_CROWD:,} requests. Lower rate or lasts")
        return self

    def what(self) -> str:
        where = "" if self.cell is None else f" in cell {self.cell}"
        wanted = "one cold object" if self.objects == 1 else f"{self.objects:,} cold objects"
        return f"A flash crowd{where} asks for {wanted} at {PER_SECOND.brief(self.rate).replace(' ', '')}"

    def applied_to(self, workload: Workload, topology: Topology, seed: int, key: str) -> Workload:
        layers = workload.layers or 1  # with layered video, the crowd's objects are videos
        if self.objects > len(workload.sizes) // layers:
            raise BadKey(f"{key}.objects", f"is more than the workload's {len(workload.sizes) // layers:,}. Lower it.")
        homes = np.arange(workload.cell_count)
        if self.cell is not None:
            homes = _require_cell(self.cell, topology, f"{key}.cell")
        random = stream(seed, "flash crowd", key)
        count = int(random.poisson(self.rate * self.lasts / 1000))
        if not count:
            raise BadKey(key, "adds no request. Raise rate or lasts.")
        times = workload.times[workload.warmup] + np.sort(random.uniform(self.start_s, self.end_s, count))
        places = np.searchsorted(workload.times, times, side="right")
        asked_for = np.bincount(workload.objects[: places[0]], minlength=len(workload.sizes))
        coldest = layers * np.argsort(-asked_for[::layers], kind="stable")[-self.objects :]
        cells = random.choice(homes, count)
        # Each cell's crowd is one client, named like the host that it shares.
        names = {name: number for number, name in enumerate(workload.client_names)}
        clients = np.array([names.setdefault(cell.users, len(names)) for cell in topology.cells])
        objects, downloads = random.choice(coldest, count), workload.downloads
        if downloads is not None:
            # Each member of the crowd downloads as many layers as some other user does.
            qualities = random.choice(np.bincount(downloads), count)
            members = np.repeat(np.arange(count), qualities)
            objects = objects[members] + np.concatenate([np.arange(quality) for quality in qualities])
            times, places, cells = times[members], places[members], cells[members]
            is_base_layer = np.insert(workload.objects, places, objects) % layers == 0
            downloads = np.cumsum(is_base_layer, dtype=np.int32) - 1
        return replace(
            workload,
            downloads=downloads,
            times=np.insert(workload.times, places, times),
            cells=np.insert(workload.cells, places, cells),
            clients=np.insert(workload.clients, places, clients[cells]),
            objects=np.insert(workload.objects, places, objects),
            portions=workload.portions and workload.portions.with_whole_objects(places, workload.sizes[objects]),
            lifetimes=None if workload.lifetimes is None else np.insert(workload.lifetimes, places, np.nan),
            client_names=list(names),
            not_modified=None if workload.not_modified is None else np.insert(workload.not_modified, places, False),
            extra={
                name: np.insert(np.array(list(column), object), places, "").tolist()
                for name, column in workload.extra.items()
            },
        )


def _require_cell(number: int, topology: Topology, key: str) -> NDArray[np.intp]:
    """Returns the workload's cells that the results call by this number."""
    numbers = topology.station_numbers()
    if number not in numbers:
        raise BadKey(key, f"no users are in cell {number}. The cells are {min(numbers)} to {max(numbers)}.")
    return np.flatnonzero(np.array(numbers) == number)
