"""Videos in segments, each at several bit rates. A player chooses every segment's rendition and time as it runs."""

from dataclasses import replace
from itertools import pairwise
from math import ceil, isclose
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, field_validator, model_validator

from edgebed.common.errors import BadKey
from edgebed.common.settings import BitRate, Bytes, Milliseconds, RequestRate, as_table
from edgebed.common.units import BITS_PER_SECOND, MILLISECONDS
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Titles, Workload, WorkloadSettings
from edgebed.workloads.video.manifest import Manifest, read_manifest
from edgebed.workloads.video.player import Playback, RuleName
from edgebed.workloads.video.viewings import VideoWorkload
from edgebed.workloads.zipf import Zipf

_MOST_RENDITIONS = 100
_MOST_OBJECTS = 2**31
_NO_BOUND = "Video has no bound, as each scheme's players ask for other objects."


class Video(WorkloadSettings):
    """Viewings of segmented videos by Zipf's law, each by a player that adapts its bit rate."""

    is_closed_loop: ClassVar[bool] = True

    kind: Literal["video"] = "video"
    size: Annotated[Bytes, Field(exclude=True)] = 1  # this key is refused, as the bit rates give the sizes
    requests: Annotated[int, Field(ge=1)] = 20
    rate: RequestRate = 0.5
    videos: Annotated[int, Field(ge=1)] = 50
    alpha: Annotated[float, Field(ge=0, le=10)] = 0.8
    length: Annotated[Milliseconds, Field(gt=0)] = 60_000.0
    segment: Annotated[Milliseconds, Field(ge=1)] = 2000.0
    bitrates: list[BitRate] = Field([400e3, 1e6, 2.5e6])
    qualities: list[Annotated[float, Field(ge=0, le=1e18)]] | None = None
    rule: RuleName = "throughput"
    buffer: Milliseconds = 20_000.0
    startup: Annotated[Milliseconds, Field(gt=0)] | None = None
    watch: Annotated[Milliseconds, Field(gt=0)] | None = None
    manifest: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    _manifest: Manifest | None = PrivateAttr(None)

    @classmethod
    def read(cls, table: object, key: str) -> "Video":
        """Checks the table. A manifest gives `segment` and `bitrates`, and the longest `length`."""
        table = as_table(table, key)
        path = table.get("manifest")
        if not isinstance(path, str) or not path or "\0" in path:
            return super().read(table, key)
        for name in ("segment", "bitrates"):
            if name in table:
                raise BadKey(f"{key}.{name}", "has no use, as the manifest gives it. Remove it.")
        manifest = read_manifest(Path(path))
        given = {
            "length": MILLISECONDS.write(manifest.segment_ms * len(manifest.sizes)),
            "segment": MILLISECONDS.write(manifest.segment_ms),
            "bitrates": list(map(BITS_PER_SECOND.write, manifest.bitrates)),
        }
        video = super().read(given | table, key)
        if video._segments > len(manifest.sizes):
            raise BadKey(f"{key}.length", f"is more than the manifest's {given['length']}. Lower it, or remove it.")
        video._manifest = manifest
        return video

    def table(self) -> dict[str, Any]:
        table = super().table()
        if self._manifest:
            del table["segment"], table["bitrates"]
            if self._segments == len(self._manifest.sizes):
                del table["length"]
        return table

    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in super().known_keys() if key != "size"]

    @field_validator("size", mode="before")
    @classmethod
    def _has_no_size(cls, size: object) -> object:
        raise ValueError("has no use here, as a segment's size follows from bitrates and segment. Remove it")

    @field_validator("bitrates", mode="before")
    @classmethod
    def _lists_bitrates(cls, bitrates: object) -> object:
        if not (isinstance(bitrates, list) and 1 <= len(bitrates) <= _MOST_RENDITIONS):
            raise ValueError(f'should list 1 to {_MOST_RENDITIONS} bit rates, like ["400kbit/s", "1Mbit/s"]')
        return bitrates

    @field_validator("bitrates")
    @classmethod
    def _rise(cls, bitrates: list[float]) -> list[float]:
        if any(lower >= higher for lower, higher in pairwise(bitrates)):
            raise ValueError("should rise. List each bit rate once, the lowest first")
        return bitrates

    @model_validator(mode="after")
    def _has_whole_segments(self) -> "Video":
        if not isclose(self._segments * self.segment, self.length):
            fitting = MILLISECONDS.write(max(1, self._segments) * self.segment)
            raise ValueError(f'length is no whole number of segments. Change segment, or write length = "{fitting}"')
        objects = self.announced()[1]
        if objects >= _MOST_OBJECTS:
            raise ValueError(f"the videos make {objects:,} objects, which is too many. Lower videos or length")
        if not 1 <= self.bitrates[0] * self.segment / 8000 <= self.bitrates[-1] * self.segment / 8000 <= 1e15:
            raise ValueError("a segment must hold from 1 B to 1,000 TB. Change bitrates or segment")
        return self

    @model_validator(mode="after")
    def _buffer_has_room(self) -> "Video":
        needs = {
            "to fetch one segment while another plays": 2,
            'for rule = "buffer" to tell a full one from a low one': 3 if self.rule == "buffer" else 0,
            "for the whole segments that startup waits for": self._startup_segments,
        }
        purpose = max(needs, key=needs.__getitem__)
        if self.buffer < (least := needs[purpose] * self.segment):
            raise ValueError(f'buffer is too short {purpose}. Write at least buffer = "{MILLISECONDS.write(least)}"')
        return self

    @model_validator(mode="after")
    def _weighs_each_bitrate(self) -> "Video":
        if self.qualities is None:
            return self
        if len(self.qualities) != len(self.bitrates) or not any(self.qualities):
            raise ValueError(f"qualities should give each of the {len(self.bitrates)} bitrates a weight, not all 0")
        if self.warmup == 0 and self.popularity == "learned":
            raise ValueError('qualities has a use only with a warmup or popularity = "known". Add one, or remove it')
        return self

    def announced(self) -> tuple[int, int]:
        return (self.warmup_count + self.requests) * self._segments, self.videos * self._segments * len(self.bitrates)

    def titles(self) -> Titles:
        """Returns the titles that requests choose among. Each rendition of a video counts as a title."""
        mean_bytes = float(self._chances() @ self.bitrates) * self.length / 8000
        return Titles(self.videos * len(self.bitrates), self.alpha, mean_bytes, self._segments)

    def build(self, topology: Topology, seed: int) -> Workload:
        zipf = Zipf(objects=self.videos, alpha=self.alpha, requests=self.requests, warmup=self.warmup_count)
        starts = zipf.model_copy(update={"rate": self.rate, "locality": self.locality}).build(topology, seed)
        times = starts.times.copy()
        if self.warmup_count:  # its last viewing ends before the first measured one begins
            times[self.warmup_count :] += self.length / 1000
        starts = replace(starts, times=times, notes=[_NO_BOUND])
        return VideoWorkload.of_starts(starts, self.playback(), self._chances(), seed)

    def playback(self) -> Playback:
        segment_s, buffer_s = self.segment / 1000, self.buffer / 1000
        bitrates, watch_s = tuple(self.bitrates), self.watch / 1000 if self.watch else None
        sizes = self._manifest.sizes if self._manifest else None
        return Playback(
            bitrates, segment_s, self._segments, buffer_s, self._startup_segments, self.rule, watch_s, sizes
        )

    @property
    def _segments(self) -> int:
        return round(self.length / self.segment)

    @property
    def _startup_segments(self) -> int:
        return max(1, ceil(round((self.startup or 0) / self.segment, 9)))

    def _chances(self) -> NDArray[np.float64]:
        weights = np.array(self.qualities or [1.0] * len(self.bitrates))
        return np.asarray(weights / weights.sum())
