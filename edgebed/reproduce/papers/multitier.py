"""The multi-tier paper's Figures 3 to 5, and two of our own: the cost of a search, and stations with local tastes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.reproduce.findings import (
    Claim,
    Conclude,
    Curve,
    Figure,
    GivenTrace,
    Panel,
    agreement,
    overlay,
    rises,
    shown,
    with_popularity,
)
from edgebed.reproduce.papers.lab import Lab, Sample, Tables, TwinRuns
from edgebed.runs.jobs.inputs import Run
from edgebed.topologies.multitier import LEVELS

PICOS, MICROS = 30, 20
WARMUP, REQUESTS, EMULATED_REQUESTS = 13_899, 4800, 1000
CAPACITIES = dict(zip(LEVELS, (30, 40, 50), strict=True))
SCALES = (0.2, 0.6, 1, 2)  # of the capacities
LOCAL_SHARES = (0, 0.2, 0.3, 0.5)
EMULATED_SCHEMES = ("cf", "itctc", "mitctc")

_PREDICTORS = ("cap-cf", "pure-cf", "ground-truth")
_SCHEMES = ("cf", "icc", "ccc", "itctc", "mitctc")
_SMALL = LEVELS[:2]
_CLEAR_LEAD = 0.02
_SCALE = "capacity, as a multiple of the paper's"

_BySeed = NDArray[np.float64]
_Sweeps = Mapping[str, Mapping[float, Sample]]  # by series and x


def study(lab: Lab, trace: GivenTrace | None) -> Conclude:
    about, workload = _workload(trace)

    def sweep(scheme: str, predictor: str = "cap-cf") -> dict[float, Sample]:
        return {scale: lab.model(_scenario(scheme, predictor, scale, workload)) for scale in SCALES}

    predictors = {name: sweep("cf", name) for name in _PREDICTORS}
    schemes = {name: sweep(name) for name in _SCHEMES}
    mixed = {name: sweep("mitctc", name) for name in ("cap-cf", "ground-truth")}
    local = {
        name: {share: lab.model(_scenario("cf", name, 1, {**workload, "local": share})) for share in LOCAL_SHARES}
        for name in (() if trace else _PREDICTORS)
    }
    few = {**workload, "requests": min(EMULATED_REQUESTS, workload["requests"]), "rate": "400/s"}
    pairs = {
        name: lab.emulation(f"multitier-{name}", {**_scenario(name, "cap-cf", 1, few), "run": {}})
        for name in EMULATED_SCHEMES
    }

    def conclude() -> tuple[list[Figure], list[Claim]]:
        figures = [
            ("fig3", "Figure 3: the cache hit ratio (CHR) of each predictor.", _by_level(predictors, "CHR", _chr)),
            ("fig4", "Figure 4: the user satisfaction ratio (USR) by cluster. For cf it is the CHR.", _fig4(schemes)),
            (
                "fig4-levels",
                "Figure 4 by level. A hidden curve lies under an earlier one.",
                _by_level(schemes, "USR", _usr, pairs),
            ),
            ("fig5", "Figure 5: mitctc with each predictor.", _by_level(mixed, "USR", _usr)),
            ("search", "not in the paper: what a request costs.", _costs(schemes, pairs)),
        ]
        if local:
            panel = Panel("share of requests that follow a station's own taste", "CHR", _curves(local, _chr))
            figures.append(("local", "not in the paper: stations that differ.", [panel]))
        claims = [*_placement_claims(predictors), *_cooperation_claims(schemes, mixed), *agreement(pairs.values())]
        drawn = (Figure(name, f"Multi-tier, {title}", about, panels) for name, title, panels in figures)
        return with_popularity("learned", drawn, claims)

    return conclude


def _workload(trace: GivenTrace | None) -> tuple[str, dict[str, Any]]:
    if trace is None:
        table = {"kind": "groups", "warmup": WARMUP, "requests": REQUESTS, "local": 0}
        return "Synthetic: Zipf 0.8 on 500 objects, ranked anew by each of two groups", table
    warmup = trace.requests * WARMUP // (WARMUP + REQUESTS)
    if not warmup:
        raise BadInput(f"{trace.file}: has too few requests to predict from some and score others. Use a longer trace.")
    about = f"The trace {trace.file.name}, predicted from its first {warmup:,} requests; a seed moves only k-means"
    table = {"kind": "trace", "file": str(trace.file), "columns": dict(trace.columns)}
    return about, {**table, "warmup": warmup, "requests": trace.requests - warmup}


def _scenario(scheme: str, predictor: str, scale: float, workload: Mapping[str, Any]) -> Tables:
    return {
        "schemes": [{"name": scheme, "predictor": predictor}],
        "topology": {"kind": "multitier", "picos": PICOS, "micros": MICROS},
        "caches": {level: round(scale * objects) for level, objects in CAPACITIES.items()},
        "workload": workload,
        "run": {"pace": "sequential"},
    }


def _share(sample: Sample, where: str, *outcomes: str) -> _BySeed:
    """Returns the share that had these outcomes, of the requests in a cluster, a level or everywhere ("").

    NaN if a trace leaves it with none.
    """

    def total(run: Run, name: str) -> int:
        return sum(n for key, n in run["counters"].items() if key.startswith(where) and key.endswith(f"_{name}"))

    return np.array([sum(total(run, o) for o in outcomes) / (total(run, "requests") or np.nan) for run in sample.runs])


def _chr(sample: Sample, where: str = "") -> _BySeed:
    return _share(sample, where, "own_hits")


def _usr(sample: Sample, where: str = "") -> _BySeed:
    return _share(sample, where, "own_hits", "found")


def _per_request(sample: Sample, counter: str) -> _BySeed:
    return sample.of(f"counters.{counter}") / sample.of("requests")


def _curves(sweeps: _Sweeps, value: Callable[[Sample], _BySeed]) -> list[Curve]:
    points = {name: [(x, value(sample)) for x, sample in sweep.items()] for name, sweep in sweeps.items()}
    return [
        Curve(name, [(x, y) for x, y in series_points if not np.isnan(y).any()])
        for name, series_points in points.items()
    ]


def _emulated(pairs: Mapping[str, TwinRuns], figure: str) -> list[Curve]:
    return [curve for name, pair in pairs.items() for curve in overlay(name, {1: pair}, figure)]


def _by_level(
    sweeps: _Sweeps, label: str, value: Callable[..., _BySeed], pairs: Mapping[str, TwinRuns] | None = None
) -> list[Panel]:
    overall = Panel(_SCALE, f"{label}, all stations", _curves(sweeps, value) + _emulated(pairs or {}, "hit_ratio"))
    return [overall, *(Panel(_SCALE, f"{label}, {at}", _curves(sweeps, partial(value, where=at))) for at in LEVELS)]


def _fig4(schemes: _Sweeps) -> list[Panel]:
    return [
        Panel(_SCALE, f"USR, {level} cluster {number}", _curves(schemes, partial(_usr, where=f"{level}{number}")))
        for level in _SMALL
        for number in (0, 1)
    ]


def _costs(schemes: _Sweeps, pairs: Mapping[str, TwinRuns]) -> list[Panel]:
    return [
        Panel(_SCALE, "mean delay (ms)", _curves(schemes, Sample.of) + _emulated(pairs, "mean_access_delay_ms")),
        Panel(_SCALE, "steps for each request", _curves(schemes, partial(_per_request, counter="steps"))),
        Panel(_SCALE, "stations asked for each request", _curves(schemes, partial(_per_request, counter="asked"))),
    ]


def _judged(where: str, claim: str, measured: str, test: str, values: Sequence[_BySeed], holds: bool) -> Claim:
    if np.isnan(values).any():
        return Claim(where, claim, None, None, "no measured request of the trace falls to that level", None)
    return Claim(where, claim, None, measured, test, holds)


def _means(values: Sequence[_BySeed]) -> str:
    return ", ".join(f"{value.mean():.3f}" for value in values)


def _placement_claims(predictors: _Sweeps) -> Iterator[Claim]:
    growth = {name: [_chr(sample) for sample in sweep.values()] for name, sweep in predictors.items()}
    yield Claim(
        "Fig. 3",
        "The cache hit ratio grows with capacity",
        None,
        f"cap-cf: {_means(growth['cap-cf'])}",
        "a rise at each point, for each predictor",
        all(rises(ratio.mean() for ratio in ratios) for ratios in growth.values()),
    )

    def lead(rival: str, level: str) -> _BySeed:
        return _chr(predictors["cap-cf"][1], level) - _chr(predictors[rival][1], level)

    for where, claim, leads in (
        ("Fig. 3a, b", "cap-cf is well above ground-truth", {f"in {at}s": lead("ground-truth", at) for at in _SMALL}),
        ("Fig. 3a, b", "cap-cf is well above pure-cf", {f"in {at}s": lead("pure-cf", at) for at in _SMALL}),
        ("Fig. 3c", "cap-cf leads at the macro", {f"over {name}": lead(name, "macro") for name in _PREDICTORS[1:]}),
    ):
        yield _judged(
            where,
            claim,
            "a lead of " + " and ".join(f"{shown(value, 3)} {name}" for name, value in leads.items()),
            f"a lead of {_CLEAR_LEAD} in CHR in both, at the paper's capacities",
            list(leads.values()),
            all(value.mean() >= _CLEAR_LEAD for value in leads.values()),
        )


def _cooperation_claims(schemes: _Sweeps, mixed: _Sweeps) -> Iterator[Claim]:
    ladders = {level: [_usr(schemes[name][1], level) for name in _SCHEMES[:4]] for level in _SMALL}
    yield _judged(
        "Fig. 4",
        "User satisfaction rises from cf to icc, ccc and itctc",
        "; ".join(f"{level}s {_means(ladder)}" for level, ladder in ladders.items()),
        "that order in picos and in micros, at the paper's capacities",
        [ratio for ladder in ladders.values() for ratio in ladder],
        all(rises(ratio.mean() for ratio in ladder) for ladder in ladders.values()),
    )
    predicted, counted = ({scale: _usr(sample) for scale, sample in sweep.items()} for sweep in mixed.values())
    ahead = sum(predicted[scale].mean() > counted[scale].mean() for scale in SCALES)
    yield Claim(
        "Fig. 5",
        "Under mitctc, cap-cf satisfies more users than ground-truth",
        None,
        f"{shown(predicted[1], 3)} against {shown(counted[1], 3)}; ahead at {ahead} of {len(SCALES)} capacities",
        "any lead, at the paper's capacities",
        predicted[1].mean() > counted[1].mean(),
    )
    rivals = schemes["mitctc"][1], schemes["itctc"][1]
    delays = [sample.of() for sample in rivals]
    asked, steps = ([_per_request(sample, counter) for sample in rivals] for counter in ("asked", "steps"))
    yield Claim(
        "§1, §6.2",
        "mitctc is faster than itctc",
        None,
        f"{_against(delays, 1)} ms",
        "a lower mean delay, on our round trips",
        delays[0].mean() < delays[1].mean(),
    )
    yield Claim(
        "§6.2",
        "mitctc needs less signalling than itctc",
        None,
        f"{_against(asked, 1)} stations asked, in {_against(steps, 2)} steps",
        "fewer stations asked for each request",
        asked[0].mean() < asked[1].mean(),
    )
    yield Claim("Figs. 3 to 5", "The plotted values", None, None, "the paper names no data set or value", None, None)


def _against(values: Sequence[_BySeed], digits: int) -> str:
    return " against ".join(shown(value, digits) for value in values)
