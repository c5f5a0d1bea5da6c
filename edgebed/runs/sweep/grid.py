"""What a sweep is asked to vary, and the scenario at each of its points."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from edgebed.common.errors import BadInput
from edgebed.scenarios.settings.reader import ScenarioSource, read_value
from edgebed.scenarios.settings.schema import KINDS

Point = tuple[str, ...]  # the label of each varied key's value

MOST_SEEDS = 10_000
_MOST_SCENARIOS = 100_000


@dataclass(frozen=True)
class Grid:
    """The keys that a sweep varies, their values and the number of seeds."""

    source: ScenarioSource
    over: Mapping[str, Sequence[object]]
    seeds: int

    def __post_init__(self) -> None:
        name = self.source.name
        if type(self.seeds) is not int or not 1 <= self.seeds <= MOST_SEEDS:
            raise BadInput(f"seeds: should be a number of seeds from 1 to {MOST_SEEDS:,}, not {self.seeds!r}.")
        fixed = set(map(_usual, [*self.source.overrides, *self.source.implied]))
        varied: dict[str, str] = {}
        for key, values in self.labels.items():
            if key == "seed":
                raise BadInput(
                    f"{name}: seed cannot be varied as a key. Give a number of seeds instead, as in --seeds 5."
                )
            other = varied.setdefault(_usual(key), key)
            if other != key:
                raise BadInput(f"{name}: {key} is another spelling of {other}, which is also varied. Keep one.")
            if _usual(key) in fixed:
                raise BadInput(f"{name}: {key} is both set and varied. Keep one.")
            if not values:
                raise BadInput(f"{name}: {key} is varied over no value. List some.")
            for place, value in enumerate(values):
                if value in values[:place]:
                    raise BadInput(f"{name}: {key} has the value {value} twice. Remove one.")
        count = self.seeds * math.prod(map(len, self.over.values()))
        if count > _MOST_SCENARIOS:
            raise BadInput(
                f"{name}: the points and seeds make {count:,} scenarios, and a sweep takes {_MOST_SCENARIOS:,}. "
                "Use fewer values or seeds."
            )

    @property
    def labels(self) -> dict[str, list[str]]:
        """Returns each varied key's values, as tables and messages show them."""
        return {key: list(map(label_of, values)) for key, values in self.over.items()}

    def points(self) -> Iterator[tuple[Point, ScenarioSource]]:
        """Yields each point with its scenario. The last key changes fastest."""
        for values in product(*self.over.values()):
            point = tuple(map(label_of, values))
            source = self.source.changed(dict(zip(self.over, map(read_value, self.over, values), strict=True)))
            yield point, replace(source, name=source.name + self.place(point))

    def place(self, point: Point) -> str:
        """Returns words that follow a subject, and say where in the grid it is."""
        values = ", ".join(f"{key}={label}" for key, label in zip(self.over, point, strict=True))
        return f" at {values}" if point else ""


def label_of(value: object) -> str:
    """Returns a value as it would follow `--set KEY=`."""
    return value if isinstance(value, str) else _inline(value)


def _inline(value: object) -> str:
    """Writes TOML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(key)} = {_inline(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return value.__name__ if isinstance(value, type) else str(value)


def _usual(key: str) -> str:
    table, _, name = key.partition(".")
    spellings = (kind.other_spellings for kind in KINDS.get(table, {}).values())
    return next((f"{table}.{usual[name]}" for usual in spellings if name in usual), key)


def read_over(flags: Sequence[str]) -> dict[str, list[str]]:
    over: dict[str, list[str]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        values = _split(text)
        if not all(key.split(".")) or not all(values):
            raise BadInput(f"--over {flag}: expected KEY=V1,V2 with no space, such as --over caches.edge=10,20")
        if key in over:
            raise BadInput(f"--over {flag}: {key} is varied twice. List all its values in one --over.")
        over[key] = values
    return over


def _split(text: str) -> list[str]:
    """Splits at the commas that are outside brackets, braces and quotes."""
    values, depth, quote = [""], 0, ""
    for char in text:
        if quote:
            quote = "" if char == quote else quote
        elif char in "\"'" and (depth or not values[-1].strip()):  # in bare text it is an apostrophe
            quote = char
        elif char == "," and not depth:
            values.append("")
            continue
        else:
            depth = max(0, depth + (char in "[{") - (char in "]}"))
        values[-1] += char
    return [value.strip() for value in values]
