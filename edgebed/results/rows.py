"""The rows of requests.csv."""

from collections.abc import Iterator

import numpy as np

from edgebed.experiment import Experiment, batches
from edgebed.record import Record

_COLUMNS = (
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
_RADIO_COLUMNS = ("home_cell", "rate_bit_s")


def header(experiment: Experiment) -> tuple[str, ...]:
    return _COLUMNS + (_RADIO_COLUMNS if experiment.topology.radio else ())


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    is_risky = name.startswith(("'", "\t", "\r", "\n")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if is_risky else name


def rows(experiment: Experiment, label: str, record: Record) -> Iterator[tuple[object, ...]]:
    """One for each request that ended, in the workload's order."""
    workload, scheme = experiment.workload, as_text(label)
    start_s = float(workload.times[workload.warmup])
    journeys = [
        (as_text(journey.served_by), journey.tier, int(journey.joined), f"{journey.expected_ms:.3f}")
        for journey in record.journeys
    ]
    ended = np.flatnonzero(record.journey >= 0)
    for batch in batches(0, len(ended)):
        places = ended[batch]
        for request, journey, first_byte_ms, complete_ms in zip(
            experiment.requests(places + workload.warmup),
            record.journey[places].tolist(),
            record.first_byte_ms[places].tolist(),
            record.complete_ms[places].tolist(),
            strict=True,
        ):
            client, obj = as_text(request.client), as_text(workload.object_names[request.obj])
            cell, radio = request.cell, []
            if experiment.topology.radio:
                cell, radio = record.chosen_cells[request.index], [cell, f"{record.link_rates[request.index]:.3f}"]
            asked = (scheme, request.index, f"{request.now - start_s:.6f}", client, cell, obj)
            if request.index in record.failures:
                yield (*asked, "", "", 0, 0, "", "", "", as_text(record.failures[request.index]), *radio)
            else:
                server, tier, joined, expected = journeys[journey]
                times = (expected, f"{first_byte_ms:.3f}", f"{complete_ms:.3f}")
                yield (*asked, server, tier, joined, request.size, *times, "ok", *radio)
