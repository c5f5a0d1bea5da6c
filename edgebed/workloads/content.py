"""How long objects stay fresh, when they change at the origin, and when the origin purges them."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, nextafter
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.settings import Share
from edgebed.topologies.events import Event
from edgebed.workloads.base import Changes, Workload, WorkloadSettings

_MOST_CHANGES = 10_000_000


class Copy(NamedTuple):
    """The version and the age of a cache's copy. Times are scenario seconds."""

    version: int
    born: float  # the time of the user's request that fetched this copy from the origin, or revalidated it there
    expires: float
    usable_until: float  # until then an expired copy may serve while it is being revalidated


AGELESS = Copy(0, 0.0, inf, inf)


class Purge(NamedTuple):
    """The origin's order to drop the copies of an object, at a time in scenario seconds."""

    at: float
    obj: int


@dataclass(frozen=True)
class Content:
    """The objects' lifetimes, changes and purges over a run."""

    lifetimes: Sequence[float]  # by object, at the start
    stale_s: float
    changed_at: Mapping[int, Sequence[float]]
    purges: Sequence[Purge]  # in order of time
    # For the objects whose lifetime changes: the times of the requests that change it, and each new lifetime.
    later_lifetimes: Mapping[int, tuple[list[float], list[float]]] = field(default_factory=dict)

    @property
    def expires(self) -> bool:
        """Returns whether any copy ever expires."""
        return min(self.lifetimes) < inf or bool(self.later_lifetimes)

    def purges_at(self, at: float) -> Sequence[Purge]:
        first = bisect_left(self.purges, at, key=lambda purge: purge.at)
        return self.purges[first : bisect_right(self.purges, at, key=lambda purge: purge.at)]

    def version(self, obj: int, now: float) -> int:
        return bisect_right(self.changed_at.get(obj, ()), now)

    def copy(self, obj: int, now: float) -> Copy:
        """Returns the copy that the origin gives for a request that was made at `now`."""
        return aged(self.version(obj, now), now, self.lifetime(obj, now), self.stale_s)

    def lifetime(self, obj: int, now: float) -> float:
        if obj not in self.later_lifetimes:
            return self.lifetimes[obj]
        times, lifetimes = self.later_lifetimes[obj]
        count = bisect_right(times, now)
        return lifetimes[count - 1] if count else self.lifetimes[obj]


def aged(version: int, born: float, lifetime_s: float, stale_s: float) -> Copy:
    return Copy(version, born, born + lifetime_s, born + lifetime_s + stale_s)


class PurgeEvent(Event):
    """An event in which the origin purges the copies of some objects."""

    kind: Literal["purge"]
    lasts: Annotated[None, Field(exclude=True)] = None
    objects: Annotated[list[str], Field(min_length=1)] | None = None
    share: Annotated[Share, Field(gt=0)] | None = None

    def what(self) -> str:
        if self.objects:
            return f"The origin purges {len(self.objects):,} {'objects' if len(self.objects) > 1 else 'object'}"
        return f"The origin purges {100 * (self.share or 1):g}% of the objects"

    def purges(self, workload: Workload, seed: int, key: str) -> list[Purge]:
        names, at = workload.object_names, float(workload.times[workload.warmup]) + self.start_s
        if not self.objects:
            chosen = stream(seed, "purge", key).permutation(len(names))[: max(1, round((self.share or 1) * len(names)))]
            return [Purge(at, obj) for obj in sorted(chosen.tolist())]
        if self.share:
            raise BadKey(f"{key}.share", "and objects both say what to purge. Keep one.")
        numbers: dict[str, list[int]] = {name: [] for name in self.objects}  # the slices of a file share its name
        for obj, name in enumerate(names):
            if name in numbers:
                numbers[name].append(obj)
        unknown = [name for name, objects in numbers.items() if not objects]
        if unknown:
            raise BadKey(f"{key}.objects", f"{unknown[0]!r} is no object. Write its name as requests.csv has it.")
        return [Purge(at, obj) for objects in numbers.values() for obj in objects]


def content_of(workload: Workload, settings: WorkloadSettings, events: Sequence[Event], seed: int) -> Content | None:
    """Returns the lifetimes, changes and purges, or None if every copy stays good for ever."""
    lifetimes, later_lifetimes = _lifetimes(workload, inf if settings.ttl is None else settings.ttl / 1000)
    expires = bool(np.isfinite(lifetimes).any() or later_lifetimes)
    if settings.stale_while_revalidate and not expires:
        raise BadKey("workload.stale_while_revalidate", 'needs objects that expire. Add ttl = "10min".')
    changes = _changes(workload, settings, seed, is_noticed=expires or settings.purge)
    listed = [] if changes is None else list(map(Purge, changes.times.tolist(), changes.objects.tolist()))
    if settings.purge and changes is None:
        raise BadKey("workload.purge", 'needs objects that change. Add updates = "1/s".')
    changed_at: dict[int, list[float]] = {}
    for at, obj in listed:
        changed_at.setdefault(obj, []).append(at)
    stale_s = (settings.stale_while_revalidate or 0) / 1000
    content = Content(lifetimes.tolist(), stale_s, changed_at, (), later_lifetimes)
    purges = listed
    if changes is not None and not settings.purge:
        # In a key-value store a write sets the lifetime. An older copy must not outlive a shorter one.
        told = zip(listed, changes.lifetimes.tolist(), strict=True)
        purges = [write for write, seconds in told if seconds < content.lifetime(write.obj, nextafter(write.at, -inf))]
    for place, event in enumerate(events):
        if isinstance(event, PurgeEvent):
            purges += event.purges(workload, seed, f"events[{place}]")
    if not (expires or purges or changes is not None):
        return None
    purges.sort(key=lambda purge: purge.at)
    return replace(content, purges=purges)


def _lifetimes(
    workload: Workload, default_s: float
) -> tuple[NDArray[np.float64], dict[int, tuple[list[float], list[float]]]]:
    """Returns each object's first lifetime and its later ones, from those of the requests that can fetch it."""
    first_lifetimes = np.full(len(workload.sizes), default_s)
    if workload.lifetimes is None:
        return first_lifetimes, {}
    places, objects = workload.lookups()
    rows = np.flatnonzero(workload.lifetimes[places] >= 1)  # an answer with a shorter lifetime is never kept
    rows = rows[np.argsort(objects[rows], kind="stable")]
    places, objects = places[rows], objects[rows]
    seconds = np.floor(workload.lifetimes[places])
    is_first = np.diff(objects, prepend=-1) != 0
    first_lifetimes[objects[is_first]] = seconds[is_first]

    later: dict[int, tuple[list[float], list[float]]] = {}
    changes = np.flatnonzero(~is_first & (np.diff(seconds, prepend=0) != 0))
    columns = objects[changes].tolist(), workload.times[places[changes]].tolist(), seconds[changes].tolist()
    for obj, at, lifetime_s in zip(*columns, strict=True):
        times, lifetimes = later.setdefault(obj, ([], []))
        times.append(at)
        lifetimes.append(lifetime_s)
    return first_lifetimes, later


def _changes(workload: Workload, settings: WorkloadSettings, seed: int, is_noticed: bool) -> Changes | None:
    """Returns when objects change at the origin.

    By default a trace's writes count only if caches can notice them, by expiry or by purges.
    """
    updates: float | str | None = settings.updates
    if updates == "trace" and workload.changes is None:
        raise BadKey("workload.updates", 'the workload writes no object that it reads. Give a rate, like "1/s".')
    if updates == "trace" or (updates is None and is_noticed):
        return workload.changes
    if not isinstance(updates, float):
        return None
    seconds, random = float(workload.times[-1]), stream(seed, "updates")
    if updates * seconds > _MOST_CHANGES:
        raise BadKey("workload.updates", f"makes over {_MOST_CHANGES:,} updates in {seconds:,.0f} s. Lower it.")
    count = random.poisson(updates * seconds * workload.sampled)
    objects = random.integers(len(workload.sizes), size=count, dtype=np.int32)
    return Changes(np.sort(random.uniform(0, seconds, count)), objects, np.full(count, np.nan, np.float32))
