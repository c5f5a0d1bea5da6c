"""The connections from one client to one server, in the timed model."""

from bisect import bisect_right, insort
from math import inf

Congestion = tuple[float, float]  # a connection's congestion window and slow-start threshold, in bytes


class ConnectionPool:
    """Holds the idle connections. Like the daemons' HTTP client, it reuses the one that fell idle last."""

    __slots__ = ("_idle", "_idle_timeout_ms", "_in_use")

    def __init__(self, idle_timeout_ms: float = inf) -> None:
        self._idle: list[tuple[float, Congestion]] = []  # by when each fell idle
        self._idle_timeout_ms = idle_timeout_ms
        self._in_use = 0

    def has_open(self, now_ms: float) -> bool:
        self._close_timed_out(now_ms)
        return bool(self._in_use or self._idle)

    def take(self, now_ms: float) -> Congestion | None:
        """Returns the state of an idle connection, or None if a new one must be opened."""
        self._close_timed_out(now_ms)
        self._in_use += 1
        idle_count = bisect_right(self._idle, (now_ms, (inf, inf)))
        return self._idle.pop(idle_count - 1)[1] if idle_count else None

    def close_all(self) -> None:
        self._idle.clear()

    def give_back(self, idle_from_ms: float, congestion: Congestion) -> None:
        self._in_use -= 1
        insort(self._idle, (idle_from_ms, congestion))

    def _close_timed_out(self, now_ms: float) -> None:
        while self._idle and self._idle[0][0] + self._idle_timeout_ms < now_ms:
            del self._idle[0]
