"""The source of a video workload's requests: a player for each viewing."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from edgebed.workloads.source import Ask, Outcome, RequestSource
from edgebed.workloads.video.player import Player, is_over

if TYPE_CHECKING:
    from edgebed.workloads.video.viewings import Viewings


class Players(RequestSource):
    def __init__(self, planned: Sequence[Ask], viewings: "Viewings") -> None:
        super().__init__(planned)
        self._viewings = viewings
        self._players = [Player(viewings.playback, planned[index].now) for index in viewings.indices[:, 0]]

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
