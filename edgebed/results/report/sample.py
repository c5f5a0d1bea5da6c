"""The served requests of a folder as columns: all of a small file, and an even sample of a large one."""

import csv
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.results.columns import ALWAYS
from edgebed.results.folder import REQUESTS
from edgebed.results.reading import AS_WRITTEN, read_rows

MOST_BYTES = 5_000_000

_STRETCH_BYTES = 1000
_NUMBERS = ("index", "time_s", "expected_ms", "first_byte_ms", "complete_ms", "joined")


@dataclass(frozen=True)
class Requests:
    """One scheme's served requests, as columns."""

    index: NDArray[np.float64]
    time_s: NDArray[np.float64]
    expected_ms: NDArray[np.float64]
    first_byte_ms: NDArray[np.float64]
    complete_ms: NDArray[np.float64]
    joined: NDArray[np.float64]
    hit: NDArray[np.float64]
    failed: NDArray[np.float64]  # [request] the index and time of each

    def with_failures_as_misses(self) -> "Requests":
        """Returns the requests with the failed ones added as misses.

        That is only for the chart of hits: the other columns are not extended.
        """
        index, time_s = np.r_[self.index, self.failed[:, 0]], np.r_[self.time_s, self.failed[:, 1]]
        order, hit = np.lexsort((index, time_s)), np.pad(self.hit, (0, len(self.failed)))
        return replace(self, index=index[order], time_s=time_s[order], hit=hit[order])


def read_requests(folder: Path, schemes: Collection[str]) -> dict[str, Requests]:
    """Reads the requests by scheme. One that served nothing is left out, as all are where no rows were kept."""
    path = folder / REQUESTS
    if not path.exists():
        return {}
    by_scheme: dict[str, list[list[float]]] = {}
    failed: dict[str, list[list[float]]] = {scheme: [] for scheme in schemes}
    for row in _sampled(path) if is_sampled(folder) else read_rows(folder):
        if row["status"] != "ok" and row["scheme"] in schemes:
            failed[row["scheme"]].append(_numbers(row, path, _NUMBERS[:2]))
        if row["status"] == "ok" and row["scheme"] in schemes:
            by_scheme.setdefault(row["scheme"], []).append([*_numbers(row, path), row["tier"] != "origin"])
    tables = {scheme: np.array(rows) for scheme, rows in by_scheme.items()}
    # By time, and then by index: video players do not ask in the order of the indices.
    return {
        scheme: Requests(*table[np.lexsort(table[:, :2].T)].T, failed=np.reshape(failed[scheme], (-1, 2)))  # type: ignore[misc]
        for scheme, table in tables.items()
    }


def is_sampled(folder: Path) -> bool:
    return (folder / REQUESTS).is_file() and (folder / REQUESTS).stat().st_size > MOST_BYTES


def _numbers(row: dict[str, str], path: Path, columns: Collection[str] = _NUMBERS) -> list[float]:
    try:
        numbers = [float(row[column]) for column in columns]
        if math.isfinite(sum(numbers)):
            return numbers
    except ValueError:
        pass
    values = ", ".join(f"{column} {row[column]!r}" for column in columns)
    raise BadInput(f"{path}: a row of {row['scheme']} should have numbers, and has {values}. {AS_WRITTEN}")


def _sampled(path: Path) -> Iterator[dict[str, str]]:
    """Yields the rows that begin in short stretches all over the file, so that each row has the same chance."""
    try:
        with path.open("rb") as file:
            header = _fields(file.readline(10_000).removeprefix(b"\xef\xbb\xbf"))
            missing = [column for column in ALWAYS if column not in header]
            if missing:
                raise BadInput(f"{path}, line 1: lacks the column {missing[0]}. {AS_WRITTEN}")
            count = MOST_BYTES // _STRETCH_BYTES
            room = (path.stat().st_size - file.tell()) / count
            # At random within its part of the file, so that it keeps step with no period in the workload.
            shifts = np.random.default_rng(0).random(count) * max(0, room - _STRETCH_BYTES)
            for start in (file.tell() + np.arange(count) * room + shifts).astype(np.int64).tolist():
                file.seek(start - 1)
                place = start - 1 + len(file.readline())
                while place < start + _STRETCH_BYTES and (line := file.readline()):
                    while line.count(b'"') % 2 and not line.endswith(b"\r\n") and (rest := file.readline()):
                        line += rest  # a name with a line break in it
                    values = _fields(line)
                    if len(values) == len(header):
                        row = dict(zip(header, values, strict=True))
                        yield row | {"scheme": row["scheme"].removeprefix("'")}
                    place = file.tell()
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. Make it readable.") from None


def _fields(line: bytes) -> list[str]:
    """Splits a line into its fields. What is no whole row gives none, as a stretch may begin inside a quoted name."""
    try:
        return next(csv.reader([line.decode(errors="replace")]), [])
    except csv.Error:
        return []
