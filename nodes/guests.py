"""Turns what ordinary programs ask for into users' requests, as a scheme expects them."""

import fcntl
import os
import time

from edgebed.experiment.plan import Plan
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host


class Guests:
    """Describes ordinary programs' requests to the scheme.

    It is made before the daemons are forked, so that they share one clock and one count of requests.
    """

    def __init__(self, plan: Plan, first_now: float) -> None:
        self._plan = plan
        self._first_now = first_now
        self._start = time.monotonic()
        # The length of this shared file is the number of requests so far. Some builds of Python lack `os.memfd_create`.
        self._counter = os.open("/dev/shm", os.O_TMPFILE | os.O_RDWR, 0o600)
        self._cells: dict[Host, dict[str, int]] = {}  # by first cache, then by the users' address
        for number, (cell, first) in enumerate(zip(plan.topology.cells, plan.topology.first_caches, strict=True)):
            self._cells.setdefault(first, {})[plan.ips[cell.users]] = number

    def now(self) -> float:
        return self._first_now + self._plan.scenario_ms(time.monotonic() - self._start) / 1000

    def count(self) -> int:
        return os.fstat(self._counter).st_size

    def request(self, at: Host, sender_ip: str, obj: ObjectId) -> Request | None:
        """Returns the request that a program has made, or None at a cache where no user's request starts.

        A program on any other host counts as one of this cache's own users.
        """
        cells = self._cells.get(at)
        if not cells:
            return None
        cell = cells.get(sender_ip, next(iter(cells.values())))
        client = self._plan.topology.cells[cell].users
        return Request(self._take_index(), self.now(), client, cell, obj, self._plan.sizes[obj])

    def _take_index(self) -> int:
        fcntl.lockf(self._counter, fcntl.LOCK_EX)
        try:
            index = self.count()
            os.ftruncate(self._counter, index + 1)
        finally:
            fcntl.lockf(self._counter, fcntl.LOCK_UN)
        return index
