"""The columns of requests.csv. Each has a name, a type and a getter, and some exist only with a feature."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import Route
from edgebed.experiment.record import Delays, Record
from edgebed.experiment.requests import batches
from edgebed.schemes.base import Request
from edgebed.workloads.mobility.tracks import Tracks
from edgebed.workloads.video.viewings import Viewings, viewings_of


@dataclass
class EndedRequests:
    """Some requests that have ended."""

    experiment: Experiment
    label: str
    record: Record
    places: NDArray[np.intp]

    @cached_property
    def requests(self) -> list[Request]:
        return list(self.experiment.requests(self.places + self.experiment.workload.warmup))

    @cached_property
    def routes(self) -> list[Route]:
        return [self.record.routes[number] for number in self.record.route[self.places].tolist()]

    @cached_property
    def delays(self) -> Delays:
        return self.record.delays(self.places)

    @cached_property
    def stations(self) -> list[int]:
        numbers = self.experiment.topology.station_numbers()
        return [numbers[request.cell] for request in self.requests]

    @property
    def viewings(self) -> Viewings:
        viewings = viewings_of(self.experiment.workload)
        assert viewings
        return viewings

    def of_served(self, values: Iterable[object]) -> list[object]:
        return [value if route.served_by else "" for value, route in zip(values, self.routes, strict=True)]

    def notes(self) -> list[Any]:
        return [self.record.notes[place] for place in self.places.tolist()]


class Column(NamedTuple):
    """A column of requests.csv: its name and type, how to get its values, and which runs have it."""

    name: str
    kind: type  # str, int or float
    get: Callable[[EndedRequests], Iterable[Any]]
    only_with: Callable[[Experiment], object] | None = None


def _decimals(values: Iterable[float], digits: int = 3) -> list[str]:
    return list(map(f"{{:.{digits}f}}".format, values))


def _times(batch: EndedRequests) -> list[str]:
    workload = batch.experiment.workload
    return _decimals((workload.times[batch.places + workload.warmup] - workload.times[workload.warmup]).tolist(), 6)


def _bytes(batch: EndedRequests) -> list[int]:
    sizes = batch.experiment.workload.measured_sizes(batch.places).tolist()
    return [size if route.served_by and route.has_body else 0 for size, route in zip(sizes, batch.routes, strict=True)]


def _cells(batch: EndedRequests) -> Iterable[int]:
    return batch.record.chosen_cells[batch.places] if _radio(batch.experiment) else batch.stations


def _downloads(batch: EndedRequests) -> list[int]:
    workload = batch.experiment.workload
    assert workload.downloads is not None
    return list(workload.downloads[batch.places + workload.warmup] - workload.downloads[workload.warmup])


def _radio(experiment: Experiment) -> object:
    return experiment.topology.radio


def _tracks(experiment: Experiment) -> object:
    return isinstance(experiment.workload.walks, Tracks)


def _content(experiment: Experiment) -> object:
    return experiment.content


def _video(experiment: Experiment) -> object:
    return viewings_of(experiment.workload)


COLUMNS = [
    Column("scheme", str, lambda b: [b.label] * len(b.places)),
    Column("index", int, lambda b: b.places.tolist()),
    Column("time_s", float, _times),
    Column("client", str, lambda b: [request.client for request in b.requests]),
    Column("cell", int, _cells),
    Column("object", str, lambda b: [b.experiment.workload.object_names[request.obj] for request in b.requests]),
    Column("served_by", str, lambda b: [route.served_by for route in b.routes]),
    Column("tier", str, lambda b: [route.tier for route in b.routes]),
    Column("joined", int, lambda b: [int(route.joined) for route in b.routes]),
    Column("bytes", int, _bytes),
    Column("expected_ms", float, lambda b: b.of_served(_decimals([route.expected_ms for route in b.routes]))),
    Column("first_byte_ms", float, lambda b: b.of_served(_decimals(b.delays.first_byte_ms.tolist()))),
    Column("complete_ms", float, lambda b: b.of_served(_decimals(b.delays.complete_ms.tolist()))),
    Column("status", str, lambda b: [b.record.failures.get(place, "ok") for place in b.places.tolist()]),
    Column("home_cell", int, lambda b: b.stations, _radio),
    Column("rate_bit_s", float, lambda b: _decimals(b.record.link_rates[b.places]), _radio),
    Column("serving_cell", int, lambda b: b.record.serving_cells[b.places], _tracks),
    Column("x_m", float, lambda b: _decimals(b.record.positions[b.places].real, 1), _tracks),
    Column("y_m", float, lambda b: _decimals(b.record.positions[b.places].imag, 1), _tracks),
    Column("viewing", int, lambda b: [b.viewings.places[place][0] for place in b.places], _video),
    Column("segment", int, lambda b: [b.viewings.places[place][1] for place in b.places], _video),
    Column(
        "bitrate_bit_s",
        float,
        lambda b: [f"{b.viewings.playback.bitrates[s.rendition]:.15g}" for s in b.notes()],
        _video,
    ),
    Column("buffer_s", float, lambda b: _decimals(step.buffer_s for step in b.notes()), _video),
    Column("revalidated", int, lambda b: [route.revalidations for route in b.routes], _content),
    Column("purged", int, lambda b: [int(route.purged) for route in b.routes], _content),
    Column("outdated", int, lambda b: [int(place in b.record.outdated) for place in b.places.tolist()], _content),
    Column("download", int, _downloads, lambda experiment: experiment.workload.downloads is not None),
]
ALWAYS = tuple(column.name for column in COLUMNS if not column.only_with)  # as in format 1


def columns_of(experiment: Experiment) -> list[Column]:
    return [column for column in COLUMNS if not column.only_with or column.only_with(experiment)]


def as_text(name: str) -> str:
    """Keeps a spreadsheet from running a name as a formula."""
    is_risky = name.startswith(("'", "\t", "\r", "\n")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if is_risky else name


def rows(experiment: Experiment, label: str, record: Record, ended: NDArray[np.intp]) -> Iterator[tuple[object, ...]]:
    experiment, columns = experiment.as_asked(record.asked), columns_of(experiment)
    for span in batches(0, len(ended)):
        batch = EndedRequests(experiment, label, record, ended[span])
        yield from zip(*(_cells_of(column, batch) for column in columns), strict=True)


def _cells_of(column: Column, batch: EndedRequests) -> Iterable[object]:
    values = column.get(batch)
    if column.kind is not str:
        return values
    values = list(values)
    return map({name: as_text(name) for name in set(values)}.__getitem__, values)
