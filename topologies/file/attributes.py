"""What the attributes of a file's nodes and links mean, under their usual names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from edgebed.common.errors import brief
from edgebed.common.tables.languages import in_english
from edgebed.common.tables.values import is_number, is_unknown, number_in
from edgebed.topologies.file.graphs import Attributes, Graph
from edgebed.topologies.quantities import KILOMETRES, LOSS, RATE, TIME, Units

Position = tuple[float, float]  # degrees east and north, or x and y on a plane

# A number with no unit that lies beyond these limits is probably in another unit than the usual one.
_MOST_BARE_MBIT = 1e6
_MOST_BARE_RTT_MS = 500
_MOST_BARE_KM = 20_000
_LEAST_BARE_RTT_MS = 0.2  # of the longest link
_NO_QUANTITY = re.compile(r"id|key|label|name|linkspeed|(node|port)\d|", re.IGNORECASE)


class _Meaning(NamedTuple):
    """Declares one quantity of a link: its usual names, and the unit of a bare number."""

    key: str
    names: str
    units: Units
    bare: str  # the unit of a bare number, or "" where that is not known
    said: str
    factor: int = 1
    stated_by: str = ""  # the graph's attribute that gives another unit, as FNSS writes it


# A link's attributes, in order of preference. Bare numbers are as Mininet, FNSS, TopoHub and the Zoo write them.
_MEANINGS = (
    _Meaning("rtt_ms", "rtt|round trip( time)?", TIME, "ms", "the round trip", 1, "delay_unit"),
    _Meaning("rtt_ms", "(prop |propagation |one way )?delay", TIME, "ms", "one way", 2, "delay_unit"),
    _Meaning("rtt_ms", "(one way )?latency", TIME, "ms", "one way", 2, "delay_unit"),
    _Meaning("km", "dist|distance|length|km", KILOMETRES, "km", "its length", 1, "distance_unit"),
    _Meaning("rate", "link speed raw", RATE, "bit/s", "its rate"),
    _Meaning("rate", "bw", RATE, "Mbit/s", "its rate"),
    _Meaning("rate", "capacity|bandwidth|(data |bit )?rate|speed", RATE, "Mbit/s", "its rate", 1, "capacity_unit"),
    _Meaning("uplink_rate", "uplink( rate| bw| bandwidth)?", RATE, "Mbit/s", "its uplink's rate", 1, "capacity_unit"),
    _Meaning("loss", "loss", LOSS, "%", "its loss"),
    _Meaning("loss", "(packet|pkt) loss( rate)?|loss (rate|ratio|prob|probability)|plr", LOSS, "", "its loss"),
    _Meaning("jitter", "jitter", TIME, "ms", "its jitter one way", 2, "delay_unit"),
)
_QUEUES = ("max_queue_size", "queue")
_EAST, _NORTH = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
SHAPE_KEYS = ("rate", "uplink_rate", "loss", "jitter", "queue")


@lru_cache(1024)
def _meaning_of(name: str) -> tuple[int, str] | None:
    """Returns the place of a name's meaning in `_MEANINGS`, and the unit that the name gives."""
    if name.lower() == "linkspeed":  # the Zoo has its unit in another attribute
        return None
    units = (meaning.units.in_heading(name, meaning.names) for meaning in _MEANINGS)
    return next(((place, unit) for place, unit in enumerate(units) if unit is not None), None)


def has_meaning(name: str) -> bool:
    return name in _QUEUES or _meaning_of(name) is not None


class LinkReader:
    """Reads the attributes of one file's links, and collects notes. Of a shape it reads only the `wanted` keys."""

    def __init__(self, graph: Graph, renamed: Mapping[str, str], wanted: Iterable[str]) -> None:
        self._graph, self._has_usual_units = lowered(graph.attributes), graph.has_usual_units
        self._longest_bare_ms = 0.0  # the longest of the round trips that came with no unit
        self._question: ValueError | None = None  # the error that asks for its unit
        self._renamed = {name.strip().lower(): meant for name, meant in renamed.items()}
        self._wanted = {"rtt_ms", "km", *wanted}
        self.readings: dict[str, None] = {}  # how each attribute was read, for the notes
        self.unused: dict[str, None] = {}  # the numeric attributes that were not used
        self.names: set[str] = set()

    def read(self, attributes: Attributes) -> dict[str, float | None]:
        """Returns a link's quantities by their keys. One that the link has, but that is not wanted, is None."""
        values: dict[str, float | None] = {}
        quantities = []
        for written, value in attributes.items():
            name = str(written).strip()
            lower = name.lower()
            self.names.add(lower)
            meant = self._renamed.get(lower, name)
            if is_unknown(value) or not meant:
                continue
            if meant.lower() in _QUEUES:
                values["queue"] = _packets(lower, value) if "queue" in self._wanted else None
            elif place_and_unit := _meaning_of(meant):
                quantities.append((*place_and_unit, brief(lower), value))
            elif is_number(str(value)) and not _NO_QUANTITY.fullmatch(name):
                self.unused[brief(name)] = None
        for place, unit, name, value in sorted(quantities, key=lambda quantity: quantity[0]):
            meaning = _MEANINGS[place]
            if meaning.key not in values and not (meaning.key == "km" and "rtt_ms" in values):
                values[meaning.key] = self._amount(meaning, unit, name, value) if meaning.key in self._wanted else None
        return values

    def _amount(self, meaning: _Meaning, unit: str, name: str, value: object) -> float:
        stated = unit or str(self._graph.get(meaning.stated_by, ""))
        unit = stated or meaning.bare or "%"
        try:
            amount = meaning.factor * meaning.units.read(value, unit)
        except ValueError as fault:
            raise ValueError(f"its {name}: {fault}") from None
        if amount and not stated and is_number(str(value)):
            self._check_bare(meaning, name, value, amount)
        self.readings[f"A link's {name} is read as {meaning.said}, in {brief(unit)} unless it has a unit."] = None
        return amount

    def _check_bare(self, meaning: _Meaning, name: str, value: object, amount: float) -> None:
        """Asks for the unit where the usual one gives a link that no network has."""
        if not meaning.bare:
            raise _unit_lacks(name, value, "loss_percent", "loss_fraction")
        if meaning.bare == "Mbit/s" and (amount >= 1e6 * _MOST_BARE_MBIT or not self._has_usual_units):
            raise _unit_lacks(name, value, "rate_bps", "rate_kbps")
        if meaning.key == "km" and amount > _MOST_BARE_KM:
            raise _unit_lacks(name, value, "length_m", "length_km")
        if meaning.key == "rtt_ms":
            word = "rtt" if meaning.factor == 1 else "delay"
            if amount >= _MOST_BARE_RTT_MS or not self._has_usual_units:
                raise _unit_lacks(name, value, f"{word}_us", f"{word}_ms")
            if amount > self._longest_bare_ms:
                self._longest_bare_ms = amount
                self._question = _unit_lacks(name, value, f"{word}_s", f"{word}_ms")

    def check_all(self) -> None:
        """Asks for the unit if every delay is so short that it may be in seconds. Call this after the last link."""
        if self._question and self._longest_bare_ms < _LEAST_BARE_RTT_MS:
            raise self._question


def _unit_lacks(name: str, value: object, likelier: str, other: str) -> ValueError:
    return ValueError(f'its {name} of {value} needs a unit. Set topology.attributes.{name} = "{likelier}" or "{other}"')


def _packets(name: str, value: object) -> int:
    if not re.fullmatch(r"[1-9]\d{0,8}(\.0*)?", str(value)):
        raise ValueError(f"its {name} is {value!r}. Give a whole number of packets")
    return int(float(str(value)))


def lowered(attributes: Attributes) -> Attributes:
    """Returns the attributes that have a value, by their names in lower case."""
    return {str(name).strip().lower(): value for name, value in attributes.items() if str(value).strip()}


def is_passive(node: Attributes) -> bool:
    """Returns whether a node is another operator's network or a junction in the Zoo, or a switch of Mininet's."""
    said = {name: str(node.get(name)).lower().removesuffix(".0") for name in ("internal", "hyperedge", "isswitch")}
    return said["internal"] in ("0", "false") or not {"1", "true"}.isdisjoint((said["hyperedge"], said["isswitch"]))


class Axis(NamedTuple):
    """The coordinate that a heading names."""

    direction: int  # 0 is east, and 1 is north
    unit: str


class NodePosition(NamedTuple):
    """A node's position, as its file gives it."""

    position: Position
    unit: str  # "degrees", a length, or "" where the file does not say

    def fault(self) -> str | None:
        """Returns why this place cannot be on the globe, or None."""
        for name, degrees, low, high in zip(
            ("longitude", "latitude"), self.position, (-180, -90), (360, 90), strict=True
        ):
            if not low <= degrees <= high:
                return f"its {name} is {degrees:g}. Give a number from {low} to {high}"
        return None


@lru_cache(1024)
def axis_of(heading: str) -> Axis | None:
    name = in_english(heading[:100]).lower()
    for axis, (degrees, plane, grid) in enumerate(((_EAST, "(pos )?x", "easting"), (_NORTH, "(pos )?y", "northing"))):
        if re.fullmatch(rf"(\w+[ _])?({'|'.join(degrees)})[\W_]*(deg|degrees|dd|wgs84)?\W*", name):
            return Axis(axis, "degrees")
        unit = KILOMETRES.in_heading(name, plane)
        if unit is not None:
            return Axis(axis, unit)
        unit = KILOMETRES.in_heading(name, grid)
        if unit is not None:
            return Axis(axis, unit or "m")
    return None


def has_position(headings: Iterable[str]) -> bool:
    return len({axis.direction for heading in headings if (axis := axis_of(heading))}) == 2


def zero_is_no_position(positions: Iterable[Sequence[float]]) -> bool:
    """Returns whether 0,0 stands for a missing position.

    A receiver with no fix writes 0,0 degrees. A made-up map may start there too, with others near it or in line.
    """
    others = (position for position in positions if any(position))
    return not any(0 in position or max(map(abs, position)) <= 1 for position in others)


def place_of(node: Attributes) -> NodePosition | None:
    by_unit: dict[str, dict[int, float]] = {}
    for name in sorted(node, key=len):  # `lat` goes before `parent_lat`
        axis = axis_of(name)
        if axis and not is_unknown(node[name]):
            by_unit.setdefault(axis.unit, {}).setdefault(axis.direction, _coordinate(name, node[name]))
    for unit in sorted(by_unit, key=lambda unit: unit != "degrees"):
        axes = by_unit[unit]
        if len(axes) == 2:
            return NodePosition((axes[0], axes[1]), unit)
    pair = node.get("pos", node.get("position"))
    if isinstance(pair, list | tuple) and len(pair) > 1:
        return NodePosition((_coordinate("pos", pair[0]), _coordinate("pos", pair[1])), "")
    return None


def _coordinate(name: str, value: object) -> float:
    number = number_in(str(value).strip())
    if number is None or abs(number) >= 1e12:
        raise ValueError(f"its {name} is {value!r}. Give a decimal number")
    return number
