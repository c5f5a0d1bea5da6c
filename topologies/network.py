"""The network that every topology kind builds, and the paths through it."""

from collections.abc import Iterable, Iterator, Sequence, Set
from copy import copy
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field, model_validator

from edgebed.common.cache_size import CacheSize
from edgebed.common.errors import BadKey
from edgebed.common.settings import BitRate, Milliseconds, Settings, Share
from edgebed.topologies.linktrace import read_link_trace
from edgebed.topologies.linktrace.chances import LinkTrace
from edgebed.topologies.paths import Paths, weight
from edgebed.topologies.radio import USUAL_SPACING_M, Radio, Sites

Host = str

_Path = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class Kind(Enum):
    """The kind of a node: the origin (CDN), a core node (PGW or CPU), a base station or a user."""

    ORIGIN = "origin"
    CORE = "core"
    STATION = "station"
    USER = "user"


class Shape(Settings):
    """A link's rate, jitter, loss and queue: all that it does to packets beyond delaying them."""

    rate: BitRate | None = None
    uplink_rate: BitRate | None = None
    jitter: Milliseconds | None = None
    loss: Share | None = None
    queue: Annotated[int, Field(ge=1)] | None = None
    trace_file: _Path | None = None
    uplink_trace_file: _Path | None = None

    @model_validator(mode="after")
    def _is_possible(self) -> "Shape":
        if self.trace_file and type(self).model_fields["rate"].default:
            raise ValueError("these links always have a rate, which schemes plan with. Remove trace_file")
        if self.trace_file and self.rate:
            raise ValueError("rate and trace_file both give the link's capacity. Keep one")
        if self.uplink_trace_file and not self.trace_file:
            raise ValueError("uplink_trace_file needs a trace_file for the other direction. Add one")
        if self.uplink_trace_file and self.uplink_rate:
            raise ValueError("uplink_rate and uplink_trace_file both give the uplink's capacity. Keep one")
        if self.queue and not (self.rate or self.uplink_rate or self.trace_file):
            raise ValueError('queue needs a rate, as packets wait only for that. Add rate = "10Mbit/s"')
        if self.loss and self.loss > 0.5:
            raise ValueError("loss is above 50%, where TCP stops working. Lower it")
        return self

    def trace_sources(self) -> dict[str, tuple[str, bool]]:
        """Returns each trace's file and whether its uplink is meant, by the key of the rate that it stands for."""
        files = {"rate": self.trace_file, "uplink_rate": self.uplink_trace_file}
        return {key: (file, key == "uplink_rate") for key, file in files.items() if file}

    @property
    def plain(self) -> bool:
        return not (self.rate or self.uplink_rate or self.trace_file or self.jitter or self.loss)


@dataclass(frozen=True)
class Node:
    """A host or a router of the network."""

    name: Host
    kind: Kind
    cache_group: str | None = None  # the key of [caches] that sizes it; None for a node that runs no cache daemon
    position: tuple[float, float] | None = None
    cache: CacheSize | None = None  # the node's own capacity, which overrides its group's
    labels: tuple[str, ...] = ()  # the node's names in the user's network file
    tier: str = "core"  # for a node above the stations, the tier's name in the results


@dataclass(frozen=True)
class Link:
    """A link between two nodes, with its round trip and its shape."""

    a: Host
    b: Host
    rtt_ms: float
    shape: Shape = field(default_factory=Shape)
    direct: bool = False  # joins its two hosts with no switch, and carries nobody else's packets
    key: str = "topology"  # where the scenario sets its shape
    is_radio: bool = False  # gives each user a rate of its own, from `b` to `a`
    is_down: bool = False
    uplink_from: Host | None = None  # by default the end that is farther from the origin

    @property
    def only_delays(self) -> bool:
        return self.shape.plain and not self.is_radio


@dataclass(frozen=True)
class Cell:
    """Users who share a host. Where each has a host of its own, several cells have one station."""

    station: Host
    users: Host


class Phase(NamedTuple):
    """The network as events leave it, from this many seconds after the first measured request."""

    start_s: float
    network: "Topology"


class Topology:
    """A network: its nodes, links and cells, and the paths between them."""

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link],
        cells: Iterable[Cell],
        radio: Radio | None = None,
        notes: Sequence[str] = (),
        position_unit: str = "m",
    ) -> None:
        self.radio = radio
        self.position_unit = position_unit  # "degrees" east and north, a plane's unit of length, or "" if not known
        links = tuple(links)
        named = (source for link in links for source in link.shape.trace_sources().values())
        self.traces = {(file, up): read_link_trace(Path(file), up) for file, up in dict.fromkeys(named)}
        self.notes = [*notes, *(trace.note for trace in self.traces.values())]  # what was read, guessed or left out
        # The scenario's key, if it makes a link vary during the run.
        self.varying_key = next((f"{link.key}.trace_file" for link in links if link.shape.trace_file), None)
        self.phases: Sequence[Phase] = ()  # the network's states after each event begins or ends
        self.dead: Set[Host] = frozenset()  # the caches that have failed
        self.ever_dead: Set[Host] = frozenset()  # the caches that fail in any phase
        self.nodes = {node.name: node for node in nodes}
        self.cells = tuple(cells)
        (self.origin,) = (name for name, node in self.nodes.items() if node.kind is Kind.ORIGIN)
        self.caches = tuple(name for name, node in self.nodes.items() if node.cache_group)
        # The first cache that each cell's requests reach.
        self.first_caches = tuple(c.users if self.nodes[c.users].cache_group else c.station for c in self.cells)
        self._servers = frozenset((*self.caches, self.origin))
        self._undisturbed = self  # events do not turn an uplink around
        self._lay(map(self._at_mean_rate, links))
        for link in (link for link in links if link.shape.uplink_rate):
            self.require_uplink(link, f"{link.key}.uplink_rate")

    def _at_mean_rate(self, link: Link) -> Link:
        """Returns the link at its trace's mean rate, which schemes and estimates use."""
        means = {key: self.traces[source].mean_rate for key, source in link.shape.trace_sources().items()}
        return replace(link, shape=link.shape.model_copy(update=means)) if means else link

    def _lay(self, links: Iterable[Link]) -> None:
        self.links = tuple(links)
        self._between = {ends: link for link in self.links for ends in ((link.a, link.b), (link.b, link.a))}
        switched = (link for link in self.links if not link.direct)
        self._paths = Paths((it.a, it.b, weight(it.a, it.b, it.rtt_ms, self._penalty(it))) for it in switched)

    def _penalty(self, link: Link) -> int:
        """Returns a link's penalty. Paths keep the sum of penalties low before they look at delays."""
        return link.is_down

    def altered(self, links: Iterable[Link], dead: Set[Host]) -> "Topology":
        """Returns the network with the same links in another state.

        A path crosses one that is down only if there is no other way.
        """
        network = copy(self)
        network.phases, network.dead = (), dead
        network._lay(links)
        return network

    @property
    def states(self) -> list["Topology"]:
        """Returns the undisturbed network, and then that of each phase."""
        return [self, *(phase.network for phase in self.phases)]

    @cached_property
    def sites(self) -> Sites | None:
        """Returns the stations' sites.

        With a radio model, the stations stand where their nodes say, or else on a grid of hexagons.
        """
        if not self.radio:
            return None
        positions = [position for cell in self.cells if (position := self.nodes[cell.station].position)]
        if positions:
            return Sites.at(positions, self.position_unit)
        return Sites.on_grid(len(self.cells), self.radio.spacing_m or USUAL_SPACING_M)

    def link(self, a: Host, b: Host) -> Link | None:
        return self._between.get((a, b))

    def one_way(self, link: Link, sender: Host) -> Link:
        """Returns the link as packets from this end find it: its shape has that direction's `rate` and `trace_file`."""
        shape = link.shape
        if not shape.uplink_rate:
            return link
        direction = (
            {"rate": shape.uplink_rate, "trace_file": shape.uplink_trace_file} if self._is_uplink(link, sender) else {}
        )
        return replace(
            link, shape=shape.model_copy(update=direction | {"uplink_rate": None, "uplink_trace_file": None})
        )

    def directions(self) -> Iterator[Link]:
        """Returns each link from each of its ends, in each phase."""
        return (self.one_way(link, end) for state in self.states for link in state.links for end in (link.a, link.b))

    def rate(self, link: Link, sender: Host) -> float | None:
        """Returns the link's bit/s from this end. None is no limit."""
        return link.shape.uplink_rate if link.shape.uplink_rate and self._is_uplink(link, sender) else link.shape.rate

    def trace(self, link: Link, sender: Host) -> LinkTrace | None:
        """Returns the trace that the link follows in the direction from this sender, if any."""
        key = "uplink_rate" if link.shape.uplink_rate and self._is_uplink(link, sender) else "rate"
        source = link.shape.trace_sources().get(key)
        return self.traces[source] if source else None

    def require_uplink(self, link: Link, key: str) -> None:
        if not (self._is_uplink(link, link.a) or self._is_uplink(link, link.b)):
            raise BadKey(
                key,
                f"{link.a} and {link.b} are equally far from the origin, so neither direction is the uplink. Remove "
                f'it, or list that link with uplink_from = "{link.a}" in a topology of kind = "file".',
            )

    def _is_uplink(self, link: Link, sender: Host) -> bool:
        if link.uplink_from:
            return sender == link.uplink_from
        return self._undisturbed._depth(sender) > self._undisturbed._depth(link.b if sender == link.a else link.a)

    def _depth(self, host: Host) -> tuple[bool, float, int]:
        if self.nodes[host].kind is Kind.USER:
            return True, 0, 0
        return False, self.rtt_ms(host, self.origin), len(self.path(host, self.origin))

    def is_cut(self, start: Host, end: Host) -> bool:
        return any(link.is_down for link in self.links_on(start, end))

    def path(self, start: Host, end: Host) -> list[Host]:
        """Returns the nodes that a packet passes, both ends included.

        The path back is its reverse, and all paths to one end form a tree.
        """
        if start == end:
            return [start]
        link = self._between.get((start, end))
        return [start, end] if link and link.direct else self._paths.path(start, end)

    def uses(self, link: Link) -> bool:
        """Returns whether any path takes the link. No path takes a link that is slower than a way around it."""
        return len(self.path(link.a, link.b)) == 2

    def reachable(self, cache: Host) -> Set[Host]:
        """Returns the hosts that this cache may fetch from."""
        return self._servers

    def caches_nearby(self, host: Host) -> list[Host]:
        """Returns the caches that are no farther from this host than the origin is, in the undisturbed network."""
        hosts = self._paths.hosts_within(host, self.rtt_ms(host, self.origin))
        return [other for other in hosts if self.nodes[other].cache_group]

    def vantage_point(self, cache: Host) -> Host:
        """Returns the host that all of this cache's fetches pass first, or the cache itself if they part at once.

        The other servers are in the same order of distance from both, so the leaves of a tree can share one ranking.
        """
        neighbours = self._paths.graph[cache]
        return next(iter(neighbours)) if len(neighbours) == 1 else cache

    def station_numbers(self) -> list[int]:
        """Returns the number that the results give each cell. Cells that share a station have that station's number."""
        if len({cell.station for cell in self.cells}) == len(self.cells):
            return list(range(len(self.cells)))
        stations = [name for name, node in self.nodes.items() if node.kind is Kind.STATION]
        numbers = {name: number for number, name in enumerate(stations)}
        return [numbers.get(cell.station, len(stations)) for cell in self.cells]

    def links_on(self, start: Host, end: Host) -> list[Link]:
        return [self._between[ends] for ends in pairwise(self.path(start, end))]

    def rtt_ms(self, start: Host, end: Host) -> float:
        if start == end:
            return 0.0
        link = self._between.get((start, end))
        return link.rtt_ms if link and link.direct else self._paths.rtt_ms(start, end)

    def transfer_ms_per_byte(self, sender: Host, receiver: Host) -> float:
        """Returns the time that a byte takes on the path's slowest link."""
        rates = (self.rate(self._between[ends], ends[0]) for ends in pairwise(self.path(sender, receiver)))
        return max((8000 / rate for rate in rates if rate), default=0.0)

    @cached_property
    def core_tiers(self) -> list[str]:
        """Returns the tiers above the stations, from the users up. `core` is always the last."""
        distances: dict[str, list[float]] = {}
        for node in self.nodes.values():
            if node.tier != "core":
                distances.setdefault(node.tier, []).append(self._undisturbed.rtt_ms(node.name, self.origin))
        return [*sorted(distances, key=lambda tier: -fmean(distances[tier])), "core"]

    def parent(self, node: Host) -> Host:
        """Returns the next cache on the way to the origin, or the origin."""
        above = self.path(node, self.origin)[1:]
        return next((host for host in above if self.nodes[host].cache_group), self.origin)

    def longest_fetch_ms(self) -> float:
        """Returns the round trip from the farthest users to the origin."""
        return max(
            self.rtt_ms(cell.users, cell.station) + self.rtt_ms(cell.station, self.origin) for cell in self.cells
        )


class TopologySettings(Settings):
    """The [topology] table. Each kind subclasses it."""

    cache_groups: ClassVar[tuple[str, ...]]

    @property
    def groups(self) -> tuple[str, ...]:
        """Returns the keys that [caches] takes."""
        return self.cache_groups

    def build(self, seed: int) -> Topology:
        raise NotImplementedError
