"""What the commands print about scenarios and results."""

import textwrap
from collections.abc import Iterable
from typing import Any

import rich.table
from rich import box

from edgebed.cli.terminal import console, say, warn
from edgebed.common.printable import printable
from edgebed.experiment.caching.hops import Hop, Lookup, route, with_named_tiers
from edgebed.results.capacities import by_description
from edgebed.results.caveats import about_bound, about_method, about_sample, warnings_about
from edgebed.results.folder import Folder
from edgebed.results.report import run_tables
from edgebed.results.report.table import Table, TableCell
from edgebed.results.savings import about_missing_saving
from edgebed.results.schema import Bound
from edgebed.topologies.network import Topology

_NARROWEST = 8
_SERVERS = {"self": "the own device", "d2d": "another device", "peer": "a peer"}


def show_pairs(title: str, pairs: Iterable[tuple[str, str]]) -> None:
    say(title, "bold")
    table = rich.table.Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    for pair in pairs:
        table.add_row(*pair)
    console().print(table)


def show_claims(claims: Iterable[dict[str, Any]]) -> None:
    for claim in claims:
        say(f"{claim['verdict']:<17}  {claim['paper']}, {claim['where']}: {claim['claim']}", "bold")
        published = f" Published: {claim['published']}." if claim["published"] else ""
        say(f"{'':<17}  " + (f"Measured: {claim['measured']}.{published}" if claim["measured"] else claim["test"]))
        if claim["popularity"]:
            fitted = f" Fitted: {claim['fitted']}." if claim["fitted"] else ""
            say(f"{'':<17}  Popularity was {claim['popularity']}.{fitted}", "yellow" if fitted else None)


def show_results(folder: Folder, in_detail: bool = False) -> None:
    """Prints one table and the line of method. `in_detail` adds the savings, the links, the caches and the bound."""
    summary = folder.summary
    if summary.runs:
        named = [(TableCell(run.scheme), run) for run in summary.runs]
        say()
        show_table(run_tables.overview(named))
        if in_detail:
            _show_details(named, summary.bound)
        if summary.runs[0].sample:
            say(about_sample(summary.runs[0].sample))
        say(about_method(summary.runs[0].stored()))
    for run in summary.runs:
        for warning in warnings_about(run, run.scheme):
            warn(warning)
    say(f"{'Results' if summary.complete else 'Incomplete results'} are in {folder.path}")


def _show_details(named: run_tables.Named, bound: Bound | None) -> None:
    runs = [run for _, run in named]
    for make in (run_tables.video, run_tables.savings, run_tables.links, run_tables.fidelity):
        show_table(make(named))
    notes = [f"Rates are means over windows of {runs[0].link_window_s:g} s."]
    notes += by_description((run.scheme, run.caches) for run in runs)
    for note in filter(None, [*notes, about_missing_saving(run.numbers for run in runs), about_bound(bound)]):
        say(note)


def show_table(table: Table) -> None:
    """Prints a table, unless it has no rows. Long headings wrap, so that it fits a terminal."""
    if not table.rows:
        return
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), show_edge=False)
    texts = [[printable(cell.text) for cell in row] for row in table.rows]
    for place, heading in enumerate(table.headings):
        width = max(_NARROWEST, *(len(row[place]) for row in texts))
        wrapped = textwrap.fill(printable(heading), width, break_long_words=False, break_on_hyphens=False)
        drawn.add_column(wrapped, justify="left" if place < table.text_columns else "right", overflow="fold")
    for row in texts:
        drawn.add_row(*row)
    console().print(drawn)
    say()


def tier_times(topology: Topology) -> list[tuple[str, str]]:
    """Returns the least and the most that a first byte takes from each tier."""
    times: dict[str, list[float]] = {}
    # A sample of a large network: all pairs of its cells would take minutes.
    sample = range(0, len(topology.cells), 1 + len(topology.cells) // 100)
    left_out = set(topology.first_caches).difference(topology.first_caches[cell] for cell in sample)
    for cell in sample:
        first = topology.first_caches[cell]
        for server in {first, *topology.reachable(first)} - left_out:
            fetched = () if server == first else (Hop(first, Lookup.FETCH),)
            taken = route(topology, cell, fetched if server == topology.origin else (*fetched, Hop(server, Lookup.HIT)))
            times.setdefault(taken.tier, []).append(taken.expected_ms)
    return [
        (_SERVERS.get(tier, f"the {tier}"), _span(min(times[tier]), max(times[tier])))
        for tier in with_named_tiers(topology.core_tiers)
        if tier in times
    ]


def _span(least: float, most: float) -> str:
    return f"{least:g} ms" if f"{least:g}" == f"{most:g}" else f"{least:g} to {most:g} ms"
