"""`edgebed trace`."""

import json
import os
import re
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
from edgebed.workloads.trace.describe import anonymous_csv, describe
from edgebed.workloads.trace.options import ReadingOptions
from edgebed.workloads.trace.replay import Replay
from edgebed.workloads.trace.workload import Trace, read_for

_DEFAULT_SEED = 1


def trace(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="A trace, plain or compressed. - is standard input.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="By default it is detected.")] = None,
    column: Columns = None,
    delimiter: Annotated[str | None, typer.Option(metavar="MARK", help="By default it is detected.")] = None,
    time_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="Such as s, ms or d.")] = None,
    time_format: Annotated[str | None, typer.Option(metavar="LAYOUT", help="Such as '%d/%m/%Y %H:%M'.")] = None,
    size_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="Such as kB, or 512B for sectors.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="HEADING=VALUE", help="Read only such rows. May be repeated.")
    ] = None,
    cell_ids: Annotated[bool, typer.Option("--cell-ids", help="Cells are ids, and do not count from 0.")] = False,
    cut_urls: Annotated[
        str | None, typer.Option(metavar="WAY", help="For URLs that were cut at ?: skip, distinct or keep.")
    ] = None,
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
        reading = {
            "file": ["/dev/stdin" if file == "-" else file for file in files],
            "columns": dict(map(read_column, column or [])),
            "where": _read_where(where or []),
        }
        spelling = {"format": format, "delimiter": delimiter, "time_unit": time_unit, "time_format": time_format}
        meaning = {"size_unit": size_unit, "cell_ids": cell_ids or None, "cut_urls": cut_urls, "sort": sort}
        cut = {"start": start, "duration": duration, "sample": sample, "salt": salt, "requests": requests}
        keys = {key: value for key, value in (reading | spelling | meaning | cut).items() if value is not None}
        try:
            settings = Trace.read(keys, "")
            part, notes = settings.excerpt(read_for([(settings, _DEFAULT_SEED)]), _DEFAULT_SEED)
            replay = Replay(part, settings.size, settings.slice)
        except BadKey as error:
            raise BadInput(f"{_flag(error.key.rpartition('.')[2])}: {_with_flags(error.problem)}") from None
        except BadInput as error:
            raise BadInput(_with_flags(str(error))) from None
        notes += replay.notes
        if anonymise:
            with as_private_as(settings.paths, anonymise):
                _write(anonymise, anonymous_csv(part))
            notes.append(f"{anonymise} is a copy without names or dates. It keeps the sizes and the gaps in time")
        if as_json:
            typer.echo(json.dumps({**describe(part, replay), "notes": notes}, indent=1))
            return
        for name, value in describe(part, replay).items():
            say(f"{name:<15} {'unknown' if value is None else value}")
        for note in notes:
            say(f"note: {note}")


def _read_where(conditions: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in conditions:
        heading, equals, value = condition.partition("=")
        if not equals:
            raise BadInput(f"--where {condition}: expected HEADING=VALUE, such as op=read.")
        where.setdefault(heading, []).append(value)
    return where


def _flag(key: str) -> str:
    return "--column" if key == "columns" else f"--{key.replace('_', '-')}"


def _with_flags(message: str) -> str:
    """Adds its flag beside each key of a scenario that the advice names."""
    keys = "|".join(ReadingOptions.model_fields.keys() - {"extra"})
    return re.sub(
        rf'workload\.({keys})\b(?: = (?:"(\w+)"|true))?',
        lambda key: f"{key[0]} ({_flag(key[1])}{f' {key[2]}' if key[2] else ''})",
        message,
    )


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
