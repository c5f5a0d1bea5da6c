"""Writes and reads viewings.csv."""

import csv
from collections.abc import Iterator
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.common.textfile import read_lines
from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.folder import VIEWINGS
from edgebed.results.rows import as_text
from edgebed.results.video import qualities
from edgebed.workloads.video.viewings import viewings_of

_KINDS: dict[str, type] = {
    "scheme": str,
    "viewing": int,
    "time_s": float,
    "client": str,
    "cell": int,
    "video": str,
    "startup_s": float,
    "stall_s": float,
    "stalls": int,
    "mean_bitrate_bit_s": float,
    "switches": int,
    "lost_segments": int,
}


VIEWING_COLUMNS = tuple(_KINDS)


def viewing_rows(experiment: Experiment, label: str, record: Record) -> Iterator[tuple[object, ...]]:
    workload, station_numbers = experiment.workload, experiment.topology.station_numbers()
    viewings = viewings_of(workload)
    assert viewings
    firsts = list(experiment.requests(viewings.indices[:, 0] + workload.warmup))
    for viewing, seen in qualities(viewings, record).items():
        first = firsts[viewing]
        who = (as_text(first.client), station_numbers[first.cell], f"v{viewings.videos[viewing]}")
        figures = (f"{figure:.6f}" if isinstance(figure, float) else figure for figure in seen)
        yield as_text(label), viewing, f"{first.now - firsts[0].now:.6f}", *who, *figures


def read_viewings(folder: Path) -> dict[str, list[str | int | float]]:
    """By column. Names are as they were given, and a missing figure is NaN."""
    path, as_written = folder / VIEWINGS, "Use the file as edgebed wrote it."
    if not path.exists():
        raise BadInput(f'{path}: there is no such file. A run writes it with workload.kind = "video" and run.rows.')
    reader = csv.reader(read_lines(path))
    columns: dict[str, list[str | int | float]] = {name: [] for name in _KINDS}
    try:
        header = next(reader, [])
        for missing in (name for name in _KINDS if name not in header):
            raise BadInput(f"{path}, line 1: lacks the column {missing}. {as_written}")
        for values in filter(any, reader):
            if len(values) != len(header):
                raise ValueError(f"has {len(values)} fields, and the header has {len(header)}")
            for name, kind in _KINDS.items():
                columns[name].append(_value(name, kind, values[header.index(name)]))
    except (ValueError, csv.Error) as error:
        raise BadInput(f"{path}, line {reader.line_num}: {error}. {as_written}") from None
    return columns


def _value(name: str, kind: type, text: str) -> str | int | float:
    try:
        return text.removeprefix("'") if kind is str else int(text) if kind is int else float(text or "nan")
    except ValueError:
        raise ValueError(f"{name} should be a {'whole ' if kind is int else ''}number, not {text!r}") from None
