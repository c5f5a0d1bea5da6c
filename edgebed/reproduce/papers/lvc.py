"""The LVC paper's Figures 3 and 4, each as counted and as the paper's formula gives it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.reproduce.findings import (
    Claim,
    Conclude,
    Curve,
    Figure,
    GivenTrace,
    Look,
    Panel,
    overlay,
    rises,
    shown,
    with_popularity,
)
from edgebed.reproduce.papers.lab import Lab, Sample, Tables, TwinRuns

PAPER_SCHEMES = ("lvc", "lvc-noupn", "randomcache", "nocache")
SPREAD = "lvc with spread"
CELL_GB = (10, 25, 50, 100, 150, 200)
UE_GB = (1, 2, 3, 4, 5)
DEMANDS = (0.2, 0.4, 0.6, 0.8, 1.0)  # downloads a second, of each UE
ALPHAS = (0.2, 0.4, 0.6, 0.8, 1.0)
UES, VIDEOS = 300, 5000
PAPER_DOWNLOADS, DOWNLOADS, DEMAND_SECONDS = 60_000, 30_000, 200
EMULATED_SCHEMES, EMULATED_UES, EMULATED_DOWNLOADS = PAPER_SCHEMES, 24, 30

_COUNTED, _FORMULA = "mean_download_s", "figures.formula_s"
_USUAL_CELL_GB, _USUAL_UE_GB = 100, (2, 3, 4, 5)
_REACHED, _TIE, _NOTABLE, _AGREEMENT = 0.8, 0.005, 0.05, 0.15

_CELL, _DEMAND, _ALPHA = "each small cell's cache (GB)", "downloads a second, of each UE", "Zipf exponent"
# By the x axis: the one point where the paper gives each baseline's time over lvc's.
_PUBLISHED = {
    _CELL: (150, {"nocache": 2.16, "randomcache": 1.95, "lvc-noupn": 1.90}),
    _DEMAND: (0.8, {"nocache": 2.54, "randomcache": 2.16, "lvc-noupn": 2.26}),
    _ALPHA: (0.6, {"nocache": 2.29, "randomcache": 1.87, "lvc-noupn": 1.88}),
}

_Point = Mapping[str, Sample]  # by scheme
_Sweep = Mapping[float, _Point]


def scenario(
    scheme: str, downloads: int, cell_gb: float = _USUAL_CELL_GB, ue_gb: Sequence[float] = _USUAL_UE_GB, **workload: Any
) -> Tables:
    return {
        "schemes": [{"name": "lvc", "placement": "spread"} if scheme == SPREAD else scheme],
        "topology": _topology(UES),
        "caches": {"edge": f"{cell_gb}GB", "ue": [f"{size}GB" for size in ue_gb]},
        "workload": {"kind": "layered", "videos": VIDEOS, "warmup": 0, "requests": downloads, **workload},
        "run": {"pace": "sequential"},
    }


def _topology(ues: int) -> Tables:
    """Returns a disc with this many UEs, at the paper's density."""
    return {"kind": "hetnet", "ues": ues, "radius_m": round(300 * (ues / 300) ** 0.5, 1)}


def _emulation(lab: Lab, scheme: str) -> TwinRuns:
    # On the real clock a download would take minutes.
    run = {"pace": "sequential", "size_scale": 0.001} | ({"dilation": 0.001} if lab.keeps_real_time else {})
    return lab.emulation(
        f"lvc-{scheme}", {**scenario(scheme, EMULATED_DOWNLOADS), "topology": _topology(EMULATED_UES), "run": run}
    )


def study(lab: Lab, trace: GivenTrace | None) -> Conclude:
    def point(downloads: int, schemes: Sequence[str] = PAPER_SCHEMES, **changes: Any) -> _Point:
        return {scheme: lab.model(scenario(scheme, downloads, **changes)) for scheme in schemes}

    usual = point(PAPER_DOWNLOADS, [*PAPER_SCHEMES, SPREAD])
    by_cell: _Sweep = {size: point(DOWNLOADS, [*PAPER_SCHEMES, SPREAD], cell_gb=size) for size in CELL_GB}
    by_ue: _Sweep = {size: point(DOWNLOADS, ue_gb=[size]) for size in UE_GB}
    by_demand = {demand: point(_downloads(demand), rate=f"{demand * UES:g}/s") for demand in DEMANDS}
    by_alpha = {alpha: point(DOWNLOADS, alpha=alpha) for alpha in ALPHAS}
    pairs = {scheme: _emulation(lab, scheme) for scheme in EMULATED_SCHEMES}

    def conclude() -> tuple[list[Figure], list[Claim]]:
        emulated = [curve for name, pair in pairs.items() for curve in overlay(name, {_USUAL_CELL_GB: pair}, _COUNTED)]
        figures = [
            _figure("3a", _CELL, by_cell, emulated),
            _figure("3b", "each UE's cache (GB)", by_ue),
            _demand_figure(by_demand),
            _figure("4b", _ALPHA, by_alpha),
            _ratio_figure({_CELL: by_cell, _DEMAND: by_demand, _ALPHA: by_alpha}),
        ]
        claims = [
            _fastest(usual, [by_cell, by_ue, by_demand, by_alpha]),
            *_cell_claims(by_cell),
            _helps("Fig. 3b", "Larger UE caches help the schemes that use them", by_ue, ["randomcache", "lvc"]),
            *_demand_claims(by_demand),
            *_skew_claims(by_alpha),
            *_agreement(pairs),
        ]
        return with_popularity("known", figures, claims)

    return conclude


def _downloads(demand: float) -> int:
    return round(demand * UES * DEMAND_SECONDS)


def _cumulative_s(sweep: _Sweep, scheme: str, figure: str = _COUNTED) -> dict[float, NDArray[np.float64]]:
    return {demand: point[scheme].of(figure) * _downloads(demand) for demand, point in sweep.items()}


def _figure(number: str, x_label: str, sweep: _Sweep, emulated: Sequence[Curve] = ()) -> Figure:
    def curves(figure: str) -> list[Curve]:
        schemes = next(iter(sweep.values()))
        return [Curve(name, [(x, point[name].of(figure)) for x, point in sweep.items()]) for name in schemes]

    panels = [
        Panel(x_label, "mean download time, counted (s)", [*curves(_COUNTED), *emulated]),
        Panel(x_label, "mean download time, by the formula (s)", curves(_FORMULA)),
    ]
    small = f" ({EMULATED_DOWNLOADS} by {EMULATED_UES} if emulated)" if emulated else ""
    return Figure(f"fig{number}", _title(number), f"{DOWNLOADS:,} downloads by {UES} UEs{small}", panels, same_y=True)


def _demand_figure(sweep: _Sweep) -> Figure:
    def panel(figure: str, how: str) -> Panel:
        curves = [
            Curve(scheme, [(demand, total / 3600) for demand, total in _cumulative_s(sweep, scheme, figure).items()])
            for scheme in PAPER_SCHEMES
        ]
        return Panel(_DEMAND, f"cumulative delay, {how} (hours)", curves)

    panels = [panel(_COUNTED, "counted"), panel(_FORMULA, "by the formula")]
    return Figure("fig4a", _title("4a"), f"The downloads of {UES} UEs in {DEMAND_SECONDS} s", panels, same_y=True)


def _ratio_figure(sweeps: Mapping[str, _Sweep]) -> Figure:
    panels = []
    for x_label, sweep in sweeps.items():
        (at, published), curves = _PUBLISHED[x_label], []
        for name, ratio in published.items():
            counted = [(x, point[name].of(_COUNTED) / point["lvc"].of(_COUNTED)) for x, point in sweep.items()]
            curves += [Curve(name, counted), Curve(name, [(at, ratio)], Look.PUBLISHED)]
        panels.append(Panel(x_label, "counted download time, over lvc's", curves))
    title = "LVC, Figures 3a, 4a and 4b as ratios, which are all that the paper's text gives."
    return Figure("ratios", title, f"Downloads by {UES} UEs", panels, same_y=True)


def _title(number: str) -> str:
    return f"LVC, Figure {number}: counted on the stores (left), and by the paper's formula (right)."


def _mean_s(sample: Sample) -> float:
    return float(sample.of(_COUNTED).mean())


def _times(point: _Point, schemes: Sequence[str]) -> str:
    return ", ".join(f"{scheme} {shown(point[scheme].of(_COUNTED), 0)} s" for scheme in schemes)


def _fastest(usual: _Point, sweeps: Sequence[_Sweep]) -> Claim:
    points = [usual, *(point for sweep in sweeps for point in sweep.values())]
    margins = [min(_mean_s(point[other]) for other in PAPER_SCHEMES[1:]) / _mean_s(point["lvc"]) for point in points]
    return Claim(
        "Figs. 3, 4",
        "lvc is fastest",
        None,
        f"{_times(usual, list(usual))}; the formula gives lvc {shown(usual['lvc'].of(_FORMULA), 0)} s",
        f"no baseline is over {_TIE:.1%} faster at any point of any figure; "
        f"the times are of {PAPER_DOWNLOADS:,} downloads at the paper's settings",
        min(margins) >= 1 - _TIE,
    )


def _ends(sweep: _Sweep, schemes: Sequence[str]) -> str:
    first, last = sweep[min(sweep)], sweep[max(sweep)]
    return ", ".join(f"{scheme} {_mean_s(first[scheme]):.0f} to {_mean_s(last[scheme]):.0f} s" for scheme in schemes)


def _helps(where: str, claim: str, sweep: _Sweep, schemes: Sequence[str]) -> Claim:
    falls = all(rises(-_mean_s(point[scheme]) for point in sweep.values()) for scheme in schemes)
    return Claim(where, claim, None, _ends(sweep, schemes), "each mean falls at every step", falls)


def _ratios(where: str, at: str, sweep: _Sweep, x_label: str, *schemes: str) -> Claim:
    x, ratios = _PUBLISHED[x_label]
    point, published = sweep[x], {scheme: ratios[scheme] for scheme in schemes}

    def against_lvc(figure: str) -> list[NDArray[np.float64]]:
        return [point[scheme].of(figure) / point["lvc"].of(figure) for scheme in published]

    counted = against_lvc(_COUNTED)
    by_formula = ", ".join(f"{ratio.mean():.2f}" for ratio in against_lvc(_FORMULA))
    return Claim(
        where,
        f"At {at.format(x)}, the time of {', '.join(published)} over that of lvc",
        ", ".join(f"{ratio:.2f}" for ratio in published.values()),
        f"{', '.join(shown(ratio, 2) for ratio in counted)} ({by_formula} by the formula)",
        f"the counted ratio reaches {_REACHED:.0%} of the published one, since the layer sizes are ours",
        all(ours.mean() >= _REACHED * theirs for ours, theirs in zip(counted, published.values(), strict=True)),
    )


def _beats(winner: str, loser: str, side: str, sweep: _Sweep, shown_gb: int) -> Claim:
    return Claim(
        "Fig. 3a",
        f"{side} {_USUAL_CELL_GB} GB, {winner} beats {loser}",
        None,
        f"at {shown_gb} GB: {_times(sweep[shown_gb], [winner, loser])}",
        "the order of the means, at every such size",
        all(_mean_s(point[winner]) < _mean_s(point[loser]) for point in sweep.values()),
    )


def _cell_claims(sweep: _Sweep) -> Iterator[Claim]:
    yield _helps("Fig. 3a", "Larger small cells help all but nocache", sweep, ["randomcache", "lvc-noupn", "lvc"])
    yield _ratios("Fig. 3a", "{} GB", sweep, _CELL, "nocache", "randomcache")
    yield _ratios("Fig. 3a", "{} GB", sweep, _CELL, "lvc-noupn")
    yield _beats("randomcache", "lvc-noupn", "Below", {gb: sweep[gb] for gb in sweep if gb < _USUAL_CELL_GB}, 50)
    yield _beats("lvc-noupn", "randomcache", "Above", {gb: sweep[gb] for gb in sweep if gb > _USUAL_CELL_GB}, 150)


def _demand_claims(sweep: _Sweep) -> Iterator[Claim]:
    totals = [[total.mean() for total in _cumulative_s(sweep, scheme).values()] for scheme in PAPER_SCHEMES]
    growths = [
        f"{scheme_totals[-1] / scheme_totals[0]:.2f} for {scheme}"
        for scheme, scheme_totals in zip(PAPER_SCHEMES, totals, strict=True)
    ]
    yield Claim(
        "Fig. 4a",
        "The cumulative delay grows with demand",
        None,
        f"{max(sweep) / min(sweep):g} times the demand multiplies it by {', '.join(growths)}",
        "each scheme's sum rises at every step",
        all(map(rises, totals)),
    )
    why = "it needs downloads to queue for shared links, which the paper does not model"
    yield Claim("Fig. 4a", "The baselines bend upward past demand 0.6", None, None, why, None, None)
    yield _ratios("Fig. 4a", "demand {}", sweep, _DEMAND, "nocache", "randomcache")
    yield _ratios("Fig. 4a", "demand {}", sweep, _DEMAND, "lvc-noupn")


def _skew_claims(sweep: _Sweep) -> Iterator[Claim]:
    yield _helps("Fig. 4b", "More skew helps lvc-noupn and lvc", sweep, ["lvc-noupn", "lvc"])
    flat, skewed = (_mean_s(sweep[end(sweep)]["randomcache"]) for end in (min, max))
    yield Claim(
        "Fig. 4b",
        "More skew helps randomcache",
        None,
        _ends(sweep, ["randomcache"]),
        f"a fall of {_NOTABLE:.0%} from Zipf {min(sweep):g} to {max(sweep):g}",
        skewed <= (1 - _NOTABLE) * flat,
    )
    yield _ratios("Fig. 4b", "Zipf {}", sweep, _ALPHA, "nocache", "randomcache", "lvc-noupn")


def _agreement(pairs: Mapping[str, TwinRuns]) -> Iterator[Claim]:
    """Yields the claim that the engines agree on download time, which is the paper's figure."""
    done = [pair for pair in pairs.values() if pair.emulated.runs]
    if done:
        worst = max(abs(_mean_s(pair.emulated) / _mean_s(pair.modelled) - 1) for pair in done)
        failed = int(sum(pair.emulated.of("failed").sum() for pair in done))
        faithful = sum(pair.emulated.runs[0]["fidelity"]["verdict"] == "faithful" for pair in done)
        yield Claim(
            "our own check",
            "The emulated download times agree with the model's on the same requests",
            None,
            f"at most {worst:.1%} apart; {faithful} of {len(done)} runs faithful; {failed} requests failed",
            f"within {_AGREEMENT:.0%}, as the model leaves out packet headers, with every run faithful and no failure",
            worst <= _AGREEMENT and faithful == len(done) and not failed,
            "emulate",
        )
