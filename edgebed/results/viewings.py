"""Writes and reads viewings.csv."""

from collections.abc import Iterator
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.columns import as_text
from edgebed.results.folder import VIEWINGS
from edgebed.results.reading import read_table, typed_columns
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
    if not (path := folder / VIEWINGS).exists():
        raise BadInput(f'{path}: there is no such file. A run writes it with workload.kind = "video" and run.rows.')
    return {name: [] for name in _KINDS} | typed_columns(read_table(path, _KINDS, may_be_cut=True), _KINDS)
