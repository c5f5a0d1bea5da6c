"""The pairs of settings that cannot be used together. The manual's table is generated from `CONFLICTS`."""

from typing import NamedTuple

from edgebed.common.errors import Conflict
from edgebed.scenarios.settings import features as has
from edgebed.scenarios.settings.features import Feature, Setup
from edgebed.scenarios.settings.run import REAL_TIME


class Pair(NamedTuple):
    """Two features that do not combine. The error is about the first one's key."""

    feature: Feature
    beside: Feature
    reason: str

    def error(self, key: str, other_key: str) -> Conflict:
        other = f"{self.beside.name} ({other_key})" if other_key else self.beside.name
        cause = f"{self.feature.name} does not go with {other}: {self.reason}."
        if self.beside.instead:
            fix = f"Remove it, or {self.beside.instead}."
        else:
            fix = "Keep one." if other_key else "Remove it."
        return Conflict(key, other_key, cause.replace("`", ""), fix)


# The job runner raises this conflict itself, because a scenario does not say whether it will run on workers.
CLASS_ON_WORKERS = Pair(has.SCHEME_AS_CLASS, has.WORKERS, "other processes can load a scheme only from its file")


CONFLICTS = (
    Pair(has.PACKET_SHAPE_OF_FILE, has.MODEL, 'the model has no packets, and `speeds = "rates"` takes the rates alone'),
    Pair(has.PACKET_SHAPE, has.MODEL, "the model has no packets"),
    Pair(has.OUTAGE, has.MODEL, "it loses packets, and the model has none"),
    Pair(has.PCAP, has.MODEL, "the model has no packets to capture"),
    Pair(has.NGINX, has.MODEL, "it is a real program"),
    Pair(has.NEEDS_REAL_TIME["external_controller"], has.MODEL, "the model runs no controller"),
    *(
        Pair(feature, has.SEQUENTIAL, "that pace has no clock")
        for feature in (has.LINK_TRACE, has.NETWORK_EVENT, has.CONTROL_DELAY, has.CLOSED_LOOP)
    ),
    Pair(has.OTHER_WINDOW, has.IDEAL_TRANSFERS, "they have no slow start"),
    *(
        Pair(feature, has.IDEAL_TRANSFERS, "their times are fixed when they begin")
        for feature in (has.LINK_TRACE, has.NETWORK_EVENT)
    ),
    Pair(has.HANDOVER, has.HETNET, "each UE is wired to its place"),
    Pair(has.MOBILITY, has.HETNET, "each UE is wired to its place"),
    Pair(has.OFFLINE_SCHEME, has.CLOSED_LOOP, "the later requests are not known"),
    Pair(has.BELADY_BY_CELL, has.RADIO, "it cannot foresee which cells users will choose"),
    Pair(has.SAMPLE, has.SHARED_RATE, "a sample takes load off the link, which would flatter every scheme"),
    Pair(has.SIZE_SCALE, has.FOLDER, "they cannot be resized"),
    Pair(has.UPDATES, has.FOLDER, "they cannot be changed"),
    Pair(has.SCHEME_IN_SCRIPT, has.EMULATION, "the daemons can import it only from a .py file of its own"),
    CLASS_ON_WORKERS,
    Pair(has.NEEDS_REAL_TIME["external_controller"], has.NO_SWITCH, "nothing would connect to it"),
    *(Pair(has.NEEDS_REAL_TIME[key], has.VIRTUAL, reason) for key, (_, reason) in REAL_TIME.items()),
    Pair(has.BEYOND_NETEM, has.KERNEL_LINKS, "only the userspace links can honour it"),
    Pair(has.NGINX, has.VIRTUAL, "its timers keep real time"),
    Pair(has.PURGES, has.NGINX, "nginx has no PURGE"),
    Pair(has.STALE_WHILE_REVALIDATE, has.NGINX, "nginx would not tell what it fetches in the background"),
    Pair(has.SEQUENTIAL_LIFETIMES, has.NGINX, "nginx counts lifetimes in real seconds"),
    Pair(has.DILATED_LIFETIMES, has.NGINX, "nginx counts lifetimes in real seconds"),
    Pair(has.OFFLINE_SCHEME, has.SHELL, "it must know the later requests"),
    Pair(has.PCAP, has.SHELL, "a shell writes no results, but its hosts can run tcpdump"),
    Pair(has.ANY_EVENT, has.SHELL, "they count from a run's first request, and a shell sends none"),
    Pair(has.VIRTUAL, has.SHELL, "your programs keep real time"),
    Pair(has.PURGES, has.SHELL, "a shell's origin sends none, but you can use `curl -X PURGE`"),
    Pair(has.EXTRA_COLUMNS, has.SHELL, "your programs' requests have no such columns"),
    Pair(has.RADIO, has.GYMNASIUM, "the environment chooses no cells"),
    Pair(has.CHANGING_OBJECTS, has.GYMNASIUM, "the environment's copies have no age"),
    Pair(has.SLICES, has.GYMNASIUM, "the environment decides on whole objects"),
)


def require_compatible(setup: Setup) -> None:
    """Raises `Conflict` for the first pair that this run has."""
    for pair in CONFLICTS:
        other_key = next(iter(pair.beside.keys(setup)), None)
        if other_key is None:
            continue
        key = next(iter(pair.feature.keys(setup)), None)
        if key is not None:
            raise pair.error(key, other_key)


def manual_table() -> str:
    rows = (f"| {feature.name} | {beside.name} | {reason} |\n" for feature, beside, reason in CONFLICTS)
    return "| this | is refused beside | because |\n| --- | --- | --- |\n" + "".join(rows)
