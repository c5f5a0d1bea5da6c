"""The messages between an emulation's processes. They travel on Unix sockets, outside the emulated links."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.caching.hops import Trail
from edgebed.experiment.caching.timers import Legs
from edgebed.experiment.cell_choice import Attachment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import LinkTime, Traffic
from edgebed.schemes.base import Loads, ObjectId, Request, Scheme, Source
from edgebed.schemes.plugins.meter import Meter
from edgebed.topologies.network import Host
from edgebed.workloads.video.player import Step
from edgebed.workloads.video.viewings import Viewings


@dataclass
class Ready:
    """A process has started, or has done what it was told."""


@dataclass
class Measure:
    """To the conductor: run these requests through this scheme."""

    deployment: Deployment
    downloads: Sequence[Sequence[Request]]  # within one, each request starts when the one before it has ended
    rates_alone: NDArray[np.float64] | None  # with a radio model
    ring_before: Mapping[int, float]  # the times of the scheme's timer, by the request that follows
    viewings: Viewings | None = None  # with video, whose players choose each request's rendition and time

    def objects_in_use(self) -> set[ObjectId]:
        planned = {request.obj for request in self.requests}
        return {obj for one in planned for obj in self.viewings.renditions_of(one)} if self.viewings else planned

    @cached_property
    def extras(self) -> list[Mapping[str, str]]:
        return [request.extra for request in self.requests] if self.downloads[0][0].extra else []

    @cached_property
    def requests(self) -> list[Request]:
        return [request for download in self.downloads for request in download]


@dataclass
class Measured:
    traffic: Traffic
    links: "LinkTally"
    slowest_reaction_s: float | None = None  # from an event until the switches had their new rules


@dataclass
class Started:
    """From the client, and then to the link process: when the first request is due."""

    at: float


@dataclass
class Calm:
    """To the link process: the requests have ended, and so do traces and events."""


@dataclass
class Halt:
    """To a cache that is about to be killed, which answers with its tally and then its remains."""


@dataclass
class Remains:
    state: bytes


@dataclass
class Notice:
    """To the controller: events have brought the network into this phase."""

    phase: int


@dataclass
class Reacted:
    """From the controller: switches have their rules for a phase. All have when this has come `parts` times."""

    phase: int
    parts: int


@dataclass
class Orders:
    """With `control_delay`: changes on their way from the controller to this node, or to its switch."""

    node: Host
    changes: Sequence[Any]
    then: object = None  # what the controller sends once they hold


@dataclass
class Steer:
    """To the controller: replace all rules with those of this scheme."""

    scheme: Scheme
    meter: Meter  # the scheme's
    holders: Mapping[ObjectId, Set[Host]]
    in_use: Collection[ObjectId]


@dataclass
class Holding:
    """To the controller: a copy is complete, or is gone."""

    node: Host
    obj: ObjectId
    held: bool


@dataclass
class Directions:
    """From the controller to a cache with no switch: where to fetch these objects. None is its default way."""

    to: Host
    sources: Mapping[ObjectId, Source | None]


@dataclass
class Barrier:
    """To the controller, which returns it once the switches have every rule so far, and those of `obj`."""

    asker: Host | None = None
    obj: ObjectId | None = None


@dataclass
class Attach:
    """From the client to the controller: a user arrives, who will connect from this port."""

    request: Request
    rates_alone: Sequence[float]
    port: int


@dataclass
class Attached:
    """The controller's answer. It goes to the link process, which sets the user's bearer up, and then to the client."""

    index: int
    port: int
    attachment: Attachment


@dataclass
class Poll:
    """To a cache, which answers `Idle` once it has no fetch under way."""


@dataclass
class Idle:
    waited: bool


@dataclass
class Settle:
    """From the client, and returned to it once every after-effect of its requests has ended."""


@dataclass
class Ring:
    """The scheme's timer: from the client, which keeps the clock, and then to each cache with the links' loads."""

    now: float
    loads: Loads | None = None


@dataclass
class Moved:
    """To a cache, which answers with the bytes that it has moved since it was last asked."""

    legs: Legs | None = None


@dataclass
class Collect:
    """To a cache, the controller or the link process, which answers with its tally."""


@dataclass
class CacheTally:
    traffic: Traffic
    next_port: int


@dataclass
class LinkTally:
    """Since the last one."""

    sent_bytes: Counter[tuple[Host, Host]]
    dropped_packets: int  # by the testbed
    lost_packets: int = 0  # by the links, as the scenario asks
    timeouts: int = 0  # of the kernel's TCP


@dataclass
class LinkReport:
    """From the link process, now and then."""

    lags: Sequence[tuple[float, float]]  # when it was behind time, and by how many seconds
    times: Mapping[int, LinkTime] = field(default_factory=dict)  # by request, where they have changed


class Row(NamedTuple):
    """One request as the client saw it. Times are seconds on the run's clock."""

    number: int
    due: float
    sent: float
    first_byte: float
    complete: float
    trail: Trail
    failure: str | None
    attachment: Attachment | None
    step: Step | None = None  # with video
    phases: tuple[int, int, int] = (0, 0, 0)  # of the network: the first that it may have met, when due, and the last


@dataclass
class Rows:
    rows: Sequence[Row]


@dataclass
class Finished:
    """From the client, after its last rows."""
