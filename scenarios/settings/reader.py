"""Finds a scenario, applies `--set` to it and checks it."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli

from edgebed.common.errors import BadInput, BadKey, suggest
from edgebed.common.settings import as_table, kind_of
from edgebed.scenarios import built_in
from edgebed.scenarios.settings.files import anchor_files, names_a_file, scheme_name, scheme_table
from edgebed.scenarios.settings.schema import KINDS, Scenario
from edgebed.scenarios.settings.stored import StoredInputs
from edgebed.scenarios.settings.tomlfile import read_toml

Overrides = Mapping[str, object]  # by dotted key

_LISTS = ("schemes", "workload.extra")
_EVENT = re.compile(r"events\[(\d{1,9})\]\.")


def find(name: str) -> Path:
    """Returns the path of a file, or else of a built-in scenario."""
    if os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        return Path(name)
    if name in built_in():
        return built_in()[name]
    raise BadInput(
        f"{Path(name).absolute()}: no such scenario file, and no built-in scenario has that name. "
        f"{suggest(name, built_in())}"
    )


@dataclass(frozen=True)
class ScenarioSource:
    """The file or tables that a scenario comes from, and the values that replace its own."""

    name: str  # the scenario's name in error messages
    content: Path | Mapping[str, Any]  # its file, or its tables
    overrides: Overrides = field(default_factory=dict)  # from --set
    implied: Overrides = field(default_factory=dict)  # from other flags; these beat `overrides`
    folder: Path = Path()  # the base of relative paths in tables and overrides

    @classmethod
    def named(cls, name: str, assignments: Sequence[str] = ()) -> "ScenarioSource":
        """Returns the source for a file or a built-in scenario. `assignments` are the KEY=VALUE texts of --set."""
        return cls(name, find(name), read_assignments(assignments))

    @property
    def stem(self) -> str:
        return self.content.stem if isinstance(self.content, Path) else "scenario"

    def changed(self, values: Overrides) -> "ScenarioSource":
        return replace(self, implied=_followed_by(self.implied, values))

    def load(self) -> Scenario:
        with self.naming():
            return load(self.content, _followed_by(self.overrides, self.implied), self.folder)

    def naming(self, place: str = "") -> AbstractContextManager[None]:
        return naming_source(self.name + place, self.overrides)


def load(source: Path | Mapping[str, Any], overrides: Overrides | None = None, folder: Path = Path()) -> Scenario:
    """Reads and validates a scenario. Relative paths in given tables and in overrides start from `folder`."""
    tables = read_toml(source) if isinstance(source, Path) else deepcopy(dict(source))
    anchor_files(tables, source.parent if isinstance(source, Path) else folder)
    for key, value in sorted((overrides or {}).items(), key=lambda override: not _decides_other_keys(override[0])):
        _override(tables, key, deepcopy(value))
    anchor_files(tables, folder)
    if not isinstance(source, Path):
        return Scenario.read(tables)
    stored = StoredInputs(source)
    stored.locate(tables)
    scenario = Scenario.read(tables)
    stored.require_same(scenario)
    return scenario


@contextmanager
def naming_source(source: str, overridden: Collection[str] = ()) -> Iterator[None]:
    """Adds to a `BadKey` error where the key was written: in the scenario, or on the command line."""
    try:
        yield
    except BadKey as error:
        was_set = any(_is_about(error.key, key) for key in overridden)
        raise BadInput(f"{source}{' with --set' if was_set else ''}: {error}") from None


def _is_about(bad_key: str, overridden: str) -> bool:
    listed, bracket, _ = bad_key.partition("[")
    if bracket and listed in ("schemes", "events"):
        return overridden.startswith(listed)
    return listed == overridden or overridden.startswith(f"{bad_key}.")


def read_assignments(assignments: Sequence[str]) -> Overrides:
    overrides: Overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise BadInput(f"--set {assignment}: expected KEY=VALUE, such as --set topology.t2=80ms")
        overrides = _followed_by(overrides, {key: read_value(key, text)})
    return overrides


def read_value(key: str, given: object) -> object:
    """Reads text as a shell user types it: TOML, or else bare text. Any other value stays as it is."""
    if not isinstance(given, str):
        return given
    text = given.strip()
    if names_a_file(key.rpartition(".")[2]):
        return text
    try:
        return tomli.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if key in _LISTS or (text.startswith("[") and text.endswith("]")):
            return [item.strip() for item in text.strip("[]").split(",")]
        return text


def _followed_by(earlier: Overrides, later: Overrides) -> Overrides:
    """Merges two sets of overrides.

    They apply in order and may replace whole tables, so a repeated key moves to the end.
    """
    return {key: value for key, value in earlier.items() if key not in later} | dict(later)


def _decides_other_keys(key: str) -> bool:
    return key == "schemes" or (key.endswith(".kind") and not key.startswith("schemes."))


def _override(tables: dict[str, Any], key: str, value: object) -> None:
    table, prefix = _scheme_table(tables, key) if key.startswith("schemes.") else (tables, "")
    if key.startswith(("events[", "events.")):
        table, prefix = _event_table(tables, key)
    *parents, name = key.removeprefix(prefix).split(".")
    for depth, parent in enumerate(parents, 1):
        table = as_table(table.setdefault(parent, {}), prefix + ".".join(parents[:depth]))
    if key in _LISTS and not isinstance(value, list):
        value = [value]
    if not prefix and len(parents) == 1 and parents[0] in KINDS:
        _remove_replaced_keys(table, parents[0], name, value)
    table[name] = value


def _scheme_table(tables: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """Returns the table of the scheme whose label follows `schemes.` in the key, and the key up to its option."""
    listed = tables.get("schemes")
    tables["schemes"] = list(map(scheme_table, listed if isinstance(listed, list) else []))
    by_label = {str(item.get("label", scheme_name(item))): item for item in tables["schemes"]}
    for label in sorted(by_label, key=len, reverse=True):  # a label may hold dots
        if key.startswith(prefix := f"schemes.{label}."):
            return by_label[label], prefix
    raise BadKey(key, f"should be schemes.LABEL.OPTION, with a listed label. {suggest(key.split('.')[1], by_label)}")


def _event_table(tables: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    listed, match = tables.get("events"), _EVENT.match(key)
    events = listed if isinstance(listed, list) else []
    if not match or int(match[1]) >= len(events):
        raise BadKey(key, f"should be events[N].KEY, counting from 0. The scenario lists {len(events)}.")
    return as_table(events[int(match[1])], match[0][:-1]), match[0]


def _remove_replaced_keys(table: dict[str, Any], key: str, name: str, value: object) -> None:
    """Removes what the new value replaces: its other spelling, or the keys that only the former kind has."""
    settings = kind_of(table, key, KINDS[key])
    if name == "kind":
        replaced = set(settings.known_keys()) - set(kind_of({"kind": value}, key, KINDS[key]).known_keys())
    else:
        replaced = {spelling for pair in settings.other_spellings.items() if name in pair for spelling in pair}
    for former in replaced:
        table.pop(former, None)
