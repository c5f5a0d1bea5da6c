"""The tables that compare runs. The terminal and the page both draw them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from edgebed.experiment.caching.hops import with_named_tiers
from edgebed.results.cells import slowest_first
from edgebed.results.report import wording
from edgebed.results.report.metrics import ShownIn, columns, headline, link_classes, shown
from edgebed.results.report.table import Table, TableCell
from edgebed.results.schema import RunSummary
from edgebed.results.served import ratio

Named = Sequence[tuple[TableCell, RunSummary]]  # each run, after the cell that names it
_Column = tuple[str, Sequence[TableCell | str]]

DELAYED, FAILED = "delayed", "failed"
MOST_CELLS = 30

_VIDEO = ("video.mean_startup_s", "video.mean_stalls", "video.mean_stall_s", "video.mean_bitrate_bit_s")


def outcomes(run: RunSummary) -> dict[str, int]:
    """Counts the requests by who served them, with delayed hits and failures apart from the tiers."""
    delayed = run.delayed_hits or {}
    counts = {tier: run.served_by.get(tier, 0) - delayed.get(tier, 0) for tier in with_named_tiers(run.served_by)}
    return counts | {DELAYED: sum(delayed.values()), FAILED: run.failed}


def outcome_names(runs: Iterable[RunSummary]) -> list[str]:
    """Returns the outcomes that some request of these runs had, in the order of their columns."""
    counts = [outcomes(run) for run in runs]
    tiers = with_named_tiers(name for row in counts for name in row if name not in (DELAYED, FAILED))
    return [name for name in (*tiers, DELAYED, FAILED) if any(row.get(name) for row in counts)]


def overview(named: Named) -> Table:
    """Returns the terminal's one table. It opens with the figure that the schemes are ranked by."""
    numbers = [run.numbers for _, run in named]
    lead = headline(numbers)
    if lead.startswith("video."):
        figures = _metrics(named, dict.fromkeys([lead, *_VIDEO, "hit_ratio"]))
        figures += _metrics(named, {"joined_share"}.intersection(shown(ShownIn.EXTRAS, numbers)))
    else:
        times = {"mean ms": "mean_access_delay_ms", "p95 ms": "access_delay_ms.p95"}
        if lead == "mean_complete_ms":
            times = {"complete ms": lead, "p95 ms": "completion_ms.p95", "first byte ms": "mean_access_delay_ms"}
        elif lead == "mean_download_s":
            times = {"download s": lead} | times
        figures = [(heading, [wording.tenths(run.get(key)) for run in numbers]) for heading, key in times.items()]
        figures += _metrics(named, {"radio.mean_rate_bit_s"}.intersection(shown(ShownIn.EXTRAS, numbers)))
        figures += _shares(named)
    return Table.of_columns([_names(named), *figures, *_metrics(named, ["origin_bytes"]), _verdicts(named)])


def comparison(named: Named) -> Table:
    """Returns the page's first table. The figure that the schemes are ranked by comes first, with bars."""
    numbers = [run.numbers for _, run in named]
    lead = headline(numbers)
    ((heading, texts),) = columns([lead], numbers).items()
    longest = max(run.get(lead, 0) for run in numbers) or 1
    bars = [
        TableCell(text, is_bold=True, bar=run.get(lead, 0) / longest) for text, run in zip(texts, numbers, strict=True)
    ]
    percentiles = "completion_ms" if lead == "mean_complete_ms" else "access_delay_ms"
    others = [f"{percentiles}.p{rank}" for rank in (50, 95, 99)]
    if lead.startswith("video."):
        others = list(_VIDEO)
    others += ["mean_access_delay_ms", "hit_ratio", "origin_bytes", *shown(ShownIn.EXTRAS, numbers)]
    figures = _metrics(named, [key for key in dict.fromkeys(others) if key != lead])
    return Table.of_columns([_names(named), (heading, bars), *figures, _verdicts(named)])


def served(named: Named) -> Table:
    return Table.of_columns([_names(named), *_shares(named)])


def savings(named: Named) -> Table:
    return Table.of_columns(
        [_names(named), *_metrics(named, shown(ShownIn.SAVINGS, [run.numbers for _, run in named]))]
    )


def links(named: Named) -> Table:
    rows: list[list[TableCell | str]] = []
    for key, words in link_classes([run.numbers for _, run in named]).items():
        for name, run in named:
            if link := run.link_classes.get(key):
                rates = wording.rate(link.peak_bit_s), wording.rate(link.p95_bit_s)
                rows.append([words, name, wording.size(link.bytes), wording.saving(link.saving), *rates])
    return Table.of_rows(["links", "scheme", "bytes", "saved", "peak", "p95"], rows, text_columns=2)


def cells(named: Named) -> Table:
    """Lists each run's slowest cells."""
    rows: list[list[TableCell | str]] = []
    for name, run in named:
        for cell in slowest_first(run.cells)[:MOST_CELLS]:
            counts = str(cell.cell), wording.count(cell.requests), wording.percent(cell.hit_ratio)
            rows.append([name, *counts, wording.number(cell.mean_access_delay_ms), wording.saving(cell.delay_saving)])
    return Table.of_rows(["scheme", "cell", "requests", "hit ratio", "mean delay (ms)", "delay saved"], rows)


def groups(named: Named) -> Table:
    """Lists the figures by the kind of the user's station. It has no rows where all stations are of one kind."""
    rows: list[list[TableCell | str]] = []
    for name, run in named:
        for kind, group in run.by_group.items():
            ratios = wording.percent(group.edge_ratio), wording.percent(group.hit_ratio)
            rows.append(
                [name, kind, wording.count(group.requests), *ratios, wording.number(group.mean_access_delay_ms)]
            )
    headings = ["scheme", "station", "requests", "served by it", "hit ratio", "mean delay (ms)"]
    return Table.of_rows(headings, rows if len(rows) > len(named) else [], text_columns=2)


def video(named: Named) -> Table:
    watched = [(name, run) for name, run in named if run.video]
    keys = ["video.viewings", "video.stalled_share", *_VIDEO, "video.mean_switches"]
    if any(run.video and run.video.lost_segments for _, run in watched):
        keys.append("video.lost_segments")
    return Table.of_columns([_names(watched), *_metrics(watched, keys)])


def fidelity(named: Named) -> Table:
    rows: list[list[TableCell | str]] = []
    for name, run in named:
        if judged := run.fidelity:
            shares = judged.first_byte_share, judged.complete_share
            times = judged.median_error_ms, judged.p99_error_ms, judged.p99_client_late_ms, judged.p99_link_late_ms
            figures = *map(wording.percent, shares), *map(wording.number, times), wording.count(judged.dropped_packets)
            rows.append([name, TableCell(judged.verdict, is_verdict=True), *figures])
    headings = ["scheme", "verdict", "testbed's share of first byte", "of completion"]
    headings += ["testbed's median (ms)", "testbed's p99 (ms)", "client late, p99 (ms)", "links late, p99 (ms)"]
    return Table.of_rows([*headings, "packets dropped"], rows, text_columns=2)


def _names(named: Named) -> _Column:
    return "scheme", [name if run.complete else replace(name, text=f"{name.text} (incomplete)") for name, run in named]


def _metrics(named: Named, keys: Iterable[str]) -> list[_Column]:
    return list(columns(keys, [run.numbers for _, run in named]).items())


def _shares(named: Named) -> list[_Column]:
    counts = [outcomes(run) for _, run in named]
    return [
        (name, [wording.percent(ratio(row.get(name, 0), sum(row.values()))) for row in counts])
        for name in outcome_names(run for _, run in named)
    ]


def _verdicts(named: Named) -> _Column:
    return "fidelity", [
        TableCell(run.fidelity.verdict if run.fidelity else "modelled", is_verdict=True) for _, run in named
    ]
