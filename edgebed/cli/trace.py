"""`edgebed trace`."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer
from xopen import xopen

from edgebed.cli.flags import Columns, read_column
from edgebed.cli.terminal import exit_statuses, say
from edgebed.common.errors import BadInput, BadKey
from edgebed.results.owner import hand_over
from edgebed.results.privacy import as_private_as
from edgebed.workloads.trace.anonymous import anonymous_csv
from edgebed.workloads.trace.describe import describe
from edgebed.workloads.trace.workload import Trace, read_for

_DEFAULT_SEED = 1


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trace, plain or compressed.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="By default it is detected.")] = None,
    column: Columns = None,
    sort: Annotated[
        bool | None, typer.Option("--sort/--no-sort", help="By default, requests with times are sorted.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Where a window starts: 2h, a date or random.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="The window's length, such as 30min.")] = None,
    sample: Annotated[str | None, typer.Option(metavar="SHARE", help="Of the objects, such as 10%.")] = None,
    salt: Annotated[int | None, typer.Option(metavar="N", help="Picks another sample or random window.")] = None,
    requests: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many.")] = None,
    anonymise: Annotated[
        Path | None, typer.Option(metavar="COPY", help="Write what was read as CSV, without names or dates.")
    ] = None,
) -> None:
    """Say what edgebed reads from a trace file."""
    with exit_statuses():
        if anonymise and os.path.lexists(anonymise):
            raise BadInput(f"--anonymise {anonymise}: exists already. Name a new file.")
        reading = {"file": str(file), "format": format, "columns": dict(map(read_column, column or [])), "sort": sort}
        cut = {"start": start, "duration": duration, "sample": sample, "salt": salt, "requests": requests}
        try:
            settings = Trace.read({key: value for key, value in (reading | cut).items() if value is not None}, "")
            part, notes = settings.excerpt(read_for([(settings, _DEFAULT_SEED)]), _DEFAULT_SEED)
        except BadKey as error:
            raise BadInput(f"--{error.key.rpartition('.')[2]}: {error.problem}") from None
        if anonymise:
            with as_private_as([file], anonymise):
                _write(anonymise, anonymous_csv(part))
            notes.append(f"{anonymise} is a copy without names or dates. It keeps the sizes and the gaps in time")
        if as_json:
            typer.echo(json.dumps({**describe(part), "notes": notes}, indent=1))
            return
        for name, value in describe(part).items():
            say(f"{name:<11} {'unknown' if value is None else value}")
        for note in notes:
            say(f"note: {note}")


def _write(path: Path, pieces: Iterable[str]) -> None:
    try:
        file = path.open("xb")
        try:
            with file, xopen(file, "wb", threads=0) as packed:
                for piece in pieces:
                    packed.write(piece.encode())
        except BaseException:
            path.unlink()  # half a copy would pass for a whole one
            raise
    except OSError as error:
        raise BadInput(f"--anonymise {path}: cannot be written: {error.strerror}. Name another place.") from None
    hand_over(path)
