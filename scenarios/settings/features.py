"""The features that can conflict with each other, and the keys that ask for each."""

from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import Literal, NamedTuple

from edgebed.scenarios.settings.run import LINUX_INITIAL_WINDOW, REAL_TIME, RunSettings
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.topologies.events import LinkDown, NetworkEvent
from edgebed.topologies.network import Kind, Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.content import Content, PurgeEvent
from edgebed.workloads.events import Handover

_NETEM_MOST_JITTER_S = 4  # netem silently cuts each direction's half at 2³¹ ns


class Setup(NamedTuple):
    """What is known of a run so far.

    Conflicts are checked before the workload is read, which is slow, and again after.
    """

    scenario: Scenario
    topology: Topology
    workload: Workload | None = None
    content: Content | None = None
    command: Literal["run", "shell", "gymnasium"] = "run"


class Feature(NamedTuple):
    """Something that a run may ask for, and the keys that ask for it."""

    name: str  # as the manual writes it
    keys: Callable[[Setup], Iterable[str]]  # returns the keys that turn the feature on, or none if it is off
    instead: str = ""  # advice on how to do without the feature


def _when(name: str, key: str, is_asked: Callable[[Setup], object], instead: str = "") -> Feature:
    return Feature(name, lambda setup: [key] if is_asked(setup) else [], instead)


def _run_key(name: str, key: str, value: object, instead: str = "") -> Feature:
    return _when(name, f"run.{key}", lambda setup: getattr(setup.scenario.run, key) == value, instead)


def _workload_kind(name: str, kind: str) -> Feature:
    return _when(name, "workload.kind", lambda setup: setup.scenario.workload.kind == kind)


def _event_keys(scenario: Scenario, kind: type) -> list[str]:
    return [f"events[{place}]" for place, event in enumerate(scenario.events) if isinstance(event, kind)]


def _events(name: str, kind: type) -> Feature:
    return Feature(name, lambda setup: _event_keys(setup.scenario, kind))


def _schemes(name: str, is_such: Callable[[SchemeChoice], object]) -> Feature:
    def keys(setup: Setup) -> list[str]:
        return [f"schemes[{place}]" for place, choice in enumerate(setup.scenario.schemes) if is_such(choice)]

    return Feature(name, keys)


def _real_time(key: str) -> Feature:
    return _when(REAL_TIME[key][0], f"run.{key}", lambda setup: key in setup.scenario.run.real_time_keys)


def _packet_keys(setup: Setup) -> Iterator[str]:
    for link in setup.topology.links:
        yield from (f"{link.key}.{name}" for name in ("jitter", "loss", "queue") if getattr(link.shape, name))


def _packet_keys_of_file(setup: Setup) -> Iterator[str]:
    return ("topology.speeds" for key in _packet_keys(setup) if key.startswith("topology.speeds"))


def _trace_keys(setup: Setup) -> Iterator[str]:
    return (f"{link.key}.trace_file" for link in setup.topology.links if link.shape.trace_file)


def _outage_keys(setup: Setup) -> list[str]:
    """Returns the keys of the events that lose packets.

    A link that goes down loses packets unless the switches lead around it at once.
    """
    is_delayed = setup.scenario.run.control_delay
    for network in setup.topology.states:
        if any(link.is_down and (is_delayed or network.is_cut(link.a, link.b)) for link in network.links):
            return _event_keys(setup.scenario, LinkDown)
    return []


def _purge_keys(setup: Setup) -> list[str]:
    if not (setup.content and setup.content.purges):
        return []
    return _event_keys(setup.scenario, PurgeEvent) or ["workload.purge"]


def _has_lifetimes(setup: Setup) -> bool:
    return setup.content is not None and (min(setup.content.lifetimes) < inf or bool(setup.content.later_lifetimes))


def _has_slices_or_bypasses(setup: Setup) -> bool:
    workload = setup.workload
    return bool(workload and (workload.slices or (workload.portions and workload.portions.caching.any())))


def _has_phones_with_caches(setup: Setup) -> bool:
    return any(setup.topology.nodes[cache].kind is Kind.USER for cache in setup.topology.caches)


def _shared_rate_keys(setup: Setup) -> Iterator[str]:
    if setup.scenario.run.has_slow_start:
        yield from (link.key for link in setup.topology.directions() if link.shape.rate)


def _is_emulated(setup: Setup) -> bool:
    return setup.scenario.run.engine == "emulate"


def keys_beyond_netem(topology: Topology, run: RunSettings) -> Iterator[str]:
    """Yields the keys that only the userspace links can honour."""
    if run.pcap:
        yield "run.pcap"
    if topology.radio or any(link.is_radio for link in topology.links):
        yield "topology.radio"
    if topology.varying_key:
        yield topology.varying_key
    for link in topology.links:
        if (link.shape.jitter or 0) * run.dilation / 1000 > _NETEM_MOST_JITTER_S:
            yield f"{link.key}.jitter"


# How it is run
MODEL = _run_key("the model", "engine", "model", "use --engine emulate")
EMULATION = _run_key("the emulation", "engine", "emulate", "use --engine model")
IDEAL_TRANSFERS = _when(
    "the model's ideal transfers",
    "run.transfers",
    lambda setup: not setup.scenario.run.has_slow_start,
    'write transfers = "tcp"',
)
SEQUENTIAL = _run_key('`pace = "sequential"`', "pace", "sequential", 'write pace = "timed"')
VIRTUAL = _run_key('`clock = "virtual"`', "clock", "virtual", "use --clock real")
NEEDS_REAL_TIME = {key: _real_time(key) for key in REAL_TIME}
KERNEL_LINKS = _when(
    '`links = "kernel"`',
    "run.links",
    lambda setup: _is_emulated(setup) and setup.scenario.run.links == "kernel",
    'write links = "userspace"',
)
SHELL = _when("`edgebed shell`", "", lambda setup: setup.command == "shell")
GYMNASIUM = _when("`CachingEnv`", "", lambda setup: setup.command == "gymnasium")
WORKERS = Feature("`jobs` or `scheduler`", lambda _: [], "name the scheme's file")
PCAP = _run_key("`run.pcap`", "pcap", True)
CONTROL_DELAY = _run_key("`control_delay`", "control_delay", True)
OTHER_WINDOW = _when(
    "an `initial_window` other than 10",
    "run.initial_window",
    lambda setup: setup.scenario.run.initial_window != LINUX_INITIAL_WINDOW,
)
SIZE_SCALE = _when(
    "`size_scale`", "run.size_scale", lambda setup: _is_emulated(setup) and setup.scenario.run.size_scale != 1
)

# The network
PACKET_SHAPE = Feature("a link's `jitter`, `loss` or `queue`", _packet_keys)
PACKET_SHAPE_OF_FILE = Feature("the loss, jitter or queue of a network's file", _packet_keys_of_file)
SHARED_RATE = Feature("a link's `rate` that transfers share", _shared_rate_keys, "take a window with workload.duration")
LINK_TRACE = Feature("a link's `trace_file`", _trace_keys)
BEYOND_NETEM = Feature(
    f"a capture, a radio link, a link that varies, or over {_NETEM_MOST_JITTER_S} s of jitter",
    lambda setup: keys_beyond_netem(setup.topology, setup.scenario.run),
)
RADIO = _when("`topology.radio`", "topology.radio", lambda setup: setup.topology.radio)
HETNET = _when("a `hetnet`", "topology.kind", _has_phones_with_caches)
NO_SWITCH = _when(
    "a network with no switch", "topology", lambda setup: all(link.direct for link in setup.topology.links)
)

# Events
ANY_EVENT = _when("an event", "events", lambda setup: setup.scenario.events)
NETWORK_EVENT = _events("an event of a cache or a link", NetworkEvent)
OUTAGE = Feature("a `link_down` with no way around it, or with `control_delay`", _outage_keys)
HANDOVER = _events("a handover", Handover)

# The workload
CLOSED_LOOP = _when("video, or any closed loop", "workload.kind", lambda setup: setup.scenario.workload.is_closed_loop)
FOLDER = _workload_kind("a folder's files", "folder")
MOBILITY = _when("`workload.mobility`", "workload.mobility", lambda setup: setup.scenario.workload.mobility)
SAMPLE = _when("`workload.sample`", "workload.sample", lambda setup: setup.workload and setup.workload.sampled < 1)
EXTRA_COLUMNS = _when("`workload.extra`", "workload.extra", lambda setup: setup.workload and setup.workload.extra)
SLICES = _when("slices or bypasses", "workload", _has_slices_or_bypasses)
UPDATES = _when(
    "`workload.updates`", "workload.updates", lambda setup: isinstance(setup.scenario.workload.updates, float)
)
CHANGING_OBJECTS = _when("expiry or updates", "workload", lambda setup: setup.content)
PURGES = Feature("a purge", _purge_keys)
STALE_WHILE_REVALIDATE = _when(
    "`stale_while_revalidate`",
    "workload.stale_while_revalidate",
    lambda setup: setup.content and setup.content.stale_s,
)
SEQUENTIAL_LIFETIMES = _when(
    '`pace = "sequential"` where objects expire',
    "run.pace",
    lambda setup: setup.scenario.run.pace == "sequential" and _has_lifetimes(setup),
)
DILATED_LIFETIMES = _when(
    "a `dilation` where objects expire",
    "run.dilation",
    lambda setup: setup.scenario.run.is_dilated and _has_lifetimes(setup),
)

# Schemes
NGINX = _when("the scheme `nginx`", "schemes", lambda setup: setup.scenario.has_nginx)
OFFLINE_SCHEME = _schemes("an offline scheme", lambda choice: choice.entry.offline)
BELADY_BY_CELL = _schemes("`lce:belady` or `edge:belady`", lambda choice: choice.name in ("lce:belady", "edge:belady"))
SCHEME_AS_CLASS = Feature("a scheme that is given as a class", lambda _: [])
SCHEME_IN_SCRIPT = _schemes(
    "a scheme's class in the running script",
    lambda choice: choice.entry.is_plugin and choice.entry.make.__module__ == "__main__",
)
