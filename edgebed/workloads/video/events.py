"""A handover and a flash crowd among video players. The user is a viewing, which outlasts its requests."""

from dataclasses import replace

import numpy as np

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.topologies.network import Topology
from edgebed.workloads.events import FlashCrowd, Handover, WorkloadEvent
from edgebed.workloads.video.viewings import Move, VideoWorkload

_MOST_ADDED_SEGMENTS = 1_000_000


def among_players(
    event: WorkloadEvent, workload: VideoWorkload, topology: Topology, seed: int, key: str
) -> VideoWorkload:
    if isinstance(event, Handover):
        event.applied_to(workload, topology, seed, key)  # refuses a network or a cell that does not suit it
        return workload.with_moves([*workload.viewings.moves, _move(event, workload, seed, key)])
    assert isinstance(event, FlashCrowd)
    viewings = workload.viewings
    if event.rate * event.lasts / 1000 * viewings.playback.segments > _MOST_ADDED_SEGMENTS:
        raise BadKey(key, f"adds over {_MOST_ADDED_SEGMENTS:,} segments. Lower rate, which counts viewings, or lasts.")
    starts = event.applied_to(replace(workload.starts, notes=workload.notes), topology, seed, key)
    return VideoWorkload.of_starts(starts, viewings.playback, workload.chances, seed).with_moves(viewings.moves)


def _move(event: Handover, workload: VideoWorkload, seed: int, key: str) -> Move:
    viewings, times = workload.viewings, workload.measured_times()
    is_there = (workload.cells[workload.measured] == event.from_cell) & (event.start_s <= times) & (times < event.end_s)
    planned = np.flatnonzero(is_there[viewings.indices].any(axis=1))
    random = stream(seed, "handover", key)
    # One that should have ended by then may still be there, as it has stalled.
    moves = random.random(len(viewings.starts_s)) < event.share
    moves[planned] = random.permutation(len(planned)) < round(event.share * len(planned))
    if not moves[planned].any():
        raise BadKey(key, f"moves no viewing, as cell {event.from_cell} has too few then. Raise share, or change at.")
    first_s, moved = float(viewings.starts_s[0]), frozenset(viewings.starts_s[moves].tolist())
    return Move(first_s + event.start_s, first_s + event.end_s, event.from_cell, event.to_cell, moved)
