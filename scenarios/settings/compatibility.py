"""Which settings do not combine. The manual's table is made from this one."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from edgebed.common.errors import Conflict
from edgebed.scenarios.settings.run import LINUX_INITIAL_WINDOW, REAL_TIME
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.events import NetworkEvent
from edgebed.topologies.network import Kind, Topology
from edgebed.workloads.events import Handover, WorkloadEvent


class Feature(NamedTuple):
    name: str
    find: Callable[[Scenario, Topology], Iterable[str]]  # the keys that ask for it
    instead: str = ""


def _run(name: str, key: str, value: object, instead: str = "") -> Feature:
    return Feature(name, lambda one, _: [f"run.{key}"] * (getattr(one.run, key) == value), instead)


def _real_time(key: str) -> Feature:
    return Feature(REAL_TIME[key][0], lambda one, _: [f"run.{key}"] * (key in one.run.real_time_keys))


def _workload(name: str, kind: str) -> Feature:
    return Feature(name, lambda one, _: ["workload.kind"] * (one.workload.kind == kind))


def _events(name: str, kind: type) -> Feature:
    return Feature(name, lambda one, _: (f"events[{n}]" for n, it in enumerate(one.events) if isinstance(it, kind)))


def _packet_keys(_: Scenario, topology: Topology) -> Iterator[str]:
    names = ("jitter", "loss", "queue")
    return (f"{link.key}.{name}" for link in topology.links for name in names if getattr(link.shape, name))


def _packet_keys_of_file(scenario: Scenario, topology: Topology) -> Iterator[str]:
    return ("topology.speeds" for key in _packet_keys(scenario, topology) if key.startswith("topology.speeds"))


def _offline_schemes(scenario: Scenario, _: Topology) -> Iterator[str]:
    return (f"schemes[{place}]" for place, choice in enumerate(scenario.schemes) if choice.entry.offline)


def _phones_with_caches(_: Scenario, topology: Topology) -> Iterator[str]:
    return ("topology.kind" for cache in topology.caches if topology.nodes[cache].kind is Kind.USER)


def _scaled_bytes(scenario: Scenario, _: Topology) -> list[str]:
    return ["run.size_scale"] * (scenario.run.size_scale != 1 and scenario.run.engine == "emulate")


def _other_window(scenario: Scenario, _: Topology) -> list[str]:
    return ["run.initial_window"] if scenario.run.initial_window != LINUX_INITIAL_WINDOW else []


def _ideal_transfers(scenario: Scenario, _: Topology) -> list[str]:
    return ["run.transfers"] if not scenario.run.has_slow_start else []


_MODEL = _run("the model", "engine", "model", "use --engine emulate")
_SEQUENTIAL = _run('`pace = "sequential"`', "pace", "sequential", 'write pace = "timed"')
_VIRTUAL = _run('`clock = "virtual"`', "clock", "virtual", "use --clock real")
_PCAP = _run("`run.pcap`", "pcap", True)
_CONTROL_DELAY = _run("`control_delay`", "control_delay", True)
_RADIO = Feature("`topology.radio`", lambda _, topology: ["topology.radio"] * bool(topology.radio))
_LINK_TRACE = Feature("a link's `trace_file`", lambda _, topology: filter(None, [topology.varying_key]))
_CLOSED_LOOP = Feature("video, or any closed loop", lambda one, _: ["workload.kind"] * one.workload.is_closed_loop)
_LAYERED = _workload("layered video", "layered")
_NETWORK_EVENT = _events("an event of a cache or a link", NetworkEvent)
_NGINX = Feature("the scheme `nginx`", lambda one, _: ["schemes"] * one.has_nginx)
_UPDATES = Feature("`workload.updates`", lambda one, _: ["workload.updates"] * isinstance(one.workload.updates, float))
_HANDOVER = _events("a handover", Handover)
_MOBILITY = Feature("`workload.mobility`", lambda one, _: ["workload.mobility"] * bool(one.workload.mobility))

# The first is refused beside the second, for this reason.
CONFLICTS = (
    (
        Feature("the loss, jitter or queue of a network's file", _packet_keys_of_file),
        _MODEL,
        'the model has no packets, and `speeds = "rates"` takes the rates alone',
    ),
    (Feature("a link's `jitter`, `loss` or `queue`", _packet_keys), _MODEL, "the model has no packets"),
    (
        Feature("an `initial_window` other than 10", _other_window),
        Feature("the model's ideal transfers", _ideal_transfers, 'write transfers = "tcp"'),
        "they have no slow start",
    ),
    (_NGINX, _MODEL, "it is a real program"),
    (_NGINX, _VIRTUAL, "its timers keep real time"),
    (_PCAP, _MODEL, "the model has no packets to capture"),
    (_LINK_TRACE, _MODEL, "the model has no packets to follow a trace"),
    (_NETWORK_EVENT, _MODEL, "the model's network never changes"),
    (_CONTROL_DELAY, _MODEL, "the model's messages take no time"),
    (_run('`controller = "ryu"`', "controller", "ryu"), _MODEL, "the model runs no controller"),
    (_real_time("external_controller"), _MODEL, "the model runs no controller"),
    (_CLOSED_LOOP, _MODEL, "the model's users wait for no answer"),
    *(
        (one, _SEQUENTIAL, "that pace has no clock")
        for one in (_LINK_TRACE, _NETWORK_EVENT, _CONTROL_DELAY, _CLOSED_LOOP)
    ),
    *((one, _RADIO, "each request has a new user there") for one in (_CLOSED_LOOP, _LAYERED, _HANDOVER, _MOBILITY)),
    (_CONTROL_DELAY, _RADIO, "the choice of a cell cannot be delayed"),
    (Feature("an offline scheme", _offline_schemes), _CLOSED_LOOP, "the later requests are not known"),
    (_events("a handover or a flash crowd", WorkloadEvent), _LAYERED, "the layers' times are not known ahead"),
    *(
        (one, Feature("a `hetnet`", _phones_with_caches), "each UE is wired to its place")
        for one in (_HANDOVER, _MOBILITY)
    ),
    (_NETWORK_EVENT, _PCAP, "`edgebed analyze` cannot follow it in a capture"),
    (Feature("`size_scale`", _scaled_bytes), _workload("a folder's files", "folder"), "they cannot be resized"),
    (_UPDATES, _workload("a folder's files", "folder"), "they cannot be changed"),
    *((_real_time(key), _VIRTUAL, reason) for key, (_, reason) in REAL_TIME.items()),
)


def require_compatible(scenario: Scenario, topology: Topology) -> None:
    for feature, other, reason in CONFLICTS:
        for other_key in other.find(scenario, topology):
            for key in feature.find(scenario, topology):
                fix = f"Remove it, or {other.instead}." if other.instead else "Keep one."
                cause = f"{feature.name} does not go with {other.name} ({other_key}): {reason}."
                raise Conflict(key, other_key, cause.replace("`", ""), fix)
            break


def manual_table() -> str:
    rows = (f"| {feature.name} | {other.name} | {reason} |\n" for feature, other, reason in CONFLICTS)
    return "| this | is refused beside | because |\n| --- | --- | --- |\n" + "".join(rows)
