"""The comparison as a table for a paper, in LaTeX or Markdown."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edgebed.results.report import output, wording
from edgebed.results.report.curves import Series, estimate, failed_in
from edgebed.results.report.findings import about_points
from edgebed.results.report.folders import StoredRow
from edgebed.results.report.metrics import Scale, ShownIn, better_sign, scale_in, shown
from edgebed.results.report.selection import Selection, varied
from edgebed.results.report.sweeps import column, contenders, means_table, seed_groups
from edgebed.results.report.table import Table, TableCell, as_latex, as_markdown

SUFFIXES = (".tex", ".md")


def write_table(selection: Selection, metrics: Sequence[str], path: Path, has_scheme_columns: bool = False) -> None:
    """Writes the table of these metrics, or with none, of those that a sweep's page has."""
    rows, numbers = selection.rows, [row.figures for row in selection.rows]
    for metric in metrics:
        selection.require_metric(metric)
    keys = [key for key in varied(rows) if not key.endswith(".name")]
    scales = {metric: scale_in(metric, numbers) for metric in metrics or shown(ShownIn.MEANS, numbers)}
    series = selection.series(keys)
    table = _by_scheme(series, rows, keys, scales) if has_scheme_columns else means_table(series, rows, keys, scales)
    notes = about_points(contenders(series, rows, keys), f"{len({row.seed for row in rows})} seeds")
    if any("±" in cell.text for row in table.rows for cell in row):
        notes.append("± is half the width of the 95% interval over seeds.")
    if has_scheme_columns:
        notes.append("The best mean of each row is in bold.")
    write = as_latex if path.suffix.lower() == ".tex" else as_markdown
    text = write(replace(table, maths=selection.maths), [*notes, *selection.cautions])
    output.write({path: text.encode(errors="backslashreplace")})


def _by_scheme(series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str], scales: dict[str, Scale]) -> Table:
    """Returns a column for each series, and a row for each point and metric."""
    by_point: dict[tuple[str, ...], dict[str, list[StoredRow]]] = {}
    for point, curve, seeds in seed_groups(series, rows, keys):
        by_point.setdefault(point, {})[curve.label] = seeds
    lines: list[list[TableCell | str]] = []
    for point, by_label in by_point.items():
        runs = [by_label.get(curve.label, []) for curve in series]
        for metric, scale in scales.items():
            lines.append([*point, scale.label, *_with_best_in_bold(runs, metric, scale)])
        if any(map(failed_in, filter(None, runs))):
            lines.append([*point, "failed", *(wording.count(failed_in(seeds) if seeds else None) for seeds in runs)])
    return Table.of_rows([*keys, "", *(curve.label for curve in series)], lines, text_columns=len(keys) + 1)


def _with_best_in_bold(runs: Sequence[Sequence[StoredRow]], metric: str, scale: Scale) -> list[TableCell]:
    measured = ([row for row in seeds if metric in row.figures] for seeds in runs)
    estimates = [estimate(seeds, metric, scale) if seeds else None for seeds in measured]
    sign = better_sign(metric)
    losses = [None if mean is None else sign * mean.mean for mean in estimates]
    known = {loss for loss in losses if loss is not None}
    texts = column(estimates, scale.is_saving)
    return [
        TableCell(text, is_bold=len(known) > 1 and loss == min(known)) for text, loss in zip(texts, losses, strict=True)
    ]
