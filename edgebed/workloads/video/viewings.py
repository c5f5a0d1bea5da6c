"""Who watches which video from when, and the requests that are planned for that."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.events import FlashCrowd, Handover, WorkloadEvent
from edgebed.workloads.mobility.tracks import Tracks
from edgebed.workloads.mobility.walks import Walks
from edgebed.workloads.source import Ask, Outcome, RequestSource
from edgebed.workloads.video.player import Playback, Player, is_over

_MOST_ADDED_SEGMENTS = 1_000_000


class Move(NamedTuple):
    """A handover. Its viewings go by their start, as their numbers change when a crowd is added."""

    start_s: float
    end_s: float
    from_cell: int
    to_cell: int
    viewings: Set[float]


@dataclass(frozen=True)
class Viewings:
    """The measured viewings of a run. An object's id is (video × segments + segment) × renditions + rendition."""

    playback: Playback
    indices: NDArray[np.intp]  # [viewing, segment]: its measured request
    starts_s: NDArray[np.float64]
    homes: NDArray[np.int32]  # where each one begins, but for a handover
    videos: NDArray[np.int32]
    watched: NDArray[np.intp]  # the segments that play before each viewer leaves
    users: NDArray[np.int32]
    walks: Walks | Tracks | None
    moves: Sequence[Move] = ()

    def renditions_of(self, obj: int) -> range:
        """Returns the objects that hold the same segment, lowest bit rate first."""
        count = len(self.playback.bitrates)
        return range(obj - obj % count, obj - obj % count + count)

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """Returns the viewing and the segment of each measured request."""
        return [divmod(place, self.playback.segments) for place in np.argsort(self.indices, axis=None).tolist()]

    def cell_at(self, index: int, now: float) -> int:
        """Returns where this measured request is made, if it is made now."""
        return int(self.cells_at(index, np.array([now]))[0])

    def cells_at(self, index: int, times: NDArray[np.float64]) -> NDArray[np.int32]:
        """Returns where the viewer of this measured request is at each of these times."""
        viewing = self.places[index][0]
        cells = np.full(len(times), self.homes[viewing])
        if self.walks:
            cells = self.walks.cells_at(np.full(len(times), self.users[viewing]), times, cells)
        for move in self.moves:
            if self.starts_s[viewing] in move.viewings:
                cells[(cells == move.from_cell) & (move.start_s <= times) & (times < move.end_s)] = move.to_cell
        return cells


@dataclass(frozen=True, kw_only=True)
class VideoWorkload(Workload):
    """The requests of a run's viewings.

    Its columns have each viewing at one bit rate and at the pace of playing. Only the warm-up runs just so.

    A measured viewing has a place for every segment, though its viewer may leave before they are all asked for.
    """

    viewings: Viewings
    starts: Workload  # a request for each viewing, whose object is the video
    viewing_numbers: NDArray[np.int32]  # by request, from the warm-up's first
    chances: NDArray[np.float64]  # the probability of each rendition in the planned requests

    @classmethod
    def of_starts(
        cls, starts: Workload, playback: Playback, chances: NDArray[np.float64], seed: int
    ) -> "VideoWorkload":
        segments, renditions, videos = playback.segments, len(chances), len(starts.sizes)
        kept_to = stream(seed, "qualities").choice(renditions, len(starts.objects), p=chances)
        times = starts.times[:, None] + playback.segment_s * np.arange(segments)
        watched, needed = _watching(playback, len(starts.objects), seed)
        planned = np.minimum(segments, watched + playback.segments_ahead)
        planned[measured := starts.measured] = segments
        order = np.argsort(times, axis=None, kind="stable")
        order = order[order % segments < planned[order // segments]]
        viewing, segment = np.divmod(order, segments)
        warmup, times = int(planned[: starts.warmup].sum()), times.ravel()[order]
        cells, clients = starts.cells[viewing], starts.clients[viewing]
        indices = np.argsort(order[warmup:]).reshape(-1, segments)
        sizes = np.rint([playback.bits(*place) / 8 for place in np.ndindex(segments, renditions)]).astype(np.int64)

        def true_demand() -> NDArray[np.float64]:
            return np.kron(starts.known_demand(), np.kron(needed / needed.sum(), chances)).astype(
                np.float64, copy=False
            )

        return cls(
            times=times,
            cells=starts.walks.cells_at(clients, times, cells) if starts.walks else cells,
            clients=clients,
            objects=((starts.objects[viewing] * segments + segment) * renditions + kept_to[viewing]).astype(np.int32),
            warmup=warmup,
            client_names=starts.client_names,
            object_names=[f"v{v}-s{s}-r{r}" for v, s, r in np.ndindex(videos, segments, renditions)],
            sizes=np.tile(sizes, videos),
            cell_count=starts.cell_count,
            true_demand=true_demand,
            notes=starts.notes,
            objects_per_title=segments * renditions,
            names_are_ranks=True,
            viewings=Viewings(
                playback,
                indices,
                starts.times[measured],
                starts.cells[measured],
                starts.objects[measured],
                watched[measured],
                starts.clients[measured],
                starts.walks,
            ),
            walks=starts.walks,
            starts=starts,
            viewing_numbers=viewing.astype(np.int32),
            chances=chances,
        )

    def visits(self) -> NDArray[np.int32]:
        return self.viewing_numbers

    def source(self) -> RequestSource:
        return Players(self.planned(), self.viewings)

    def with_moves(self, moves: Sequence[Move]) -> "VideoWorkload":
        viewings, cells = replace(self.viewings, moves=moves), self.cells.copy()
        times = self.times[self.measured].tolist()
        cells[self.measured] = [viewings.cell_at(index, now) for index, now in enumerate(times)]
        return replace(self, viewings=viewings, cells=cells)


def _watching(playback: Playback, count: int, seed: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Returns how many segments each of so many viewers watches, and the chance that a viewing fetches each segment."""
    if playback.watch_s is None:
        return np.full(count, playback.segments), np.ones(playback.segments)
    patience = playback.watch_s / playback.segment_s
    watched = np.ceil(stream(seed, "watching").exponential(patience, count)).clip(1, playback.segments)
    playing = np.maximum(0, np.arange(playback.segments) - playback.segments_ahead)  # when each is asked for
    return watched.astype(np.intp), np.exp(-playing / patience)


def viewings_of(workload: Workload) -> Viewings | None:
    return workload.viewings if isinstance(workload, VideoWorkload) else None


class Players(RequestSource):
    """The closed loop of all video players, each of which asks for a segment when its buffer has room."""

    def __init__(self, planned: Sequence[Ask], viewings: Viewings) -> None:
        super().__init__(planned)
        self._viewings = viewings
        firsts = zip(viewings.indices[:, 0].tolist(), viewings.watched.tolist(), strict=True)
        self._players = [Player(viewings.playback, planned[index].now, watched) for index, watched in firsts]

    def first(self) -> Iterable[Ask]:
        return map(self._next_ask, range(len(self._players)))

    def ended(self, index: int, now: float, is_lost: bool) -> Outcome:
        viewing, playback = self._viewings.places[index][0], self._viewings.playback
        player = self._players[viewing]
        step = player.ended(now, is_lost)
        if is_over(playback, player.steps):
            return Outcome(None, playback.segments - len(player.steps), step)
        return Outcome(self._next_ask(viewing), note=step)

    def objects(self) -> set[int]:
        return {obj for planned in super().objects() for obj in self._viewings.renditions_of(planned)}

    def _next_ask(self, viewing: int) -> Ask:
        player = self._players[viewing]
        index = int(self._viewings.indices[viewing, len(player.steps)])
        obj = self._viewings.renditions_of(self.planned[index].obj)[player.rendition]
        return Ask(index, player.asks_at, obj, self._viewings.cell_at(index, player.asks_at))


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
