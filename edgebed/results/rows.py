"""The rows of requests.csv."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment, batches
from edgebed.experiment.record import Record
from edgebed.results.video import as_played
from edgebed.workloads.video.viewings import viewings_of

COLUMNS = (
    "scheme",
    "index",
    "time_s",
    "client",
    "cell",
    "object",
    "served_by",
    "tier",
    "joined",
    "bytes",
    "expected_ms",
    "first_byte_ms",
    "complete_ms",
    "status",
)
TEXT_COLUMNS = ("scheme", "client", "object", "served_by", "status")
_RADIO_COLUMNS = ("home_cell", "rate_bit_s")
_VIDEO_COLUMNS = ("viewing", "segment", "bitrate_bit_s", "buffer_s")


def header(experiment: Experiment) -> tuple[str, ...]:
    radio = _RADIO_COLUMNS if experiment.topology.radio else ()
    video = _VIDEO_COLUMNS if viewings_of(experiment.workload) else ()
    return (*COLUMNS, *radio, *video, *(() if experiment.workload.downloads is None else ("download",)))


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    is_risky = name.startswith(("'", "\t", "\r", "\n")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if is_risky else name


def rows(experiment: Experiment, label: str, record: Record, ended: NDArray[np.intp]) -> Iterator[tuple[object, ...]]:
    experiment = as_played(experiment, record)
    workload, scheme = experiment.workload, as_text(label)
    viewings = viewings_of(workload)
    start_s = float(workload.times[workload.warmup])
    journeys = [
        (as_text(journey.served_by), journey.tier, int(journey.joined), f"{journey.expected_ms:.3f}")
        for journey in record.journeys
    ]
    station_numbers, downloads = experiment.topology.station_numbers(), workload.measured_downloads()
    for batch in batches(0, len(ended)):
        places = ended[batch]
        for request, journey, first_byte_ms, complete_ms in zip(
            experiment.requests(places + workload.warmup),
            record.journey[places].tolist(),
            *(column.tolist() for column in record.delays(places)),
            strict=True,
        ):
            client, obj = as_text(request.client), as_text(workload.object_names[request.obj])
            cell, more = station_numbers[request.cell], []
            if experiment.topology.radio:
                cell, more = record.chosen_cells[request.index], [cell, f"{record.link_rates[request.index]:.3f}"]
            if viewings:
                step = record.steps[request.index]
                bitrate = viewings.playback.bitrates[step.rendition]
                more += [*viewings.places[request.index], f"{bitrate:.15g}", f"{step.buffer_s:.3f}"]
            if downloads is not None:
                more.append(downloads[request.index])
            asked = (scheme, request.index, f"{request.now - start_s:.6f}", client, cell, obj)
            if request.index in record.failures:
                yield (*asked, "", "", 0, 0, "", "", "", as_text(record.failures[request.index]), *more)
            else:
                server, tier, joined, expected = journeys[journey]
                times = (expected, f"{first_byte_ms:.3f}", f"{complete_ms:.3f}")
                yield (*asked, server, tier, joined, request.size, *times, "ok", *more)
