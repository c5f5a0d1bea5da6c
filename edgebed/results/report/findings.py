"""The sentences that open a page: which scheme won, by how much, how sure that is, and on what."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from edgebed.results.caveats import about_sample
from edgebed.results.intervals import Estimate
from edgebed.results.report import wording
from edgebed.results.report.metrics import FEW_STALLS, Scale, better_sign, headline, scale_in, stall_count
from edgebed.results.schema import Figures

_MOST_NAMED = 4


class Finding(NamedTuple):
    """The sentences that answer a page's question, and those that say what the answer rests on."""

    answer: list[str]  # the first sentence stands alone
    basis: list[str]  # the data, and what was assumed or left out


class Contender(NamedTuple):
    """A scheme in a ranking, with its figures and the samples of the one that decides."""

    label: str
    figures: Figures  # means
    samples: Mapping[Any, float]  # the ranked metric's values, by seed or by batch of requests


class Ranking(NamedTuple):
    """The best scheme, those that tie with it, and the best of the rest."""

    best: Contender
    tied: list[Contender]  # whose difference from the best lies inside its interval
    second: Contender | None  # the nearest of the others


def gap(best: Contender, other: Contender) -> Estimate | None:
    """Returns the mean difference between two schemes. It is paired, as both met the same requests."""
    gaps = [value - best.samples[key] for key, value in other.samples.items() if key in best.samples]
    return Estimate.of(gaps) if gaps else None


def rank(contenders: Sequence[Contender], metric: str, sign: int = 1) -> Ranking:
    """Ranks the schemes by a metric. The lowest wins, or with a sign of -1 the highest."""
    best, *others = sorted(contenders, key=lambda contender: sign * contender.figures[metric])

    def is_tied(other: Contender) -> bool:
        difference = gap(best, other)
        return other.figures[metric] == best.figures[metric] or bool(
            difference and abs(difference.mean) <= (difference.ci95 or -1)
        )

    tied = list(filter(is_tied, others))
    return Ranking(best, tied, next((contender for contender in others if contender not in tied), None))


def _eligible(contenders: Sequence[Contender], metric: str) -> list[Contender]:
    """Returns those that may win. Failing requests lowers a mean delay, and stalling buys a higher bit rate."""
    measured = [contender for contender in contenders if metric in contender.figures]
    if metric == "video.mean_bitrate_bit_s":
        return [contender for contender in measured if stall_count(contender.figures) < FEW_STALLS] or measured
    if metric == "video.mean_stall_s":  # it counts a failed segment as stalled time
        return measured
    fewest = min((contender.figures.get("failed", 0) for contender in measured), default=0)
    return [contender for contender in measured if contender.figures.get("failed", 0) == fewest]


def about_ranking(contenders: Sequence[Contender], metric: str, over: str) -> list[str]:
    """Says who wins, by how much, and what that saves. `over` says what the samples are."""
    eligible = _eligible(contenders, metric)
    if not eligible:
        return []
    best, tied, second = rank(eligible, metric, better_sign(metric))
    scale = scale_in(metric, [contender.figures for contender in eligible])
    value, (top, _) = amount(best.figures[metric], scale), _words_for(metric)
    if tied:
        names = listed([best.label, *(contender.label for contender in tied)])
        said = [f"{names} tie for the {top} {scale.name}, about {value}.", about_gap(best, tied[0], scale, over)]
        if second:
            said.append(f"{best.label} is {_margin(best, second, metric)}.")
    elif second:
        said = [f"{best.label} has the {top} {scale.name}: {value}, {_margin(best, second, metric)}."]
        said.append(about_gap(best, second, scale, over))
    else:
        said = [f"With {best.label}, the {scale.name} is {value}."]
    return [
        *said,
        *_about_losses(contenders, eligible, metric),
        *about_savings(best, metric),
        *_about_bytes(best, eligible),
    ]


def _words_for(metric: str) -> tuple[str, str]:
    return ("lowest", "below") if better_sign(metric) > 0 else ("highest", "above")


def _margin(best: Contender, other: Contender, metric: str) -> str:
    return f"{_lead(best, other, metric):.1%} {_words_for(metric)[1]} {other.label}"


def _about_losses(contenders: Sequence[Contender], eligible: Sequence[Contender], metric: str) -> Iterator[str]:
    """Tells of stalls and failed requests, and of the schemes that they kept out of the ranking."""
    is_video = metric.startswith("video.")
    if is_video:
        counts = [f"{stall_count(contender.figures):,} with {contender.label}" for contender in contenders]
        yield f"The stalls in all were {listed(counts)}."
    elif failed := [contender.label for contender in contenders if contender.figures.get("failed")]:
        yield f"Delays leave out the requests that failed with {listed(failed)}."
    if left_out := [other.label for other in contenders if metric in other.figures and other not in eligible]:
        reason = "stalling often" if is_video else "failing more requests"
        yield f"The ranking leaves out {listed(left_out)}, for {reason}."


def about_gap(best: Contender, other: Contender, scale: Scale, over: str) -> str:
    difference = gap(best, other)
    if difference and difference.ci95:
        tie = ", which includes zero" if abs(difference.mean) <= difference.ci95 else ""
        size = with_interval(difference._replace(mean=abs(difference.mean)), scale)
        return f"The gap to {other.label} is {size}, by a 95% interval over {over}{tie}."
    if difference and len(best.samples) > 1:
        return f"The gap to {other.label} is the same in all {over}, so it has no interval."
    return "The gap has no interval, which a sweep with --seeds 5 would give."


def about_savings(contender: Contender, metric: str = "") -> Iterator[str]:
    """Says what a scheme saves against no cache. `metric` is the figure that it was ranked by."""
    subjects = {"saving.completion": "completion time"} if metric == "mean_complete_ms" else {}
    subjects |= {"saving.delay": "access delay", "saving.origin_bytes": "bytes from the origin"}
    subjects["link_classes.station_to_core.saving"] = "bytes between the stations and the core"
    shares = {subject: contender.figures[key] for key, subject in subjects.items() if key in contender.figures}
    saved = [f"{share:.1%} of the {subject}" for subject, share in shares.items() if share >= 0]
    costs = [f"{-share:.1%} more {subject}" for subject, share in shares.items() if share < 0]
    if parts := [f"{verb} {listed(amounts)}" for verb, amounts in (("saves", saved), ("costs", costs)) if amounts]:
        yield f"Against no cache, {contender.label} {', but '.join(parts)}."


def _about_bytes(best: Contender, contenders: Sequence[Contender]) -> Iterator[str]:
    if all("origin_bytes" in contender.figures for contender in contenders):
        least = min(contenders, key=lambda contender: contender.figures["origin_bytes"])
        if least.figures["origin_bytes"] < 0.99 * best.figures["origin_bytes"]:
            yield f"{least.label} takes {_lead(least, best, 'origin_bytes'):.1%} fewer bytes from the origin."


def about_points(points: Sequence[Sequence[Contender]], over: str) -> list[str]:
    """Says who wins a sweep, given the contenders at each of its points."""
    figures = [contender.figures for point in points for contender in point]
    metric = headline(figures)
    scale, (top, beyond) = scale_in(metric, figures), _words_for(metric)
    points = [point for point in points if _eligible(point, metric)]
    if len(points) < 2:
        return about_ranking(points[0], metric, over) if points else []
    values = [run[metric] for run in figures if metric in run]
    span = f"The {scale.name} runs from {amount(min(values), scale)} to {amount(max(values), scale)}."
    rankings = [rank(_eligible(point, metric), metric, better_sign(metric)) for point in points if len(point) > 1]
    if not rankings:
        return [span]
    wins = Counter(best.label for best, tied, _ in rankings if not tied)
    said = []
    for label, count in wins.most_common(_MOST_NAMED):
        leads = [
            _lead(best, second, metric)
            for best, tied, second in rankings
            if best.label == label and second and not tied
        ]
        ends = dict.fromkeys(f"{lead:.1%}" for lead in (min(leads), max(leads))) if leads else ()
        margin = f", {' to '.join(ends)} {beyond} the next scheme" if leads else ""
        said.append(f"{label} has the {top} {scale.name} at {count} of {len(rankings)} points{margin}.")
    if not wins:
        ((label, count),) = Counter(ranking.best.label for ranking in rankings).most_common(1)
        said.append(
            f"No scheme clearly wins, though none beats {label}'s {scale.name} at {count} of {len(rankings)} points."
        )
    if ties := Counter(listed(sorted(winner.label for winner in (best, *tied))) for best, tied, _ in rankings if tied):
        among = f"{next(iter(ties))} tie" if len(ties) == 1 else "the best schemes tie"
        said.append(f"At {ties.total()} of {len(rankings)} points, {among} in {scale.name}.")
    if any(len(set(contender.samples.values())) > 1 for point in points for contender in point):
        return [*said, f"A gap inside its 95% interval over {over} counts as a tie.", span]
    return [*said, "The gaps have no interval, which takes seeds that differ.", span]


def about_fidelity(runs: Sequence[tuple[str, str, Figures]]) -> Iterator[str]:
    """Describes the verdict on these emulated runs. Each has its label, its verdict and its figures."""
    doubted = [(label, verdict) for label, verdict, _ in runs if verdict != "faithful"]
    for verdict in dict.fromkeys(verdict for _, verdict in doubted):
        labels = list(dict.fromkeys(label for label, its_verdict in doubted if its_verdict == verdict))
        yield f"Do not rely on the delays of {listed(labels)}: the verdict is {verdict}."
    if runs and not doubted:
        keys = "fidelity.first_byte_share", "fidelity.complete_share"
        shares = [figures[key] for _, _, figures in runs for key in keys if key in figures]
        added = f": the testbed added at most {max(shares):.1%} to a mean delay" if shares else ""
        yield f"The verdict is faithful{added}."


def basis(settings: Mapping[str, str], runs: Sequence[Figures], method: str = "") -> list[str]:
    """Says what the runs rest on. In `settings`, a key that differs between them has the value "varied"."""
    get = settings.get
    how = {"emulate": "Emulated with real HTTP transfers", "model": "Modelled"}.get(get("run.engine", ""), "Run")
    source = get("workload.file") or get("workload.folder")
    data = PurePath(source).name if source else f"a {get('workload.kind', 'varied')} workload"
    kind = get("topology.kind", "varied")
    unnamed = "the scenario's network" if kind == "file" else f"a {kind} network"
    network = PurePath(get("topology.file", "")).name or unnamed
    count = get("topology.cells")
    cells = f" with {count} {'cell' if count == '1' else 'cells'}" if count else ""
    requests = max((figures.get("requests", 0) for figures in runs), default=0)
    what = f"{wording.count(requests)} requests of {data}, on {network}{cells}."
    said = [what, method] if method else [f"{how}: {what}"]
    if kind == "file" and get("topology.t0", "varied") != "varied":  # a list of links does not show it
        said.append(f"The round trip from a user to its station is {get('topology.t0')}.")
    if get("run.pace") == "sequential":
        said.append("Each request ends before the next begins, so none queues.")
    if kind in ("tree", "mesh", "multitier") and not any(
        key.startswith("topology.") and key.endswith(("rate", "trace_file", "stay")) for key in settings
    ):
        said.append("Links have no rate limit.")
    if get("workload.popularity") == "known":
        said.append("Schemes knew each object's popularity in advance.")
    if placed := max((figures.get("placed_bytes", 0) for figures in runs), default=0):
        said.append(f"Caches began with up to {wording.size(placed)}, which the origin's bytes leave out.")
    elif any("placed_bytes" in figures for figures in runs):
        said.append("Caches began empty.")
    said += map(about_sample, sorted({figures["sample"] for figures in runs if "sample" in figures}))
    if skipped := max((run.get("skipped", 0) for run in runs), default=0):
        said.append(f"Left out: {wording.count(skipped)} of the file's entries.")
    return said


def amount(value: float, scale: Scale) -> str:
    return scale.with_unit(wording.number(value / scale.size))


def with_interval(estimate: Estimate, scale: Scale) -> str:
    scaled = estimate.over(scale.size)
    if scaled.ci95 is None:
        return amount(estimate.mean, scale)
    return scale.with_unit(scaled.written(wording.decimals_beside(max(abs(scaled.mean), scaled.ci95), scaled.ci95)))


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _lead(best: Contender, other: Contender, metric: str) -> float:
    return abs(1 - best.figures[metric] / (other.figures[metric] or 1))
