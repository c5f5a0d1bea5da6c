"""What the viewers of a video workload got: the summary's figures, and viewings.csv."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edgebed.common.errors import BadInput
from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.columns import as_text
from edgebed.results.folder import VIEWINGS
from edgebed.results.reading import read_table, typed_columns
from edgebed.results.schema import VideoSummary
from edgebed.results.served import mean, ratio
from edgebed.workloads.base import Workload
from edgebed.workloads.video.player import Quality, is_over, quality
from edgebed.workloads.video.viewings import Viewings, viewings_of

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


def qualities(viewings: Viewings, record: Record) -> dict[int, Quality]:
    """Returns the quality of each viewing. One that was cut short with its run is left out."""
    playback = viewings.playback
    taken = ([record.notes[index] for index in row if index in record.notes] for row in viewings.indices.tolist())
    over = ((viewing, steps) for viewing, steps in enumerate(taken) if is_over(playback, steps))
    return {viewing: quality(playback, steps, int(viewings.watched[viewing])) for viewing, steps in over}


def video_figures(workload: Workload, record: Record) -> VideoSummary | None:
    viewings = viewings_of(workload)
    if not viewings:
        return None
    seen = qualities(viewings, record).values()

    def mean_of(name: str) -> float | None:
        return mean(np.array([value for viewing in seen if (value := getattr(viewing, name)) is not None], np.float64))

    return VideoSummary(
        viewings=len(seen),
        mean_startup_s=mean_of("startup_s"),
        mean_stall_s=mean_of("stall_s"),
        mean_stalls=mean_of("stalls"),
        stalled_share=ratio(sum(viewing.stalls > 0 for viewing in seen), len(seen)),
        mean_bitrate_bit_s=mean_of("mean_bitrate_bit_s"),
        mean_switches=mean_of("switches"),
        lost_segments=sum(viewing.lost_segments for viewing in seen),
    )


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
    """Reads viewings.csv by column. Names are as they were given, and a missing figure is NaN."""
    path = folder / VIEWINGS
    if not path.exists():
        raise BadInput(f'{path}: there is no such file. A run writes it with workload.kind = "video" and run.rows.')
    return {name: [] for name in _KINDS} | typed_columns(read_table(path, _KINDS, may_be_cut=True), _KINDS)
