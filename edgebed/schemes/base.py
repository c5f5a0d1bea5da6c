"""The interface of a caching scheme: `Scheme`, its agent in each cache (`Part`), and the data that they are given."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import Enum
from itertools import repeat
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import Unsuited
from edgebed.common.ranges import Portion
from edgebed.common.settings import Settings
from edgebed.schemes.actions import Action as Action
from edgebed.schemes.actions import Actions as Actions
from edgebed.schemes.actions import Drop as Drop
from edgebed.schemes.actions import Keep as Keep
from edgebed.schemes.actions import ObjectId as ObjectId
from edgebed.schemes.actions import Send as Send
from edgebed.schemes.cell_rules import CellRule
from edgebed.schemes.user import User
from edgebed.topologies.network import Host, Topology

Demand = NDArray[np.float64]  # [cell, object]: counts or probabilities
Loads = Mapping[tuple[Host, Host], int]  # objects' bytes, by the sending and the receiving end of a link
Placement = Mapping[Host, Collection[ObjectId]]

CONTROLLER = "edgebed-control"  # the address of a scheme's part in the controller


class Columns(dict[str, str]):
    """A request's values in the trace's extra columns, by heading."""

    def __missing__(self, name: str) -> str:
        raise LookupError(f"no column {name!r} was read. List it in workload.extra")


_no_columns = repeat(Columns()).__next__  # quicker than a lambda, and Python 3.10 refuses a dict as a default


@dataclass(slots=True)
class Request:
    """A user's request for an object, as a scheme sees it."""

    index: int  # as in the results; negative during the warm-up
    now: float  # scenario seconds, from the first request of the warm-up
    client: str
    cell: int
    obj: ObjectId
    size: int
    extra: Mapping[str, str] = field(default_factory=_no_columns)
    is_conditional: bool = False  # its user holds the object, and gets a 304
    # The age in seconds of this cache's copy or of the arriving one, if objects expire or change.
    age: float | None = None
    joined: bool = False  # it is a delayed hit: at this cache it waits for a fetch that was already under way
    portion: Portion | None = None  # set for a range, or for a request that may not be cached
    user: User | None = None  # with a radio model

    @property
    def asked_bytes(self) -> int:
        """Returns the size of the range that the user asks for. `size` is that of the object."""
        return self.portion.size if self.portion else self.size

    def copy(self) -> "Request":
        """Returns a copy. `dataclasses.replace` would take as long as the rest of a miss."""
        asked = self.index, self.now, self.client, self.cell, self.obj, self.size
        return Request(*asked, self.extra, self.is_conditional, self.age, self.joined, self.portion, self.user)

    def for_whole_object(self) -> "Request":
        whole = self.copy()
        whole.portion = None
        return whole


class Role(Enum):
    """The role in which a cache is asked. A relay fetches on a miss, and a peer serves only what it holds."""

    RELAY = "relay"  # fetches on a miss
    PEER = "peer"  # refuses unless it holds the bytes

    __hash__ = object.__hash__  # Enum's own hash is written in Python, and is slow


RELAY, PEER = Role.RELAY, Role.PEER  # aliases for hot code, since looking up an enum's member is slow


class Source(NamedTuple):
    """The host that a miss is fetched from, and the role in which it is asked."""

    host: Host
    role: Role


class Fetch(NamedTuple):
    """A cache's fetch that has ended. Its times count from when the cache asked."""

    path: Sequence[Host]  # its last host held the object
    first_byte_ms: float
    complete_ms: float


class Handover(NamedTuple):
    """A user's change of its serving station. Stations go by their cells' numbers."""

    now: float
    from_cell: int
    to_cell: int
    request: Request  # the user's latest request before it


@dataclass(frozen=True)
class Capacity:
    """One cache's limit, and the weight that each object counts against it."""

    limit: int
    weights: Sequence[int]  # what each object takes of the limit: its bytes, or 1
    counts_bytes: bool = False
    largest: float = math.inf  # the largest object to admit, in bytes. A larger one weighs more than the limit

    def fit(self, best_first: Iterable[ObjectId]) -> list[ObjectId]:
        """Returns the objects that fit, taken in order.

        An object that is too large for the remaining space is skipped.
        """
        chosen, free = [], self.limit
        for obj in best_first:
            if not free:
                break
            if self.weights[obj] <= free:
                chosen.append(obj)
                free -= self.weights[obj]
        return chosen


class Future(NamedTuple):
    """Every request of the run, the warm-up first."""

    cells: NDArray[np.int32]
    objects: NDArray[np.int32]
    # With ranges or bypasses: the place of a request, and each object or slice that is looked up for it.
    lookups: tuple[NDArray[np.intp], NDArray[np.int32]] | None = None


class VideoLayout(NamedTuple):
    """The numbering of a video's objects: an id is (video × segments + segment) × renditions + rendition."""

    segments: int
    renditions: int
    segment_s: float


@dataclass(frozen=True)
class World:
    """Everything that a scheme is told before the run: the network, the objects and the caches' capacities."""

    topology: Topology
    sizes: Sequence[int]
    capacities: Mapping[Host, Capacity]
    known_demand: Demand | None  # None when popularity is learned
    seed: int
    names: Sequence[str] = ()  # by object
    warmup: int = 0  # the number of requests that come before index 0
    layers: int | None = None  # with layered video, the layers of each video. An id is then video × layers + layer
    future: Future | None = None  # only for an offline scheme
    cell_rule: CellRule = field(default_factory=CellRule)
    video: VideoLayout | None = None
    # With `radio.coverage_m`: the share of requests that comes from each `User.covering`.
    coverage: Mapping[tuple[int, ...], float] = field(default_factory=dict)

    @property
    def caches_with_room(self) -> list[Host]:
        return [node for node, capacity in self.capacities.items() if capacity.limit]


def require_demand(world: World) -> None:
    """Refuses a run without known demand or a warm-up, for a scheme that fills its caches only by `place`."""
    if world.known_demand is None and not world.warmup:
        raise Unsuited("places by past requests, and there are none. Set workload.warmup.")


class Options(Settings):
    """The keys of a scheme's table. A scheme with keys of its own subclasses it."""


class Part:
    """The piece of a scheme that lives in one cache's daemon. It must pickle, and share no state with other parts."""

    # With True, the part is told of a request that waits for a fetch only when the fetch has ended. So a copy takes
    # its room when its bytes are there. This suits a part that only admits and evicts.
    decides_on_arrival: bool = False

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        """Is called at most once, when the scheme has placed objects ahead on this demand."""

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        """Is called when a user's request arrives. Whether this cache serves it is already settled."""
        return ()

    def on_response(self, request: Request, path: Sequence[Host]) -> Actions:
        """Is called when the answer to this cache's fetch begins.

        It comes through `path`, whose last host held the object.
        """
        return ()

    def on_fetched(self, request: Request, fetch: Fetch) -> Actions:
        """Is called when the last byte of this cache's fetch arrives. The object can still be kept with no prefetch."""
        return ()

    def on_lost(self, objects: Sequence[ObjectId], now: float) -> Actions:
        """Is called when a purge or a failure has taken these copies.

        Each keeps its room, and returns when it next passes.
        """
        return ()

    def on_handover(self, handover: Handover) -> Actions:
        """Is called at the station that a user leaves, and then at the one that it joins."""
        return ()

    def on_message(self, sender: Host, message: Any, now: float) -> Actions:
        return ()

    def on_timer(self, now: float, loads: Loads) -> Actions:
        """Is called at the end of each of the scheme's periods.

        `loads` is what each link has carried since the last time.
        """
        return ()

    def counters(self) -> Mapping[str, int]:
        """Returns running totals. The summary gives their growth after the warm-up, summed over all parts."""
        return {}

    def figures(self) -> Any:
        """Returns any JSON value. It is called at the end of the run, and `Scheme.final_figures` gets the result."""
        return None


class Scheme:
    """A caching scheme. It decides what caches hold in advance and where a miss goes, and gives each cache a `Part`.

    Every method has a default, so a scheme overrides only the decisions that are its own.
    """

    takes: ClassVar[type[Options]] = Options
    offline: ClassVar[bool] = False  # with True, the scheme sees all requests in advance, in `world.future`
    period: float | None = None  # scenario seconds from one `Part.on_timer` to the next

    def __init__(self, world: World, options: Options) -> None:
        self.world = world
        self.options = options
        self._upstreams = {node: Source(world.topology.parent(node), Role.RELAY) for node in world.topology.caches}

    def place(self, demand: Demand) -> Placement:
        """Returns what caches hold ahead of requests.

        It is asked at the start if popularity is known, and else after the warm-up.
        """
        return {}

    def places_ahead(self) -> bool:
        """Returns whether `place` needs to be called. Its argument takes much memory on a large network."""
        return type(self).place is not Scheme.place

    def uses_seed(self) -> bool:
        """Returns whether another `world.seed` can change the scheme's decisions on the same requests."""
        return False

    def part(self, node: Host) -> Part:
        return Part()

    def controller(self) -> Part | None:
        """Returns a part that lives in the controller. It has no cache, so it gets only messages and the timer."""
        return None

    def figures(self) -> Mapping[str, Any]:
        """Returns the summary's JSON values about the scheme, as it stands before the first measured request."""
        return {}

    def final_figures(self, by_cache: Mapping[Host, Any]) -> Mapping[str, Any]:
        """Returns further JSON values for the summary at the end of the run, given each part's `figures`."""
        return {"caches": by_cache} if by_cache else {}

    def choose_cell(
        self, request: Request, rates: Sequence[float], users: Sequence[int], delays_ms: Sequence[float]
    ) -> int:
        """Returns the cell that serves a request, where there is a radio model.

        The last three arguments have a value for each cell: this user's bit/s if it were alone there, the number of
        users there now, and the object's delay from there.
        """
        assert request.user
        if self.world.cell_rule.association is None:
            return request.user.serving
        return self.world.cell_rule.choose(rates, users, delays_ms)

    def upstream(self, at: Host) -> Source:
        """Returns where this cache's misses go by default."""
        return self._upstreams[at]

    def steers(self, at: Host) -> bool:
        """Returns whether `locate` can name anything but `upstream` for this cache."""
        return getattr(self.locate, "__func__", None) is not Scheme.locate

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        """Returns where a miss is fetched from. It must be pure: the controller asks it ahead of any request."""
        return self.upstream(at)
