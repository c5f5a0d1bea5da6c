"""Finds the parts of one download, so that they count once."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from edgebed.common.tables.text import Mask, as_mask
from edgebed.workloads.trace.columns import Kind
from edgebed.workloads.trace.meaning.entries import Entries

LONGEST_PAUSE_S = 300


@dataclass(slots=True)
class _Download:
    time: float  # of its latest part
    size: int = 0  # so far
    answered: int = 0  # the bytes of its first answer, if that was not a range
    later_parts: Kind = Kind.LATER_PART


class Downloads:
    """A range continues its client's download of the object, unless it starts at byte 0 or follows a long pause.

    Where the trace has no clients, it must start where the last one ended. Ranges that only ask again for what the
    client was just sent in one piece are true repeats.
    """

    def __init__(self) -> None:
        self.joined = 0
        self._open: dict[tuple[str, str, int], list[_Download]] = {}  # by object, client and the next byte
        self._previous: Entries | None = None

    def mark_later_parts(self, entries: Entries) -> None:
        if entries.ranges is None:
            return
        if (is_ranged := entries.ranges["is_ranged"]).any():
            names = entries.objects.filter(is_ranged).unique()
            if (before := self._previous) is not None and before.ranges is not None:
                was_whole = (before.kinds == Kind.WHOLE) & ~before.ranges["is_ranged"]
                self._follow(before, as_mask(pc.is_in(before.objects, names)) & was_whole, is_recap=True)
            self._follow(
                entries, as_mask(pc.is_in(entries.objects, names)) & (is_ranged | (entries.kinds == Kind.WHOLE))
            )
            if entries.times is not None:
                low, high = entries.times[-1] - LONGEST_PAUSE_S, entries.times[-1] + LONGEST_PAUSE_S
                self._open = {key: some for key, some in self._open.items() if some and low <= some[-1].time <= high}
        self._previous = entries

    def _follow(self, entries: Entries, among: Mask, is_recap: bool = False) -> None:
        some, places = entries.at(among), np.flatnonzero(among)
        assert some.ranges is not None
        clients = [""] * len(some) if some.clients is None else some.clients.to_pylist()
        times = [0.0] * len(some) if some.times is None else some.times.tolist()
        columns = places.tolist(), some.objects.to_pylist(), clients, times, some.sizes.tolist(), some.ranges.tolist()
        repeats: dict[tuple[str, str], list[int]] = {}  # or so they seem, until a download outgrows its first answer
        for place, obj, client, time, size, (is_ranged, start, end) in zip(*columns, strict=True):
            by_byte = client in ("", "-") and start >= 0
            waiting = self._open.setdefault((obj, client, start * by_byte), [])
            if not is_ranged:
                if not (is_recap and waiting and waiting[-1].time >= time):
                    waiting[:] = [_Download(time, answered=size)]
                    repeats.pop((obj, client), None)
                continue
            download = waiting.pop() if waiting else None
            if not download or start == 0 or abs(time - download.time) > LONGEST_PAUSE_S:
                download = _Download(time, size)
                repeats.pop((obj, client), None)
            elif entries.kinds[place] != Kind.PARTIAL:  # the log gives the object's own size
                self._join(entries, place, download, size)
            else:
                if size > download.answered > 0:
                    download = _Download(time, download.size + download.answered, later_parts=Kind.RESUMED)

                download.size += size
                if size and download.size <= download.answered:
                    repeats.setdefault((obj, client), []).append(place)
                else:
                    for earlier in repeats.pop((obj, client), ()):
                        self._join(entries, earlier, download, 0)
                    self._join(entries, place, download, end + 1 if end > 0 else download.size)
            download.time = time
            self._open.setdefault((obj, client, (end + 1) * by_byte), []).append(download)

    def _join(self, entries: Entries, place: int, download: _Download, size: int) -> None:
        self.joined += 1
        entries.kinds[place], entries.sizes[place] = download.later_parts, size
