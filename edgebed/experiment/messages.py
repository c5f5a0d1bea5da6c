"""The messages between an emulation's daemons, its links and its controller. They travel outside the emulated links.

The conductor forwards a message that has a `delivery` method to the addressee which that returns. Any other message
is for the conductor itself.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

from edgebed.experiment.caching.hops import Hops
from edgebed.experiment.caching.routing import Expiries
from edgebed.experiment.caching.timers import BytesByHop
from edgebed.experiment.cell_choice import Attachment
from edgebed.experiment.delivery import CLIENT, CONTROLLER, LINKS, OUTSIDE, Delivery
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.link_use import LinkUse
from edgebed.experiment.radio_users import RadioUsers, Reception
from edgebed.experiment.record import LinkTime, Traffic
from edgebed.schemes.base import Loads, ObjectId, Part, Request, Scheme, Source
from edgebed.schemes.plugins.meter import Meter
from edgebed.topologies.network import Host
from edgebed.workloads.content import Purge
from edgebed.workloads.source import Ask, RequestSource


@dataclass
class Ready:
    """A process has started, or has done what it was told."""


@dataclass
class Measure:
    """Tells the conductor to run these requests through this scheme."""

    deployment: Deployment
    requests: Sequence[Request]  # as planned; a closed loop may change their times and objects
    source: RequestSource
    radio_users: RadioUsers | None = None
    # The time of each tick of the scheme's timer, by the index of the next request.
    tick_before: Mapping[int, float] = field(default_factory=dict)
    is_closed_loop: bool = False
    purges: Sequence[Purge] = ()

    @cached_property
    def extras(self) -> list[Mapping[str, str]]:
        return [request.extra for request in self.requests] if self.requests[0].extra else []


@dataclass
class Measured:
    """The conductor's totals, once a scheme's requests have ended."""

    traffic: Traffic
    links: "LinkTally"
    slowest_reaction_s: float | None = None  # from an event until the switches had their new rules


@dataclass
class Started:
    """Tells the conductor, and then the link process, when the client's first request is due."""

    at: float


@dataclass
class StopClock:
    """Tells the link process that the requests have ended, and with them the traces and events."""


@dataclass
class SaveState:
    """Asks a cache that is about to be killed for its tally, and then for its saved state."""


@dataclass
class SavedState:
    """The state that a failing cache needs in order to start again."""

    state: bytes
    back_at: float = 0.0  # in scenario seconds


@dataclass
class PhaseChanged:
    """Tells the controller that events have brought the network into this phase."""

    phase: int


@dataclass
class Reacted:
    """The controller reports that switches have their rules for a phase. It comes `parts` times in all."""

    phase: int
    parts: int


@dataclass
class Reroute:
    """The controller tells the virtual clock's links that this node, or else every node, takes this phase's paths."""

    node: Host | None
    phase: int

    def delivery(self, sender: str) -> Delivery:
        return Delivery(LINKS)  # it has had its delay already, inside a `DelayedChanges`


class Batch(NamedTuple):
    """Brings the controller, on the virtual clock, all messages since the last batch."""

    messages: list[object]
    fetch: tuple[Host, ObjectId] | None  # a cache and an object, if their SYN waits to go through the switch


class BatchDone(NamedTuple):
    """The controller's answer, once the switch has every rule that follows from a batch."""

    answers: list[object]
    server: tuple[str, int] | None  # where the rule for the batch's fetch leads


@dataclass
class DelayedChanges:
    """Rule changes on their way from the controller to this node or its switch, under `control_delay`."""

    node: Host
    changes: Sequence[Any]
    then: object = None  # a message that the controller sends once the changes are in effect

    def delivery(self, sender: str) -> Delivery:
        # The changes return to the controller, which alone is connected to the switches.
        return Delivery(CONTROLLER, via=self.node)


@dataclass
class Steer:
    """Tells the controller to replace all rules with those of this scheme."""

    scheme: Scheme
    meter: Meter  # measures the scheme's processor time
    holders: Mapping[ObjectId, Set[Host]]
    in_use: Collection[ObjectId]
    expiries: Expiries | None = None
    part: Part | None = None


@dataclass
class CopyChanged:
    """Tells the controller that a copy is complete, or is gone."""

    node: Host
    obj: ObjectId
    held: bool
    expires: float = inf

    def delivery(self, sender: str) -> Delivery:
        return Delivery(CONTROLLER, via=CONTROLLER)


@dataclass
class Directions:
    """The controller tells a cache with no switch where to fetch these objects. None is its default upstream."""

    to: Host
    sources: Mapping[ObjectId, Source | None]

    def delivery(self, sender: str) -> Delivery:
        return Delivery(self.to)  # it has had its delay already, inside a `DelayedChanges`


@dataclass
class Barrier:
    """The controller returns this message once the switches have every rule so far, and those of `obj`."""

    asker: Host | None = None
    obj: ObjectId | None = None

    def delivery(self, sender: str) -> Delivery | None:
        if not self.asker:
            return None
        return Delivery(self.asker) if sender == CONTROLLER else Delivery(CONTROLLER, via=CONTROLLER)


@dataclass
class Attach:
    """The client tells the controller that a radio user is about to make a request."""

    request: Request
    reception: Reception

    def delivery(self, sender: str) -> Delivery:
        return Delivery(CONTROLLER)


@dataclass
class Attached:
    """The controller tells the client a request's cell and rate."""

    index: int
    attachment: Attachment

    def delivery(self, sender: str) -> Delivery:
        return Delivery(CLIENT)


@dataclass
class AwaitIdle:
    """Asks a cache or the origin to answer `Idle` once it has no fetch under way."""


@dataclass
class Idle:
    """The answer to `AwaitIdle`, which says whether there was anything to wait for."""

    waited: bool


@dataclass
class Settle:
    """The client sends this message, and gets it back once every after-effect of its requests has ended."""


@dataclass
class TimerTick:
    """A tick of the scheme's timer.

    The client sends it, and the conductor adds the links' loads and tells each cache.
    """

    now: float
    loads: Loads | None = None


@dataclass
class TimeReached:
    """The client reports that copies expire, and purges are due, up to this scenario time.

    The controller is told too.
    """

    now: float


@dataclass
class SendPurges:
    """Tells the origin to send these purges to these caches."""

    purges: Sequence[Purge]
    caches: Sequence[Host]


@dataclass
class BytesMoved:
    """Asks a cache for the bytes that it has moved since it was last asked, and carries the answer."""

    legs: BytesByHop | None = None


@dataclass
class Collect:
    """Asks a cache, the controller or the link process for its tally."""


@dataclass
class CacheTally:
    """A cache's answer to `Collect`."""

    traffic: Traffic
    next_port: int


@dataclass
class LinkTally:
    """The counts of the links since their last tally."""

    sent_bytes: Counter[tuple[Host, Host]]
    dropped_packets: int  # dropped by a fault of the testbed
    lost_packets: int = 0  # lost by the links, as the scenario asks
    timeouts: int = 0  # how often the kernel's TCP timers fired
    link_use: LinkUse | None = None  # only the link process counts it, and only at timed pace
    checked_connections: int = 0  # the connections that the virtual clock's switch steered
    missteered_connections: int = 0  # those of them that went elsewhere than the controller's rule says


@dataclass
class LinkReport:
    """The link process's periodic report of its lateness, and of what requests met on the links."""

    lags: Sequence[tuple[float, float]]  # when it was behind time, and by how many seconds
    times: Mapping[int, LinkTime] = field(default_factory=dict)  # by request, where they have changed

    def delivery(self, sender: str) -> Delivery:
        return Delivery(OUTSIDE)


class Measurement(NamedTuple):
    """One request as the client saw it. Times are seconds on the run's clock."""

    number: int
    due: float
    sent: float
    first_byte: float
    complete: float
    hops: Hops
    failure: str | None
    attachment: Attachment | None
    asked: Ask | None = None  # the request as a closed loop really made it
    note: Any = None  # what the request's source says about it, such as a player's buffer level
    # The network's phases: the first that the request may have met, the one when it was due, and the last.
    phases: tuple[int, int, int] = (0, 0, 0)
    version: int = 0  # the version of the object that arrived


@dataclass
class Measurements:
    """Rows that the client has measured."""

    rows: Sequence[Measurement]


@dataclass
class Finished:
    """The client sends this message after its last rows."""
