"""The rows of sweep.csv and differences.csv."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from edgebed.experiment.caching.hops import with_named_tiers
from edgebed.results.columns import as_text
from edgebed.results.intervals import Estimate, are_repeats
from edgebed.results.savings import measured_savings
from edgebed.results.schema import dotted
from edgebed.runs.sweep.grid import Point

Figures = Mapping[str, float | str | None]  # by dotted name

COMPARED = (
    "mean_access_delay_ms",
    "access_delay_ms.p95",
    "mean_complete_ms",
    "completion_ms.p95",
    "mean_download_s",
    "hit_ratio",
    "byte_hit_ratio",
    "origin_bytes",
    "backhaul_bytes",
    "fill_bytes",
    "video.mean_startup_s",
    "video.mean_stall_s",
    "video.mean_stalls",
    "video.mean_bitrate_bit_s",
    "video.mean_switches",
)

# The processor time of a scheme is the one figure of the model that differs between two runs.
_LEFT_OUT = ("scheme", "complete", "scheme_cpu_s")
_NEGATIVE_NUMBER = re.compile(r"-[0-9.]+(e[+-]?[0-9]+)?")


class SweepRow(NamedTuple):
    """One run's figures, with its point, seed and scheme."""

    point: Point
    seed: int
    scheme: str
    figures: Figures


class BySeed(dict[int, Figures]):
    """One scheme's figures at one point, by seed."""

    def of(self, metric: str) -> dict[int, float]:
        return {seed: value for seed, figures in self.items() if isinstance(value := figures.get(metric), int | float)}

    @property
    def ignores_seeds(self) -> bool:
        return len(self) > 1 and are_repeats(self.values())

    @property
    def failed(self) -> int:
        """Counts the failed requests over all seeds. A repeat counts once."""
        counts = list(self.of("failed").values())
        return int(sum(counts[:1] if self.ignores_seeds else counts))


def figures_of(run: Mapping[str, Any]) -> Figures:
    """Returns the scalars of an entry of summary.json."""
    kept = {name: value for name, value in run.items() if name not in _LEFT_OUT}
    kept["overloaded_links"] = len(run["overloaded_links"])
    tiers = with_named_tiers([*run.get("named_tiers", ()), *run["served_by"]])
    for by_tier in ("served_by", "delayed_hits"):
        kept[by_tier] = dict.fromkeys(tiers, 0) | run.get(by_tier, {})
    figures = dotted(kept)
    return {
        name: int(figure) if isinstance(figure, bool) else figure
        for name, figure in figures
        if not isinstance(figure, list)
    }


def with_savings(rows: Sequence[SweepRow]) -> list[SweepRow]:
    """Measures each row's savings against the run with no cache at its point and seed, where there is one."""
    no_cache = {(row.point, row.seed): row.figures for row in reversed(rows) if row.figures.get("uses_caches") == 0}
    return [
        row._replace(figures={**row.figures, **measured_savings(row.figures, no_cache.get((row.point, row.seed), {}))})
        for row in rows
    ]


def by_point(rows: Iterable[SweepRow]) -> dict[Point, dict[str, BySeed]]:
    points: dict[Point, dict[str, BySeed]] = {}
    for row in rows:
        points.setdefault(row.point, {}).setdefault(row.scheme, BySeed())[row.seed] = row.figures
    return points


def paired(scheme: BySeed, baseline: BySeed, metric: str) -> list[tuple[float, float]]:
    """Returns both values, for each seed that has both."""
    theirs = baseline.of(metric)
    return [(value, theirs[seed]) for seed, value in scheme.of(metric).items() if seed in theirs]


def sweep_table(keys: Sequence[str], rows: Sequence[SweepRow]) -> Iterator[list[object]]:
    names = _columns(rows)
    yield _cells(*keys, "seed", "scheme", *names)
    for row in rows:
        yield _cells(*row.point, row.seed, row.scheme, *map(row.figures.get, names))


def differences_table(keys: Sequence[str], labels: Sequence[str], rows: Sequence[SweepRow]) -> Iterator[list[object]]:
    """Yields the differences between each scheme and each that comes before it in `labels`."""
    yield _cells(*keys, "scheme", "baseline", "metric", "mean", "ci95", "seeds", "failed")
    for point, schemes in by_point(rows).items():
        for baseline, scheme in combinations(sorted(schemes, key=labels.index), 2):
            both = schemes[scheme], schemes[baseline]
            for metric in COMPARED:
                if gaps := [ours - theirs for ours, theirs in paired(*both, metric)]:
                    rounded = (None if value is None else float(f"{value:.12g}") for value in Estimate.of(gaps))
                    seeds = 1 if all(series.ignores_seeds for series in both) else len(gaps)
                    yield _cells(*point, scheme, baseline, metric, *rounded, seeds, sum(side.failed for side in both))


def _columns(rows: Sequence[SweepRow]) -> list[str]:
    """Returns the columns that have a value somewhere. The parts of one figure stand together."""
    names = dict.fromkeys(name for row in rows for name, value in row.figures.items() if value is not None)
    order = list(dict.fromkeys(name.partition(".")[0] for name in names))
    return sorted(names, key=lambda name: order.index(name.partition(".")[0]))


def _cells(*values: object) -> list[object]:
    return [
        as_text(value) if isinstance(value, str) and not _NEGATIVE_NUMBER.fullmatch(value) else value
        for value in values
    ]
