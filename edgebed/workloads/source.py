"""Sources of requests: what the client sends, and what follows from each answer. They have no I/O and no clock."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple


class Ask(NamedTuple):
    """A measured request, as its source makes it."""

    number: int  # its index in the results
    now: float  # scenario seconds, from the first request of the warm-up
    obj: int
    cell: int


class Outcome(NamedTuple):
    """What follows when a request ends: the next request, if any, and how many planned ones are given up."""

    following: Ask | None = None
    given_up: int = 0  # planned requests that will now never be made
    note: Any = None  # for the feature's own columns and figures, in `Record.notes`


class RequestSource:
    """Tells the client what to send.

    This base class is an open loop: each request leaves at its planned time, however slow the earlier ones are.
    """

    def __init__(self, planned: Sequence[Ask]) -> None:
        self.planned = planned

    def first(self) -> Iterable[Ask]:
        """Returns the requests that wait for no answer."""
        return self.planned

    def ended(self, index: int, now: float, is_lost: bool) -> Outcome:
        return Outcome()

    def objects(self) -> set[int]:
        """Returns all the objects that may be asked for."""
        return {ask.obj for ask in self.planned}


class Layers(RequestSource):
    """The closed loop of layered downloads.

    Each layer of a download leaves at the last byte of the one before, so that their times add up.
    """

    def __init__(self, planned: Sequence[Ask], downloads: Sequence[int]) -> None:
        super().__init__(planned)
        self._next = {a.number: b for a, b in pairwise(planned) if downloads[a.number] == downloads[b.number]}

    def first(self) -> Iterable[Ask]:
        return (ask for ask in self.planned if ask.number - 1 not in self._next)

    def ended(self, index: int, now: float, is_lost: bool) -> Outcome:
        return Outcome(self._next[index]._replace(now=now)) if index in self._next else Outcome()
