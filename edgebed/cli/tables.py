"""What the commands print about scenarios and results."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.table import Table

from edgebed.cli.terminal import console, say, warn
from edgebed.common.units import BITS_PER_SECOND
from edgebed.experiment.caching.hops import TIERS, Hop, Lookup, route
from edgebed.results.capacities import by_description
from edgebed.results.caveats import ABOUT_DELAYED, DELAYED, about_method, about_sample, outcomes, warnings_about
from edgebed.results.folder import Folder
from edgebed.results.report import wording
from edgebed.results.report.metrics import Place, columns, link_classes, numbers_of, shown
from edgebed.results.savings import about_missing_saving
from edgebed.topologies.network import Topology

_NARROWEST = 8
_SERVERS = {"self": "the own device", "d2d": "another device", "peer": "a peer"}


def show_pairs(title: str, pairs: Iterable[tuple[str, str]]) -> None:
    say(title, "bold")
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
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


def show_results(folder: Folder) -> None:
    runs = folder.summary["runs"]
    if runs:
        _show_comparison(runs)
    if bound := folder.summary["bound"]:
        spans = {"expected_ms": "in the long run", "hindsight_ms": "on these requests in hindsight"}
        if known := [f"{bound[key]:.1f} ms {span}" for key, span in spans.items() if bound[key] is not None]:
            say(f"Bound: no fixed placement beats {', or '.join(known)}.")
    for run in runs:
        for warning in warnings_about(run):
            warn(warning)
    say(f"{'Results' if folder.summary['complete'] else 'Incomplete results'} are in {folder.path}")


def _show_comparison(runs: Sequence[dict[str, Any]]) -> None:
    counts = [outcomes(run["served_by"], run["delayed_hits"], run["failed"]) for run in runs]
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), show_edge=False)
    table.add_column("scheme", overflow="fold")
    has_videos = any(run["mean_download_s"] is not None for run in runs)
    shares = [name for name in (*TIERS, DELAYED, "failed") if any(by_name.get(name) for by_name in counts)]
    for heading in (*(["download s"] if has_videos else []), "mean ms", "p95 ms", *shares, "from origin"):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("fidelity", overflow="fold")
    for run, by_name in zip(runs, counts, strict=True):
        requests = run["requests"]
        table.add_row(
            run["scheme"] + ("" if run["complete"] else " (incomplete)"),
            *([_tenths(run["mean_download_s"])] if has_videos else []),
            _tenths(run["mean_access_delay_ms"]),
            _tenths(run["access_delay_ms"]["p95"]),
            *(f"{by_name.get(share, 0) / requests:.1%}" if requests else "-" for share in shares),
            wording.size(run["origin_bytes"]),
            run["fidelity"]["verdict"] if run["fidelity"] else "modelled",
        )
    say()
    console().print(table)
    say()
    if DELAYED in shares:
        say(ABOUT_DELAYED + "\n")
    _show_savings(runs)
    _show_video([run for run in runs if run.get("video")])
    if runs[0]["sample"]:
        say(about_sample(runs[0]["sample"]))
    for line in by_description((run["scheme"], run["caches"]) for run in runs):
        say(line)
    for run in runs:
        if (radio := run["radio"]) and radio["mean_rate_bit_s"]:
            mean, geometric = (
                BITS_PER_SECOND.brief(radio[f"{kind}_rate_bit_s"]) for kind in ("mean", "geometric_mean")
            )
            say(f"{run['scheme']}: users' mean rate is {mean}, and its geometric mean {geometric}.")
    say(about_method(runs[0]))
    shares_of: dict[str, list[str]] = {}
    for run in runs:
        if (fidelity := run["fidelity"]) and fidelity["first_byte_share"] is not None:
            first, complete = fidelity["first_byte_share"], fidelity["complete_share"]
            text = f"{first:.1%} of the mean first byte, and {complete:.1%} of the mean completion"
            shares_of.setdefault(text, []).append(run["scheme"])
    for text, schemes in shares_of.items():
        say(f"{', '.join(schemes)}: the testbed's share was {text}.")


def _show_savings(runs: Sequence[dict[str, Any]]) -> None:
    labels, numbers = [run["scheme"] for run in runs], list(map(numbers_of, runs))
    completion = [key for key in shown(Place.EXTRAS, numbers) if "complet" in key]
    show_columns([("scheme", labels), *columns([*completion, *shown(Place.SAVINGS, numbers)], numbers).items()])
    if advice := about_missing_saving(numbers):
        say(advice)
    if classes := link_classes(numbers):
        say(f"Bytes on the links, with peak and p95 Mbit/s in windows of {runs[0]['link_window_s']:g} s:")
        loads = {name: [_load(run["link_classes"][key]) for run in runs] for key, name in classes.items()}
        show_columns([("scheme", labels), *loads.items()])


def _load(figures: dict[str, Any]) -> str:
    if figures["bytes"] is None:
        return wording.NOTHING
    if figures["peak_bit_s"] is None:
        return wording.size(figures["bytes"])
    peak, p95 = (float(f"{figures[name] / 1e6:.3g}") for name in ("peak_bit_s", "p95_bit_s"))
    return f"{wording.size(figures['bytes'])} ({peak:g}, {p95:g})"


def show_columns(by_heading: Sequence[tuple[str, list[str]]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), show_edge=False)
    for place, (heading, cells) in enumerate(by_heading):
        wrapped = textwrap.fill(heading, max(_NARROWEST, *map(len, cells)), break_long_words=False)
        table.add_column(wrapped, justify="right" if place else "left", overflow="fold")
    for row in zip(*(cells for _, cells in by_heading), strict=True):
        table.add_row(*row)
    console().print(table)
    say()


def _show_video(runs: Sequence[dict[str, Any]]) -> None:
    if not runs:
        return
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), show_edge=False)
    table.add_column("per viewing", overflow="fold")
    for heading in ("start-up s", "stalls", "stall s", "Mbit/s", "switches"):
        table.add_column(heading, justify="right", overflow="fold")
    units = {"mean_startup_s": 1, "mean_stalls": 1, "mean_stall_s": 1, "mean_bitrate_bit_s": 1e6, "mean_switches": 1}
    for run in runs:
        video = run["video"]
        table.add_row(
            run["scheme"],
            *("-" if video[name] is None else f"{video[name] / unit:.2f}" for name, unit in units.items()),
        )
    console().print(table)
    say()


def _tenths(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def tier_times(topology: Topology) -> list[tuple[str, str]]:
    """The least and the most that a first byte takes from each tier."""
    times: dict[str, list[float]] = {}
    # A sample of a large network: all pairs of its cells would take minutes.
    sample = range(0, len(topology.cells), 1 + len(topology.cells) // 100)
    left_out = set(topology.first_caches).difference(topology.first_caches[cell] for cell in sample)
    for cell in sample:
        first = topology.first_caches[cell]
        for server in {first, *topology.reachable(first)} - left_out:
            fetched = () if server == first else (Hop(first, Lookup.FETCH),)
            way = route(topology, cell, fetched if server == topology.origin else (*fetched, Hop(server, Lookup.HIT)))
            times.setdefault(way.tier, []).append(way.expected_ms)
    return [
        (_SERVERS.get(tier, f"the {tier}"), _span(min(times[tier]), max(times[tier])))
        for tier in TIERS
        if tier in times
    ]


def _span(least: float, most: float) -> str:
    return f"{least:g} ms" if f"{least:g}" == f"{most:g}" else f"{least:g} to {most:g} ms"
