"""A checked scenario, from and to the tables of its TOML file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from edgebed import topologies, workloads
from edgebed.common.cache_size import NO_CACHE, CacheSize, read_size
from edgebed.common.errors import BadKey, suggest
from edgebed.common.settings import Settings, as_table, kind_of
from edgebed.common.units import BYTES
from edgebed.scenarios.settings.events import read_events
from edgebed.scenarios.settings.files import file_keys, names_a_file, scheme_name, scheme_table
from edgebed.scenarios.settings.prices import Prices
from edgebed.scenarios.settings.run import RunSettings
from edgebed.schemes.base import Options
from edgebed.schemes.cell_rules import CellRule
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.listing import suggest_scheme
from edgebed.schemes.nginx import Nginx
from edgebed.schemes.plugins import loading
from edgebed.schemes.plugins.imports import imported_code
from edgebed.schemes.registry import Entry, schemes
from edgebed.topologies.events import Event
from edgebed.topologies.network import TopologySettings
from edgebed.workloads.base import WorkloadSettings

Caches = Mapping[str, Sequence[CacheSize]]  # the sizes for each group of caches, which its nodes take in turn
Largest = Mapping[str, int]  # the bytes of the largest object that each group of caches admits
KINDS: Mapping[str, Mapping[str, type[Settings]]] = {"topology": topologies.KINDS, "workload": workloads.KINDS}
_TOP_KEYS = ("seed", "schemes", "topology", "caches", "workload", "run", "events", "prices")
_SCHEME_KEYS = ("name", "file", "label", "caches")
_MAX_LABEL = 60


@dataclass(frozen=True)
class SchemeChoice:
    """One item of `schemes`: a scheme with its label, its options and any capacities of its own."""

    name: str
    label: str
    options: Options
    caches: Caches  # the capacities that this scheme sets in place of the scenario's
    entry: Entry
    cell_rule: CellRule
    largest: Largest = field(default_factory=dict)  # this scheme's own limits on an object's size

    def written(self) -> dict[str, Any]:
        label = {"label": self.label} if self.label != self.name else {}
        caches = {"caches": written_caches(self.caches, self.largest)} if self.caches or self.largest else {}
        file = {"file": str(self.entry.program.path)} if self.entry.program else {}
        return {"name": self.name, **file, **label, **self.cell_rule.table(), **self.options.table(), **caches}


@dataclass(frozen=True)
class Scenario:
    """A checked scenario: the network, the caches, the workload, the schemes and how to run them."""

    seed: int
    schemes: Sequence[SchemeChoice]
    topology: TopologySettings
    caches: Caches
    workload: WorkloadSettings
    run: RunSettings
    events: Sequence[Event] = ()
    largest: Largest = field(default_factory=dict)
    prices: Prices | None = None

    @classmethod
    def read(cls, tables: Mapping[str, Any]) -> "Scenario":
        for key in tables:
            if key not in _TOP_KEYS:
                raise BadKey(key, f"unknown key. {suggest(key, _TOP_KEYS)}")
        seed = tables.get("seed", 1)
        if type(seed) is not int:
            raise BadKey("seed", f"should be a whole number, not {seed!r}.")
        topology_table, workload_table = tables.get("topology", {}), tables.get("workload", {})
        topology = kind_of(topology_table, "topology", topologies.KINDS).read(topology_table, "topology")
        groups = topology.groups
        scenario = cls(
            seed=seed,
            topology=topology,
            caches=dict.fromkeys(groups, (NO_CACHE,)) | read_caches(tables.get("caches", {}), "caches", groups),
            largest=read_largest(tables.get("caches", {}), "caches", groups),
            workload=kind_of(workload_table, "workload", workloads.KINDS).read(workload_table, "workload"),
            run=RunSettings.read(tables.get("run", {}), "run"),
            schemes=_read_schemes(tables.get("schemes"), groups),
            events=read_events(tables.get("events", [])),
            prices=Prices.read(tables["prices"], "prices") if "prices" in tables else None,
        )
        if scenario.prices:
            scenario.prices.require_known_tiers(groups)
        if scenario.has_nginx and scenario.run.clock == "auto":  # nginx's timers read real time
            return replace(scenario, run=scenario.run.model_copy(update={"clock": "real"}))
        return scenario

    @property
    def has_nginx(self) -> bool:
        return any(choice.entry.make is Nginx for choice in self.schemes)

    def largest_for(self, choice: SchemeChoice) -> Largest:
        return {**self.largest, **choice.largest}

    def tables(self) -> dict[str, Any]:
        """Returns the scenario as TOML tables. This is the inverse of `read`."""
        choices = [choice.written() for choice in self.schemes]
        return {
            "seed": self.seed,
            "schemes": [choice["name"] if len(choice) == 1 else choice for choice in choices],
            "topology": self.topology.table(),
            "caches": written_caches(self.caches, self.largest),
            "workload": self.workload.table(),
            "run": self.run.table(),
            **({"events": [event.table() for event in self.events]} if self.events else {}),
            **({"prices": self.prices.table()} if self.prices else {}),
        }

    def to_toml(self) -> str:
        return tomli_w.dumps(self.tables())

    def files(self) -> list[Path]:
        return list(dict.fromkeys(Path(table[key]) for table, key in file_keys(self.tables())))

    def workload_files(self) -> list[Path]:
        return [Path(table[key]) for table, key in file_keys({"workload": self.workload.table()})]

    def imported_code(self) -> dict[str, str]:
        """Returns a fingerprint of each module that users' schemes import."""
        fingerprints: dict[str, str] = {}
        for entry in (choice.entry for choice in self.schemes if choice.entry.is_plugin):
            fingerprints |= imported_code(entry.program.text if entry.program else None, entry.make.__module__)
        return fingerprints


def _read_schemes(listed: object, groups: Sequence[str]) -> list[SchemeChoice]:
    if not isinstance(listed, list) or not listed:
        raise BadKey("schemes", 'should list what to compare. Write schemes = ["ich", "cch"] above the first table.')
    choices: list[SchemeChoice] = []
    for place, item in enumerate(listed):
        choice = _read_scheme(item, f"schemes[{place}]", groups)
        if any(other.label == choice.label for other in choices):
            raise BadKey(
                f"schemes[{place}]",
                f'{choice.label!r} is listed twice. Tell them apart: {{ name = "{choice.name}", label = "other" }}',
            )
        choices.append(choice)
    return choices


def _read_scheme(item: object, key: str, groups: Sequence[str]) -> SchemeChoice:
    table = scheme_table(item)
    name, entry = _find_scheme(table, key)
    label = table.get("label", name)
    if not (isinstance(label, str) and label.strip() and label.isprintable() and len(label) <= _MAX_LABEL):
        raise BadKey(f"{key}.label", f"should be one line of text, of at most {_MAX_LABEL} characters.")
    options = entry.options
    # A scheme's own option hides a cell rule's key of the same name.
    rule_keys = [key for key in CellRule.known_keys() if key not in options.known_keys()]
    known = [*_SCHEME_KEYS, *rule_keys, *options.known_keys()]
    unknown = [option for option in table if option not in known]
    if unknown:
        raise BadKey(f"{key}.{unknown[0]}", f"unknown key. {suggest(unknown[0], known)}")
    for option, value in table.items():
        if names_a_file(option) and isinstance(value, str) and not os.path.isfile(value):  # noqa: PTH113 (never raises)
            raise BadKey(f"{key}.{option}", f"there is no file {value}. Check the path.")
    return SchemeChoice(
        name,
        label,
        options.read(
            {option: value for option, value in table.items() if option not in (*_SCHEME_KEYS, *rule_keys)}, key
        ),
        read_caches(table.get("caches", {}), f"{key}.caches", groups),
        entry,
        CellRule.read({option: table[option] for option in rule_keys if option in table}, key),
        read_largest(table.get("caches", {}), f"{key}.caches", groups),
    )


def _find_scheme(table: Mapping[str, Any], key: str) -> tuple[str, Entry]:
    name, file = scheme_name(table), table.get("file")
    if isinstance(name, type):
        return name.__name__, loading.from_class(name, key)
    match name:
        case [str(strategy), type() as policy]:
            if strategy not in STRATEGIES:
                raise BadKey(key, suggest_scheme(f"{strategy}:"))
            return f"{strategy}:{policy.__name__}", loading.from_class(policy, key, strategy=strategy)
    if file is not None and not isinstance(file, str):
        raise BadKey(f"{key}.file", f'should be a path, like "mine.py", not {file!r}.')
    if not isinstance(name, str):
        raise BadKey(key, 'should be a name, or a table with one: { name = "cch", label = "mine" }')
    if file is not None:
        return name, loading.from_file(Path(file), name, f"{key}.file")
    if name in schemes():
        return name, schemes()[name]
    if loading.split_name(name)[1] in loading.installed():
        return name, loading.from_package(name, key)
    raise BadKey(key, f"unknown scheme {name!r}. {suggest_scheme(name)}")


def read_caches(table: object, key: str, groups: Sequence[str]) -> dict[str, Sequence[CacheSize]]:
    sizes: dict[str, Sequence[CacheSize]] = {}
    for group, value in as_table(table, key).items():
        if group not in groups:
            if group == "largest":
                continue
            raise BadKey(f"{key}.{group}", f"unknown key. {suggest(group, [*groups, 'largest'])}")
        try:
            sizes[group] = tuple(map(read_size, value if isinstance(value, list) and value else [value]))
        except ValueError as fault:
            raise BadKey(f"{key}.{group}", f"{fault}.") from None
    return sizes


def read_largest(caches: object, key: str, groups: Sequence[str]) -> dict[str, int]:
    given = {} if "largest" in groups else as_table(caches, key).get("largest", {})
    largest = {}
    for group, value in (given if isinstance(given, dict) else dict.fromkeys(groups, given)).items():
        place = f"{key}.largest.{group}" if isinstance(given, dict) else f"{key}.largest"
        if group not in groups:
            raise BadKey(place, f"unknown key. {suggest(group, groups)}")
        try:
            largest[group] = round(BYTES.read(value))
        except ValueError as fault:
            raise BadKey(place, f"{fault}.") from None
    return largest


def written_caches(caches: Caches, largest: Largest) -> dict[str, object]:
    written: dict[str, object] = {
        group: [size.written() for size in sizes] if len(sizes) > 1 else sizes[0].written()
        for group, sizes in caches.items()
    }
    return written | ({"largest": {group: BYTES.write(size) for group, size in largest.items()}} if largest else {})
