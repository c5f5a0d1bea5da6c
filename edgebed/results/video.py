"""What the viewers of a video workload got."""

from typing import Any

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.served import mean, ratio
from edgebed.workloads.video.player import Quality, is_over, quality
from edgebed.workloads.video.viewings import Viewings, viewings_of


def qualities(viewings: Viewings, record: Record) -> dict[int, Quality]:
    """By viewing. One that was cut short with its run is left out."""
    playback = viewings.playback
    taken = ([record.notes[index] for index in row if index in record.notes] for row in viewings.indices.tolist())
    return {viewing: quality(playback, steps) for viewing, steps in enumerate(taken) if is_over(playback, steps)}


def video_figures(experiment: Experiment, record: Record) -> dict[str, Any] | None:
    if not (viewings := viewings_of(experiment.workload)):
        return None
    seen = qualities(viewings, record).values()

    def mean_of(name: str) -> float | None:
        return mean(np.array([value for one in seen if (value := getattr(one, name)) is not None], np.float64))

    return {
        "viewings": len(seen),
        "mean_startup_s": mean_of("startup_s"),
        "mean_stall_s": mean_of("stall_s"),
        "mean_stalls": mean_of("stalls"),
        "stalled_share": ratio(sum(one.stalls > 0 for one in seen), len(seen)),
        "mean_bitrate_bit_s": mean_of("mean_bitrate_bit_s"),
        "mean_switches": mean_of("switches"),
        "lost_segments": sum(one.lost_segments for one in seen),
    }
