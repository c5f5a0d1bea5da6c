"""The tables of a user's own file of experiments, figures and claims. All of it is data."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edgebed.common.errors import BadInput, BadKey, suggest
from edgebed.common.settings import Settings
from edgebed.common.units import SHARE
from edgebed.runs.sweep.grid import MOST_SEEDS, label_of
from edgebed.scenarios.settings.tomlfile import read_toml

_T = TypeVar("_T", bound=Settings)
_TOP_KEYS = ("experiments", "figures", "claims")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")
_NAME_RULE = "becomes a file's name. Use up to 60 letters, digits, - and _"


def _dotted(table: object, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yields a table's values under dotted keys. `caches.edge = 2` and `"caches.edge" = 2` are the same."""
    if not isinstance(table, dict):
        raise ValueError(f"should be a table of a scenario's keys, like {{ caches.edge = … }}, not {table!r}")
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        elif "=" in key or not all(key.split(".")):
            raise ValueError(f"{key!r} is no key of a scenario. Write it like caches.edge")
        else:
            yield prefix + key, value


def _by_key(table: object) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, value in _dotted(table):
        if key in values:
            raise ValueError(f"has {key} twice. Keep one")
        values[key] = value
    return values


def _a_label_each(table: object) -> dict[str, str]:
    return {key: label_of(value) for key, value in _by_key(table).items()}


def _a_list_each(table: object) -> dict[str, object]:
    lists = _by_key(table)
    for key, values in lists.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"{key} should list its values, like [10, 20], not {values!r}")
    return lists


def _a_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name!r} {_NAME_RULE}")
    return name


def _a_tolerance(value: object) -> object:
    if isinstance(value, str):
        SHARE.read(value)
    elif isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < float("inf"):
        raise ValueError(f'should be a number from 0, or a share like "5%", not {value!r}')
    return value


class ExperimentTable(Settings):
    """An experiment of a claims file: a scenario, the keys to set and to vary, and the number of seeds."""

    scenario: Annotated[str, Field(min_length=1, examples=['"base.toml"'])]
    set: Annotated[dict[str, object], BeforeValidator(_by_key), Field(default_factory=dict)]
    over: Annotated[dict[str, list[object]], BeforeValidator(_a_list_each), Field(default_factory=dict)]
    seeds: Annotated[int, Field(ge=1, le=MOST_SEEDS)] = 3


class Quantity(Settings):
    """The quantity that a figure draws, or that a claim speaks of."""

    experiment: str | None = None
    metric: str = "mean_access_delay_ms"
    at: Annotated[dict[str, str], BeforeValidator(_a_label_each), Field(default_factory=dict)]
    minus: str | None = None
    divided_by: str | None = None

    @model_validator(mode="after")
    def _has_one_baseline(self) -> "Quantity":
        if self.minus is not None and self.divided_by is not None:
            raise ValueError("has both minus and divided_by. Keep one")
        return self

    @property
    def baseline(self) -> str | None:
        return self.divided_by if self.minus is None else self.minus


class FigureTable(Quantity):
    """A figure of a claims file."""

    name: Annotated[str, AfterValidator(_a_name), Field(examples=['"fig1"'])]
    title: str | None = None
    x: Annotated[str, Field(examples=['"caches.edge"'])]
    log_x: bool = False
    published: dict[str, list[Annotated[list[float], Field(min_length=2, max_length=2)]]] = Field(default_factory=dict)


class ClaimTable(Quantity):
    """A claim of a claims file, with the test that decides it."""

    claim: Annotated[str, Field(min_length=1, examples=['"cch is faster than ich"'])]
    where: str | None = None
    published: str | None = None
    fitted: Annotated[str, Field(min_length=1)] | None = None
    scheme: str | None = None
    above: float | None = None
    below: float | None = None
    near: float | None = None
    within: Annotated[float | str, BeforeValidator(_a_tolerance)] | None = None
    rises_with: str | None = None
    falls_with: str | None = None
    unchecked: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_one_test(self) -> "ClaimTable":
        bound = self.below if self.above is None else self.above
        if sum(test is not None for test in (bound, self.near, self.rises_with, self.falls_with, self.unchecked)) != 1:
            raise ValueError(
                "needs exactly one test: above or below (or both), near, rises_with or falls_with. "
                'If nothing can check it, say why: unchecked = "…"'
            )
        if (self.near is None) != (self.within is None):
            raise ValueError('near and within go together, like near = 40.8 and within = "5%"')
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError(f"nothing is above {self.above:g} and below {self.below:g}. Swap them")
        return self

    @property
    def trend_key(self) -> str | None:
        return self.falls_with if self.rises_with is None else self.rises_with


@dataclass(frozen=True)
class ClaimsFile:
    """A whole claims file: its experiments, figures and claims."""

    experiments: Mapping[str, ExperimentTable]
    figures: list[FigureTable]
    claims: list[ClaimTable]

    @classmethod
    def read(cls, path: Path) -> "ClaimsFile":
        tables = read_toml(path)
        if "schemes" in tables:
            raise BadInput(f"{path}: is a scenario. Use `edgebed run`, or name it under [experiments.NAME] in a file.")
        for key in tables:
            if key not in _TOP_KEYS:
                raise BadKey(key, f"unknown key. {suggest(key, _TOP_KEYS)}")
        figures = _listed(tables, "figures", FigureTable)
        _require_apart({f"figures[{place}].name": figure.name for place, figure in enumerate(figures)})
        claims = _listed(tables, "claims", ClaimTable)
        if not claims:
            raise BadKey("claims", 'is missing. Add [[claims]], with claim = "…" and its test below it.')
        return cls(_experiments(tables.get("experiments")), figures, claims)


def _experiments(tables: object) -> dict[str, ExperimentTable]:
    if not tables or not isinstance(tables, dict):
        raise BadKey("experiments", 'needs a table for each. Write [experiments.NAME], and scenario = "base.toml".')
    for name in tables:
        if not _NAME.fullmatch(name):
            raise BadKey(f"experiments.{name}", f"{_NAME_RULE}.")
    _require_apart({f"experiments.{name}": name for name in tables})
    return {name: ExperimentTable.read(table, f"experiments.{name}") for name, table in tables.items()}


def _listed(tables: Mapping[str, Any], key: str, kind: type[_T]) -> list[_T]:
    listed = tables.get(key, [])
    if not isinstance(listed, list):
        raise BadKey(key, f"should be a list of tables. Write [[{key}]] above each.")
    return [kind.read(table, f"{key}[{place}]") for place, table in enumerate(listed)]


def _require_apart(names: Mapping[str, str]) -> None:
    """Refuses names that differ only in case, which some file systems ignore."""
    first: dict[str, str] = {}
    for key, name in names.items():
        other = first.setdefault(name.lower(), key)
        if other != key:
            raise BadKey(key, f"has the same name as {other}. Rename one.")
