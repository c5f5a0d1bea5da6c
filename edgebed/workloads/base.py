"""The requests of a run, as columns, and the settings that every kind of workload has."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from edgebed.common.errors import BadKey
from edgebed.common.ranges import Caching, Portions, Slices
from edgebed.common.seeds import stream
from edgebed.common.settings import Bytes, Milliseconds, RequestRate, Settings, Share
from edgebed.common.units import PER_SECOND
from edgebed.topologies.network import Topology
from edgebed.workloads.listing import File
from edgebed.workloads.mobility.settings import Mobility
from edgebed.workloads.mobility.tracks import Tracks
from edgebed.workloads.mobility.walks import Walks
from edgebed.workloads.source import Ask, Layers, RequestSource

DEFAULT_RATE = 100.0
DEFAULT_SIZE = 8000

Places = slice | NDArray[np.intp]
EVERY = slice(None)

_CHUNK = 2**17


def _whole_seconds(ms: float) -> float:
    if ms % 1000:
        raise ValueError('should be whole seconds, as HTTP has them, like "10s"')
    return ms


def _rate_or_word(given: object, as_rate: Callable[[object], float]) -> object:
    return given if given in ("trace", "none") else as_rate(given)


def _count_or_auto(given: object) -> object:
    if given == "auto" or (type(given) is int and given >= 0):
        return given
    raise ValueError(f'should be a number of requests, or "auto", not {given!r}')


Warmup = Annotated[int | Literal["auto"], BeforeValidator(_count_or_auto)]
_WholeSeconds = Annotated[Milliseconds, AfterValidator(_whole_seconds)]
_Updates = Annotated[
    RequestRate,
    WrapValidator(_rate_or_word),
    PlainSerializer(lambda given: given if isinstance(given, str) else PER_SECOND.write(given)),
]


@dataclass(frozen=True)
class Titles:
    """The titles that requests choose among by Zipf's law: objects, or videos that have several each."""

    count: int
    alpha: float
    mean_bytes: float
    objects_each: float = 1


class Changes(NamedTuple):
    """Writes and deletes at the origin, in order of time."""

    times: NDArray[np.float64]  # on the same clock as the requests
    objects: NDArray[np.int32]
    lifetimes: NDArray[np.float32]  # the lifetime in seconds that each write sets, or NaN


class SampleFit(NamedTuple):
    """A sample's measured requests and their bytes, as multiples of its share of the whole trace's."""

    requests: float = 1.0
    bytes: float = 1.0
    mean_size: float | None = None  # the mean size of the whole trace's requests, if it gives sizes


@dataclass(frozen=True)
class Workload:
    """All the requests of a run, as numpy columns. The warm-up comes first, and then the measured requests."""

    times: NDArray[np.float64]  # seconds from the first request
    cells: NDArray[np.int32]
    clients: NDArray[np.int32]
    objects: NDArray[np.int32]
    warmup: int
    client_names: Sequence[str]
    object_names: Sequence[str]
    sizes: NDArray[np.int64]  # by object
    cell_count: int
    true_demand: Callable[[], NDArray[np.float64]] | None = None  # [cell, object], if one distribution made them all
    notes: Sequence[str] = field(default=())  # what was read, guessed or left out
    skipped: int = 0  # the lines or records of a trace that were damaged, or were not requests
    extra: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a trace's further columns, by request
    # For layered video: the number of the download that each request belongs to, and the layers of a video.
    downloads: NDArray[np.int32] | None = None
    layers: int | None = None
    sampled: float = 1.0  # the share of a trace's objects that was kept. Caches shrink alike
    sample_fit: SampleFit | None = None
    has_sizes: bool = True  # false if no sizes were given, so that all are the default
    # The bytes of all a trace's objects, which may be more than `sizes` has.
    whole_catalogue_bytes: Callable[[], int] | None = None
    served: Sequence[File] = ()  # each object's file, if the objects are a folder's files
    objects_per_title: int = 1  # a video's layers or segments, which have consecutive ids
    names_are_ranks: bool = False
    aliases: Sequence[str] | None = None  # what schemes are told in place of names that would give a rank away
    portions: Portions | None = None  # set if some request is for a range, or may not be cached
    slices: Slices | None = None  # set if some objects are slices. A request's object is then the first that it needs
    lifetimes: NDArray[np.float32] | None = None  # by request: the seconds for which its answer is fresh. NaN is none
    not_modified: NDArray[np.bool_] | None = None  # whether the log answered each request with 304
    changes: Changes | None = None
    walks: Walks | Tracks | None = None  # the clients' movement, if they move between requests

    @property
    def catalogue_bytes(self) -> int:
        return self.whole_catalogue_bytes() if self.whole_catalogue_bytes else int(self.sizes.sum(dtype=np.float64))

    @property
    def measured(self) -> slice:
        return slice(self.warmup, len(self.objects))

    @property
    def measured_count(self) -> int:
        return len(self.objects) - self.warmup

    def measured_times(self) -> NDArray[np.float64]:
        """Returns the measured requests' times, in seconds from the first."""
        return self.times[self.measured] - float(self.times[self.warmup])

    def measured_sizes(self, places: Places = EVERY) -> NDArray[np.int64]:
        """Returns the bytes that these measured requests ask for."""
        if self.portions:
            return self.portions.sizes[self.measured][places]
        return self.sizes.take(self.objects[self.measured][places])

    def lookups(self, span: slice = EVERY) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
        """Lists what caches look up for these requests: the place of a request, and each object or slice that it needs.

        Requests that bypass the caches are left out.
        """
        places = np.arange(*span.indices(len(self.objects)))
        if not self.portions:
            return places, self.objects[span]
        places = places[self.portions.caching[span] != Caching.BYPASS]
        if not self.slices:
            return places, self.objects[places]
        counts = self.slices.counts(self.portions.starts[places], self.portions.sizes[places])
        return np.repeat(places, counts), self.slices.needed(self.objects[places], counts)

    def largest_answer(self) -> int:
        """Returns the bytes of the largest object, or of a larger range that spans several slices."""
        return int(max(self.sizes.max(), self.portions.sizes.max() if self.portions else 0))

    def anonymous_clients(self, topology: Topology) -> NDArray[np.bool_]:
        """Marks the clients that stand for a whole cell. Each is named like the host that the cell's users share."""
        hosts = {cell.users for cell in topology.cells}
        return np.array([name in hosts for name in self.client_names])

    def visits(self) -> NDArray[np.int32]:
        """Numbers the requests so that those of one download or viewing, which have one user, share a number."""
        return np.arange(len(self.objects), dtype=np.int32) if self.downloads is None else self.downloads

    def measured_downloads(self) -> NDArray[np.int32] | None:
        """Returns the download of each measured request, numbered from 0."""
        return None if self.downloads is None else self.downloads[self.measured] - self.downloads[self.warmup]

    def source(self) -> RequestSource:
        """Returns the source that tells the client which requests to send. A subclass gives a closed loop."""
        downloads = self.measured_downloads()
        return RequestSource(self.planned()) if downloads is None else Layers(self.planned(), downloads.tolist())

    def planned(self) -> list[Ask]:
        columns = (column[self.measured].tolist() for column in (self.times, self.objects, self.cells))
        return list(map(Ask, range(self.measured_count), *columns))

    def counts(self, places: slice) -> NDArray[np.float64]:
        """Counts the requests at these places, as [cell, object]."""
        counts = np.zeros((self.cell_count, len(self.sizes)))
        cells, objects = self.cells[places], self.objects[places]
        if self.portions:
            askers, objects = self.lookups(places)
            cells = self.cells[askers]
        for chunk in chunks(len(objects)):
            np.add.at(counts.reshape(-1), cells[chunk].astype(np.intp) * len(self.sizes) + objects[chunk], 1.0)
        return counts

    def known_demand(self) -> NDArray[np.float64]:
        return self.true_demand() if self.true_demand else self.counts(EVERY)


class WorkloadSettings(Settings):
    """The [workload] table. Each kind subclasses it."""

    is_closed_loop: ClassVar[bool] = False  # its source chooses requests by the answers to earlier ones

    kind: str
    size: Bytes = DEFAULT_SIZE
    warmup: Warmup = "auto"
    requests: Annotated[int, Field(ge=1)] | None = None
    rate: RequestRate | None = None
    popularity: Literal["learned", "known"] = "learned"
    locality: Share | None = None
    mobility: Mobility | None = None
    ttl: _WholeSeconds | None = None
    stale_while_revalidate: _WholeSeconds | None = None
    updates: _Updates | None = None
    purge: bool = False

    @model_validator(mode="after")
    def _has_the_positions_that_it_names(self) -> "WorkloadSettings":
        if self.mobility and self.mobility.columns and self.kind != "trace":
            raise ValueError('mobility names columns, which only a trace has. Write mobility = { dwell = "2min" }')
        return self

    @property
    def warmup_count(self) -> int:
        """Returns the number of the warm-up's requests.

        `Experiment.build` replaces "auto" by a number before it builds the workload.
        """
        return self.warmup if isinstance(self.warmup, int) else 0

    def titles(self) -> Titles:
        """Describes the demand, from which `warmup = "auto"` is worked out."""
        raise BadKey("workload.warmup", f'cannot be "auto" for kind = "{self.kind}". Give a number of requests.')

    def build(self, topology: Topology, seed: int) -> Workload:
        raise NotImplementedError

    def announced(self) -> tuple[int, int]:
        """Returns the requests and objects that `build` will make, as far as the settings alone say."""
        return 0, 0


def poisson_times(count: int, rate: float, seed: int) -> NDArray[np.float64]:
    gaps = stream(seed, "arrivals").exponential(1 / rate, count)
    gaps[0] = 0
    return np.cumsum(gaps, out=gaps)


def chunks(count: int) -> list[slice]:
    """Cuts a column into parts, so that numpy's temporary arrays stay small."""
    return [slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK)]
