"""Arguments that several commands take."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from edgebed.common.errors import BadInput
from edgebed.workloads.trace.options import FIELDS


class EngineName(str, Enum):
    """The values of --engine."""

    emulate = "emulate"
    model = "model"


class ClockName(str, Enum):
    """The values of --clock."""

    auto = "auto"
    virtual = "virtual"
    real = "real"


ClockFlag = Annotated[ClockName | None, typer.Option(help="Overrides run.clock.")]
ScenarioName = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A TOML file, or a built-in scenario's name.")]
EngineFlag = Annotated[EngineName | None, typer.Option(help="Overrides run.engine. The model needs no root.")]
OutFlag = Annotated[Path | None, typer.Option(metavar="DIR", help="By default, a new folder under results/.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD=HEADING", help="Name a column, such as object=lbn or time=day+hour. May be repeated."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as topology.t2=80ms. May be repeated."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, metavar="N", help="Local processes. By default one a core, or one on the real clock."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]


def as_overrides(engine: EngineName | None, clock: ClockName | None) -> dict[str, object]:
    return {key: flag.value for key, flag in (("run.engine", engine), ("run.clock", clock)) if flag}


def read_column(text: str) -> tuple[str, str]:
    field, equals, heading = text.partition("=")
    if field not in FIELDS or not equals:
        raise BadInput(f"--column {text}: expected FIELD=HEADING, where FIELD is one of: {', '.join(FIELDS)}.")
    return field, heading
