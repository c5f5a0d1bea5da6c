"""What `edgebed trace` writes: the figures of a file, and a copy of it without names and dates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.seeds import stream
from edgebed.workloads.trace.cells import cell_number
from edgebed.workloads.trace.columns import LIFETIME, NO_STORE, OBJECT_SIZE, OFFSET, RowKind
from edgebed.workloads.trace.excerpt import Excerpt
from edgebed.workloads.trace.replay import Replay

_FEWEST_FITTED = 5
_ROWS_AT_ONCE = 20_000
_STATUSES = {RowKind.WHOLE: 200, RowKind.NOT_MODIFIED: 304, RowKind.PARTIAL: 206}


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
    """Returns the slope of count against rank, both logarithmic.

    Objects that were asked for once are left out, since they show the trace's length and not the law. Each decade of
    ranks weighs the same, or the long tail alone would decide.
    """
    repeated = np.sort(counts[counts > 1])[::-1]
    if len(repeated) < _FEWEST_FITTED:
        return None
    ranks = np.arange(1.0, len(repeated) + 1)
    slope = np.polyfit(np.log(ranks), np.log(repeated), 1, w=ranks**-0.5)[0]
    return round(abs(float(slope)), 3)


def anonymous_csv(part: Excerpt) -> Iterator[str]:
    """Yields the copy in pieces. Names become numbers, since a hash of a name could be found by trying names."""
    objects = part.objects.numbers
    every: dict[str, NDArray[Any] | None] = {
        "time": part.times,
        # At random, as their order of appearance would tell a scheme which object comes next.
        "object": stream(part.count, "anonymous").permutation(len(part.sizes))[objects],
        "size": _sizes(part) if part.sizes.any() else None,
        "cell": _cells(part),
        "client": part.clients.numbers if part.clients else None,
    }
    columns = {name: column for name, column in (every | _answers(part)).items() if column is not None}
    yield ",".join(columns) + "\n"
    for start in range(0, part.count, _ROWS_AT_ONCE):
        cells = (map(str, column[start : start + _ROWS_AT_ONCE].tolist()) for column in columns.values())
        yield "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _cells(part: Excerpt) -> NDArray[np.str_] | None:
    """Returns the cells without their names.

    A number stays, as it may count from 0. A name becomes one that no station has by chance.
    """
    names = part.trace.cell_names
    if part.cells is None or not names.is_certain:
        return None
    values = names.column()
    numbers = {value: number for number, value in enumerate(dict.fromkeys(filter(None, values)))}
    if part.trace.has_cell_ids:
        cells = [str(numbers.get(value, "")) for value in values]
    else:
        cells = [f"anonymous{numbers[value]}" if value and cell_number(value) is None else value for value in values]
    return np.array(cells)[part.cells]


def _sizes(part: Excerpt) -> NDArray[np.int64]:
    """Returns the size to write for each request.

    Where no bytes were logged, a write may have given the object's size. The copy has no writes.
    """
    whole_sizes = np.where(part.sizes > 0, part.sizes, -1)[part.objects.numbers]
    return np.where((part.sent < 0) & (part.kinds == RowKind.WHOLE), whole_sizes, part.sent)


def _answers(part: Excerpt) -> dict[str, NDArray[Any]]:
    """Returns the columns that say which bytes were sent, and how they may be cached."""
    columns: dict[str, NDArray[Any]] = {}
    if part.kinds.any():
        columns["status"] = np.array([_STATUSES[kind] for kind in sorted(_STATUSES)])[part.kinds]
    if OBJECT_SIZE in part.details:
        columns["object_size"] = _whole_numbers(part.details[OBJECT_SIZE])
    if OFFSET in part.details:
        columns["range_start"] = _whole_numbers(part.details[OFFSET])
    lifetimes = part.lifetimes()
    if lifetimes is not None:
        columns["ttl"] = _whole_numbers(lifetimes)
    if LIFETIME in part.details:
        columns["cache_status"] = np.where(part.details[LIFETIME] == NO_STORE, "BYPASS", "")
    return columns


def _whole_numbers(numbers: NDArray[Any]) -> NDArray[np.int64]:
    """Replaces NaN with -1, which a trace's reader takes for unknown."""
    return np.where(np.isnan(numbers), -1, numbers).astype(np.int64)
