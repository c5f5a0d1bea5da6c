"""Videos in layers (SVC). A download fetches the base layer, and then each layer up to its quality."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from edgebed.common.seeds import stream
from edgebed.common.settings import Bytes, Milliseconds
from edgebed.common.units import PER_SECOND
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Titles, Workload, WorkloadSettings
from edgebed.workloads.shotnoise import ShotNoise
from edgebed.workloads.zipf import Zipf

_RATE_PER_CELL = 0.2
_MOST_LAYERS = 100
_OF_DOWNLOADS = ("alpha", "requests", "warmup", "locality", "lifetime")


class Layered(WorkloadSettings):
    """Downloads of layered videos by Zipf's law, each at a quality drawn at random."""

    kind: Literal["layered"] = "layered"
    size: Annotated[Bytes, Field(exclude=True)] = 1  # this key is refused, as the layers have their own sizes
    requests: Annotated[int, Field(ge=1)] = 2000
    popularity: Literal["learned", "known"] = "known"
    videos: Annotated[int, Field(ge=1, lt=2**31 // _MOST_LAYERS)] = 5000
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8
    layers: list[Bytes] = Field([megabytes * 10**6 for megabytes in (60, 50, 40, 30, 20)])
    qualities: list[Annotated[float, Field(ge=0, le=1e18)]] | None = None
    lifetime: Annotated[Milliseconds, Field(gt=0)] | None = None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in super().known_keys() if key != "size"]

    @field_validator("layers", mode="before")
    @classmethod
    def _lists_sizes(cls, layers: object) -> object:
        if not (isinstance(layers, list) and 1 <= len(layers) <= _MOST_LAYERS):
            raise ValueError(f'should list 1 to {_MOST_LAYERS} sizes, like layers = ["60MB", "50MB"]')
        return layers

    @model_validator(mode="after")
    def _describes_each_layer(self) -> "Layered":
        if "size" in self.model_fields_set:
            raise ValueError('size has no use here. Give each layer\'s, like layers = ["60MB", "50MB"]')
        if self.qualities is not None and len(self.qualities) != len(self.layers):
            raise ValueError(
                f"qualities lists {len(self.qualities)} weights, and layers {len(self.layers)} sizes. "
                "Give one weight for each layer"
            )
        if self.qualities is not None and not any(self.qualities):
            raise ValueError("qualities are all 0. Give at least one of them a weight")
        return self

    def announced(self) -> tuple[int, int]:
        return round((self.warmup_count + self.requests) * float(self._needed().sum())), self.videos * len(self.layers)

    def titles(self) -> Titles:
        return Titles(self.videos, self.alpha, float(self._needed() @ self.layers), float(self._needed().sum()))

    def build(self, topology: Topology, seed: int) -> Workload:
        count = len(self.layers)
        rate = PER_SECOND.write(self.rate or _RATE_PER_CELL * len(topology.cells))
        keys = {key: value for key, value in self.table().items() if key in _OF_DOWNLOADS}
        law = ShotNoise if self.lifetime else Zipf
        asked = law.read(keys | {"objects": self.videos, "rate": rate}, "workload").build(topology, seed)
        videos, catalogue_bytes = len(asked.sizes), self.videos * sum(self.layers)
        qualities = 1 + stream(seed, "qualities").choice(count, len(asked.objects), p=self._chances())
        downloads = np.repeat(np.arange(len(qualities), dtype=np.int32), qualities)
        firsts = np.cumsum(qualities) - qualities
        layers = np.arange(len(downloads)) - firsts[downloads]
        cells = asked.cells[downloads]

        def true_demand() -> NDArray[np.float64]:
            by_video = asked.known_demand()
            rows = np.kron(by_video if self.locality else by_video[:1], self._needed())
            return np.broadcast_to(rows, (asked.cell_count, self.videos * count)).astype(np.float64, copy=False)

        return Workload(
            times=asked.times[downloads],
            cells=cells,
            clients=cells,
            objects=(asked.objects[downloads] * count + layers).astype(np.int32),
            warmup=int(firsts[self.warmup_count]),
            client_names=asked.client_names,
            object_names=[f"v{video}-l{layer}" for video in range(videos) for layer in range(count)],
            sizes=np.tile(np.array(self.layers, np.int64), videos),
            whole_catalogue_bytes=lambda: catalogue_bytes,
            cell_count=asked.cell_count,
            true_demand=true_demand if asked.true_demand else None,
            downloads=downloads,
            layers=count,
            objects_per_title=count,
            names_are_ranks=True,
        )

    def _chances(self) -> NDArray[np.float64]:
        weights = np.array(self.qualities or [1.0] * len(self.layers))
        return np.asarray(weights / weights.sum())

    def _needed(self) -> NDArray[np.float64]:
        """Returns the chance that a download needs each layer."""
        return np.cumsum(self._chances()[::-1])[::-1]
