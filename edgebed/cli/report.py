"""`edgebed report`."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgebed.cli.terminal import exit_statuses, say, warn
from edgebed.common.errors import BadInput
from edgebed.results.privacy import as_private_as

if TYPE_CHECKING:
    from edgebed.results.report.plots import Plot
    from edgebed.results.report.selection import Selection

_PAGES = (".html", ".htm")
_LEAST_INCHES, _MOST_INCHES = 1, 30


def _option(metavar: str, about: str, *name: str) -> Any:
    return typer.Option(*name, metavar=metavar, help=about)


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="From run, sweep, size or reproduce.")],
    out: Annotated[Path | None, _option("FILE", "A page, a .pdf or .png figure, or a .tex or .md table.")] = None,
    title: Annotated[str | None, _option("TEXT", "The page's title.")] = None,
    x: Annotated[str | None, _option("KEY", "Draw against this scenario key, or this metric.", "--x")] = None,
    y: Annotated[list[str] | None, _option("METRIC", "Such as hit_ratio. A table takes several.", "--y")] = None,
    bars: Annotated[bool, typer.Option("--bars", help="Draw bars, with or without --x.")] = False,
    distribution: Annotated[str | None, _option("COLUMN", "Draw that of first_byte_ms or complete_ms.")] = None,
    over_time: Annotated[bool, typer.Option("--over-time", help="Draw --y, or regret, against time.")] = False,
    panel: Annotated[str | None, _option("KEY", "Draw a panel for each value of this key.")] = None,
    where: Annotated[list[str] | None, _option("KEY=VALUE", "Keep only these runs. May be repeated.")] = None,
    name: Annotated[list[str] | None, _option("OLD=NEW", "Rename a scheme or series. May be repeated.")] = None,
    x_label: Annotated[str | None, _option("TEXT", "The name of the x axis.")] = None,
    y_label: Annotated[str | None, _option("TEXT", "The name of the y axis.")] = None,
    log: Annotated[str | None, _option("x|y|xy", "Make these axes logarithmic.")] = None,
    x_limits: Annotated[str | None, _option("LOW,HIGH", "In the axis's unit. Either may be left out.")] = None,
    y_limits: Annotated[str | None, _option("LOW,HIGH", "Likewise.")] = None,
    size: Annotated[str | None, _option("WxH", "The figure's size in inches, such as 7x3.")] = None,
    scheme_columns: Annotated[
        bool, typer.Option("--scheme-columns", help="In a table, with the best in bold.")
    ] = False,
    maths: Annotated[bool, typer.Option("--maths", help="Set $…$ as maths in --name and the labels.")] = False,
) -> None:
    """Write a page of results, or a figure or a table for a paper."""
    home, suffix = folders[0] if len(folders) == 1 else Path(), out.suffix.lower() if out else ""
    with exit_statuses(), as_private_as(folders, out or home):
        from edgebed.results.report import figure, page, paper_table  # matplotlib takes a second to import
        from edgebed.results.report.selection import Selection

        is_drawn = any((x, bars, distribution, over_time, panel, x_label, y_label, log, x_limits, y_limits, size))
        is_table = suffix in paper_table.SUFFIXES and not is_drawn
        if scheme_columns and not is_table:
            raise BadInput("--scheme-columns is for a table. Add --out FILE.tex, and leave out a figure's flags.")
        if not (is_drawn or is_table or y or where or name or maths):
            if out and suffix not in _PAGES:
                raise BadInput(f"--out {out}: name a .html file, or .tex or .md for a table. A figure needs --y.")
            say(f"The report is {page.write_report(folders, out, title)}")
            return
        if title is not None:
            raise BadInput("--title is for a page. Give a figure or a table its caption where you use it.")
        if out and not is_table and suffix not in figure.SUFFIXES:
            raise BadInput(f"--out {out}: name a .pdf file or a .png file for the figure.")
        selection = Selection.read(
            folders, _pairs("--where", where, "topology.t2=80ms"), _pairs("--name", name, "cch=CCH")
        )
        if maths:
            labels = filter(None, (*selection.names.values(), x_label, y_label))
            selection = replace(selection, maths=[label for label in labels if "$" in label])
        if out and is_table:
            paper_table.write_table(selection, y or [], out, scheme_columns)
            said, cautions = f"The table is {out}", selection.cautions
        else:
            if log not in (None, "x", "y", "xy"):
                raise BadInput(f"--log {log}: expected x, y or xy.")
            x_axis, y_axis = (
                figure.AxisOptions(label, axis in (log or ""), _limits(axis, limits, axis in (log or "")))
                for axis, label, limits in (("x", x_label, x_limits), ("y", y_label, y_limits))
            )
            layout = figure.FigureLayout(x_axis, y_axis, panel, _inches(size) if size else None)
            plot = _plot(selection, x, y or [], bars, distribution, over_time)
            path, cautions = figure.write_figure(selection, plot, layout, home, out)
            said = f"The figure is {path}, and its data {path.with_suffix('.csv')}"
        for caution in cautions:
            warn(caution)
        say(said)


def _plot(
    selection: "Selection", x: str | None, y: list[str], bars: bool, distribution: str | None, over_time: bool
) -> "Plot":
    from edgebed.results.report import plots

    if distribution:
        if x or y or bars or over_time:
            raise BadInput("--distribution has axes of its own. Remove --x, --y, --bars and --over-time.")
        return plots.Distribution(distribution)
    if len(y) > 1:
        raise BadInput("a figure takes one --y. Draw one for each, or write a table with --out FILE.tex.")
    if over_time:
        if x or bars or not y:
            raise BadInput("--over-time takes one --y, such as hit_ratio or regret, and neither --x nor --bars.")
        return plots.OverTime(y[0])
    if not y or not (x or bars):
        raise BadInput("a figure needs both --x and --y, such as --x caches.edge --y hit_ratio, or --bars and --y.")
    return (plots.Bars if bars else plots.Against if x in selection.metrics else plots.Lines)(x or "", y[0])


def _pairs(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or []:
        # A series' name has " = " in it.
        key, *value = (
            part.strip() for part in re.split(r"(?<! )=|=(?! )" if flag == "--name" else "=", text, maxsplit=1)
        )
        if not value or key in pairs:
            raise BadInput(f"{flag} {text}: expected KEY=VALUE, such as {example}, and each key once.")
        pairs[key] = value[0]
    return pairs


def _limits(axis: str, text: str | None, is_log: bool) -> tuple[float | None, float | None]:
    with suppress(ValueError):
        low, high = (float(part) if part.strip() else None for part in (text or ",").split(","))
        given = [limit for limit in (low, high) if limit is not None]
        if given == sorted(set(given)) and all(math.isfinite(limit) and (limit > 0 or not is_log) for limit in given):
            return low, high
    above = ", above zero on a logarithmic axis" if is_log else ""
    raise BadInput(f"--{axis}-limits {text}: expected two rising numbers in the axis's unit{above}, such as 1,100.")


def _inches(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        width, height = map(float, re.split("[x×,]", text.lower().removesuffix("in")))
        if all(_LEAST_INCHES <= side <= _MOST_INCHES for side in (width, height)):
            return width, height
    raise BadInput(f"--size {text}: expected inches from {_LEAST_INCHES} to {_MOST_INCHES}, such as 7x3.")
