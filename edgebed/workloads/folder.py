"""A workload whose objects are the user's own files."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgebed.common.seeds import stream
from edgebed.common.settings import RequestRate
from edgebed.common.units import BYTES
from edgebed.topologies.network import Topology
from edgebed.workloads.base import DEFAULT_RATE, Titles, Workload, WorkloadSettings
from edgebed.workloads.listing import Listing
from edgebed.workloads.zipf import Zipf


class ServedFolder(WorkloadSettings):
    """The files of a folder, asked for by Zipf's law in an order that the seed draws."""

    kind: Literal["folder"] = "folder"
    folder: Annotated[str, Field(min_length=1, examples=['"videos"'])]
    requests: Annotated[int, Field(ge=1)] = 2000
    rate: RequestRate = DEFAULT_RATE
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8

    @model_validator(mode="after")
    def _has_no_size(self) -> "ServedFolder":
        if "size" in self.model_fields_set:
            raise ValueError("each file of a folder has its own size. Remove size")
        return self

    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in super().known_keys() if key != "size"]

    def table(self) -> dict[str, Any]:
        return {key: value for key, value in super().table().items() if key != "size"}

    def announced(self) -> tuple[int, int]:
        return self.warmup_count + self.requests, 0

    def titles(self) -> Titles:
        sizes = [max(1, file.size) for file in Listing.of(Path(self.folder)).files]
        return Titles(len(sizes), self.alpha, sum(sizes) / len(sizes))

    def build(self, topology: Topology, seed: int) -> Workload:
        return self.build_from(Listing.of(Path(self.folder)), topology, seed)

    def build_from(self, listing: Listing, topology: Topology, seed: int) -> Workload:
        # An empty file has no first byte to time. It is served, but it comes last and is never drawn.
        ranking = stream(seed, "ranking").permutation(len(listing.files)).tolist()
        files = sorted(map(listing.files.__getitem__, ranking), key=lambda file: not file.size)
        empty = sum(not file.size for file in files)
        shared = {key: value for key, value in self.table().items() if key not in ("kind", "folder")}
        drawn = Zipf.read(shared | {"objects": len(files) - empty}, "workload").build(topology, seed)

        def true_demand() -> NDArray[np.float64]:
            return np.pad(drawn.known_demand(), ((0, 0), (0, empty)))

        total = BYTES.brief(sum(file.size for file in files))
        notes = [f"{len(files):,} files of {total} in all", *listing.notes]
        if empty:
            notes.append(f"{empty:,} empty, such as {files[-1].name!r}, which only your own programs ask for")
        return replace(
            drawn,
            object_names=[file.name for file in files],
            names_are_ranks=False,
            sizes=np.array([max(1, file.size) for file in files], np.int64),  # schemes divide by sizes
            true_demand=true_demand,
            notes=[f"{self.folder}: {note}" for note in notes],
            served=files,
        )
