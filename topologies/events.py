"""Events that change the network during a run, and the phases that they divide it into."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, model_validator

from edgebed.common.errors import BadKey, suggest
from edgebed.common.settings import BitRate, Milliseconds, Settings
from edgebed.common.units import BITS_PER_SECOND, MILLISECONDS
from edgebed.topologies.file.layout import read_ends
from edgebed.topologies.network import Host, Link, Phase, Topology

_MOST_SUGGESTED = 30


class Event(Settings):
    """An [[events]] table. Its time counts from the first measured request."""

    kind: str
    at: Milliseconds = Field(examples=['"5s"'])
    lasts: Annotated[Milliseconds, Field(gt=0)] | None = None

    @property
    def start_s(self) -> float:
        return self.at / 1000

    @property
    def end_s(self) -> float:
        return (self.at + self.lasts) / 1000 if self.lasts else inf

    def what(self) -> str:
        """Describes the event for a reader of the results."""
        raise NotImplementedError


class NetworkEvent(Event):
    """The base class of the events that change the network."""

    def check(self, topology: Topology, key: str) -> None:
        raise NotImplementedError


class CacheFails(NetworkEvent):
    """An event in which a cache fails and loses its copies."""

    kind: Literal["cache_fails"]
    cache: Host = Field(examples=['"bs1"'])

    def what(self) -> str:
        return f"The cache of {self.cache} fails"

    def check(self, topology: Topology, key: str) -> None:
        if self.cache not in topology.caches:
            raise BadKey(f"{key}.cache", f"{self.cache!r} is no cache. {_suggest(self.cache, topology.caches)}")


class LinkEvent(NetworkEvent):
    """The base class of the events that change one link."""

    between: Annotated[list[Host], PlainValidator(read_ends)] = Field(examples=['["bs0", "core"]'])

    def applied_to(self, link: Link) -> Link:
        raise NotImplementedError

    def link_in(self, topology: Topology, key: str) -> Link:
        a, b = self.between
        if link := topology.link(a, b):
            return link
        if a not in topology.nodes:
            raise BadKey(f"{key}.between", f"{a!r} is no node. {_suggest(a, tuple(topology.nodes))}")
        neighbours = tuple(node for node in topology.nodes if topology.link(a, node))
        raise BadKey(f"{key}.between", f"no link joins {a} to {b!r}. {_suggest(b, neighbours)}")

    def check(self, topology: Topology, key: str) -> None:
        if self.link_in(topology, key).is_radio:
            raise BadKey(f"{key}.between", "topology.radio sets this link for each user. Choose another, or remove it.")


class LinkDown(LinkEvent):
    """An event in which a link goes down."""

    kind: Literal["link_down"]

    def what(self) -> str:
        return f"The link {' – '.join(self.between)} goes down"

    def applied_to(self, link: Link) -> Link:
        return replace(link, is_down=True)


class LinkChanges(LinkEvent):
    """An event that changes a link's round trip or rate."""

    kind: Literal["link_changes"]
    rtt: Milliseconds | None = None
    rate: BitRate | None = None
    uplink_rate: BitRate | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> "LinkChanges":
        if self.rtt is None and not (self.rate or self.uplink_rate):
            raise ValueError('changes nothing. Add rtt = "200ms" or rate = "1Mbit/s"')
        return self

    def what(self) -> str:
        rtt = [] if self.rtt is None else [f"a round trip of {MILLISECONDS.brief(self.rtt)}"]
        rate = [BITS_PER_SECOND.brief(self.rate)] if self.rate else []
        uplink = [f"an uplink of {BITS_PER_SECOND.brief(self.uplink_rate)}"] if self.uplink_rate else []
        return f"The link {' – '.join(self.between)} changes to {' and '.join(rtt + rate + uplink)}"

    def check(self, topology: Topology, key: str) -> None:
        super().check(topology, key)
        link = self.link_in(topology, key)
        if self.rate and link.shape.trace_file:
            raise BadKey(f"{key}.rate", f"{link.key}.trace_file gives this link's capacity. Keep one.")
        if self.uplink_rate:
            topology.require_uplink(link, f"{key}.uplink_rate")
            if all(topology.trace(link, end) for end in self.between):
                raise BadKey(f"{key}.uplink_rate", f"a trace of {link.key} gives the uplink's capacity. Keep one.")
        if self.rtt is not None and self.rtt < (link.shape.jitter or 0):
            raise BadKey(f"{key}.rtt", f"is less than {link.key}.jitter. Raise it.")

    def applied_to(self, link: Link) -> Link:
        shape = link.shape.model_copy(
            update={key: rate for key in ("rate", "uplink_rate") if (rate := getattr(self, key))}
        )
        return replace(link, rtt_ms=link.rtt_ms if self.rtt is None else self.rtt, shape=shape)


def schedule(topology: Topology, events: Mapping[str, NetworkEvent]) -> None:
    """Sets the topology's phases from these events.

    Where two overlap, the one that began later wins.
    """
    for key, event in events.items():
        event.check(topology, key)
        if isinstance(event, LinkEvent):
            topology.varying_key = topology.varying_key or key
    in_order = sorted(events.items(), key=lambda keyed: keyed[1].at)
    phases = []
    for now in sorted({time for event in events.values() for time in (event.start_s, event.end_s)} - {inf}):
        links, dead = {(link.a, link.b): link for link in topology.links}, set()
        for key, event in in_order:
            if not event.start_s <= now < event.end_s:
                continue
            if isinstance(event, CacheFails):
                dead.add(event.cache)
            elif isinstance(event, LinkEvent):
                link = event.link_in(topology, key)
                links[link.a, link.b] = event.applied_to(links[link.a, link.b])
        phases.append(Phase(now, topology.altered(links.values(), dead)))
    topology.phases = phases
    topology.ever_dead = {cache for phase in phases for cache in phase.network.dead}


def _suggest(given: Host, choices: tuple[Host, ...]) -> str:
    return suggest(given, choices) if len(choices) <= _MOST_SUGGESTED else f"Name one, such as {choices[-1]!r}."
