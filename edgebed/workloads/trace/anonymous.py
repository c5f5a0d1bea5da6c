"""A copy of a trace without its names and dates."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from edgebed.common.seeds import stream
from edgebed.workloads.trace.excerpt import Excerpt

_ROWS_AT_ONCE = 20_000


def anonymous_csv(part: Excerpt) -> Iterator[str]:
    """In pieces. Names become numbers: a hash of a name could be found by trying names."""
    objects = part.objects.numbers
    every: dict[str, NDArray[Any] | None] = {
        "time": part.times,
        # At random, as their order of appearance would tell a scheme which object comes next.
        "object": stream(part.count, "anonymous").permutation(len(part.sizes))[objects],
        "size": part.sizes[objects] if part.sizes.any() else None,
        "cell": part.cells,
        "client": part.clients.numbers if part.clients else None,
    }
    columns = {name: column for name, column in every.items() if column is not None}
    yield ",".join(columns) + "\n"
    for start in range(0, part.count, _ROWS_AT_ONCE):
        cells = (map(str, column[start : start + _ROWS_AT_ONCE].tolist()) for column in columns.values())
        yield "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))
