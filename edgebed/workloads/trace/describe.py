"""The figures that `edgebed trace` gives about a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.workloads.trace.excerpt import Excerpt
from edgebed.workloads.trace.replay import Replay

_FEWEST_FITTED = 5


def describe(part: Excerpt, replay: Replay) -> dict[str, Any]:
    logged = replay.logged_bytes()
    return {
        "format": part.trace.format,
        "requests": part.count,
        "objects": len(part.objects.names),
        "clients": len(part.clients.names) if part.clients else 0,
        "logged_bytes": logged,
        "replayed_bytes": None if logged is None else replay.replayed_bytes(),
        "skipped": part.trace.skipped,
        "clamped": part.trace.clamped,
        "span_s": None if part.times is None else round(float(part.times[-1]), 6),
        "zipf_alpha": zipf_exponent(np.bincount(part.objects.numbers)),
    }


def zipf_exponent(counts: NDArray[np.int64]) -> float | None:
    """The slope of count against rank, both logarithmic.

    Objects that were asked for once are left out, since they show the trace's length and not the law. Each decade of
    ranks weighs the same, or the long tail alone would decide.
    """
    repeated = np.sort(counts[counts > 1])[::-1]
    if len(repeated) < _FEWEST_FITTED:
        return None
    ranks = np.arange(1.0, len(repeated) + 1)
    slope = np.polyfit(np.log(ranks), np.log(repeated), 1, w=ranks**-0.5)[0]
    return round(abs(float(slope)), 3)
