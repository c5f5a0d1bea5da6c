"""What the timed model keeps of each radio user between its requests: its connections and its bearer."""

from dataclasses import dataclass, field

from edgebed.experiment.wire import IDLE_TIMEOUT_S
from edgebed.model.connections import ConnectionPool
from edgebed.model.lanes import Lane
from edgebed.topologies.network import Host

_LEAST_BEFORE_TIDYING = 1000


@dataclass(slots=True)
class RadioLink:
    """One user's connections to one station, and the lane that they share."""

    pool: ConnectionPool = field(default_factory=lambda: ConnectionPool(1000 * IDLE_TIMEOUT_S))
    lane: Lane | None = None  # only TCP has lanes


class RadioLinks:
    """Holds the links that have a connection open."""

    def __init__(self) -> None:
        self._links: dict[tuple[int, Host], RadioLink] = {}  # by user and station
        self._tidy_at = _LEAST_BEFORE_TIDYING

    def between(self, user: int, station: Host, now_ms: float) -> RadioLink:
        if (user, station) not in self._links:
            if len(self._links) >= self._tidy_at:
                self._links = {ends: link for ends, link in self._links.items() if link.pool.has_open(now_ms)}
                self._tidy_at = _LEAST_BEFORE_TIDYING + 2 * len(self._links)
            self._links[user, station] = RadioLink()
        return self._links[user, station]

    def close_connections(self, host: Host) -> None:
        for (_, station), link in self._links.items():
            if station == host:
                link.pool.close_all()
