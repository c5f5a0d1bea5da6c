"""Users who move in straight lines between timed points."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.topologies.radio import Points, Sites

_MOST_WAYPOINTS = 10_000_000


class Tracks:
    """A user stands still before its first point and after its last. Users are numbered from 0, and each has a point.

    If `replayed_before_s` is given, the tracks' time 0 is that time of the run, and they play in a loop before it.
    """

    def __init__(
        self,
        users: NDArray[np.integer],
        times: NDArray[np.float64],
        points: Points,
        sites: Sites,
        replayed_before_s: float = 0.0,
    ) -> None:
        order = np.lexsort((times, users))
        users, self._times, self._points = users[order], times[order], points[order]
        self.user_count = int(users[-1]) + 1
        self._sites = sites
        self._start_s, self._length_s = replayed_before_s, float(times.max()) or 1.0
        self._keys = users + 1j * self._times  # numpy orders these by user, and then by time
        self._firsts = np.searchsorted(users, np.arange(self.user_count + 1))
        seconds = np.diff(self._times)
        is_leg = (np.diff(users) == 0) & (seconds > 0)
        self._velocities = np.zeros_like(self._points)
        self._velocities[:-1][is_leg] = np.diff(self._points)[is_leg] / seconds[is_leg]

    def at(self, users: NDArray[np.integer], times: NDArray[np.float64]) -> tuple[Points, Points]:
        """Returns each user's position and velocity at its time."""
        times = self._on_own_clock(times)
        legs = np.maximum(self._keys.searchsorted(users + 1j * times, "right") - 1, self._firsts[users])
        elapsed = times - self._times[legs]
        velocities = np.where(elapsed >= 0, self._velocities[legs], 0)
        return self._points[legs] + velocities * elapsed, velocities

    def are_under_way(self, users: NDArray[np.integer], times: NDArray[np.float64]) -> NDArray[np.bool_]:
        times = self._on_own_clock(times)
        begins, ends = self._times[self._firsts[users]], self._times[self._firsts[users + 1] - 1]
        return np.asarray((begins <= times) & (times <= ends))

    def cells_at(self, users: ArrayLike, times: ArrayLike, others: ArrayLike) -> NDArray[np.int32]:
        """Returns the station nearest to each user at its time. One who has no track has its cell in `others`."""
        numbers = np.atleast_1d(users)
        has_track = numbers < self.user_count
        points, _ = self.at(np.where(has_track, numbers, 0), np.atleast_1d(times))
        return np.where(has_track, self._sites.nearest(points), others).astype(np.int32).reshape(np.shape(users))

    def _on_own_clock(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        times = times - self._start_s
        return np.where(times < 0, times % self._length_s, times)


def random_waypoints(homes: NDArray[np.int32], sites: Sites, speed: float, until_s: float, seed: int) -> Tracks:
    """Returns tracks of the random waypoint model.

    Each user starts in its home cell, and goes on without a pause to a uniform spot of a uniform cell.
    """
    random, count = stream(seed, "waypoints"), len(homes)
    points, times = [sites.spots(homes, random.random((count, 3)))], [np.zeros(count)]
    while speed and times[-1].min() <= until_s:
        if count * len(points) > _MOST_WAYPOINTS:
            raise BadKey(
                "workload.mobility.speed",
                f"makes over {_MOST_WAYPOINTS:,} waypoints in this run. Lower it, or have fewer users.",
            )
        points.append(sites.spots(random.integers(len(sites.points), size=count), random.random((count, 3))))
        times.append(times[-1] + np.abs(points[-1] - points[-2]) / speed)
    return Tracks(np.tile(np.arange(count), len(points)), np.concatenate(times), np.concatenate(points), sites)
