"""The client's video players. They turn the planned requests into those that they really make."""

from collections.abc import Sequence
from dataclasses import replace

from edgebed.schemes.base import Request
from edgebed.workloads.video.player import Player, Step, is_over
from edgebed.workloads.video.viewings import Viewings


class Players:
    def __init__(self, viewings: Viewings, planned: Sequence[Request], sizes: Sequence[int]) -> None:
        self._viewings = viewings
        self._planned = planned
        self._sizes = sizes
        self._players = [Player(viewings.playback, planned[index].now) for index in viewings.indices[:, 0]]

    def first_requests(self) -> list[Request]:
        return [self._request_of(viewing) for viewing in range(len(self._players))]

    def ended(self, index: int, now: float, is_lost: bool) -> tuple[Step, Request | None, int]:
        """Gives how this request went, its player's next if there is one, and how many it will now never make."""
        viewing, playback = self._viewings.places[index][0], self._viewings.playback
        player = self._players[viewing]
        step = player.ended(now, is_lost)
        if is_over(playback, player.steps):
            return step, None, playback.segments - len(player.steps)
        return step, self._request_of(viewing), 0

    def _request_of(self, viewing: int) -> Request:
        player = self._players[viewing]
        planned = self._planned[int(self._viewings.indices[viewing, len(player.steps)])]
        obj = self._viewings.renditions_of(planned.obj)[player.rendition]
        cell = self._viewings.cell_at(planned.index, player.asks_at)
        return replace(planned, now=player.asks_at, cell=cell, obj=obj, size=self._sizes[obj])
