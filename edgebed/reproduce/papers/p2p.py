"""The P2P paper's Figures 5 to 8. Its text gives almost no values, so the set-up is ours and only trends are judged."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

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

GREEDY, HYBRID, RANDOM = "p2pgreedy", "p2phybrid", "p2pgreedy, random fetch"
CAPACITIES = (5, 10, 20, 35, 50)  # of each base station, in % of all bytes
ALPHAS = (0.4, 0.6, 0.8, 1.0)
EMULATED_CAPACITIES = (10, 35)
OBJECTS, WARMUP, REQUESTS, EMULATED_REQUESTS = 200, 10_000, 10_000, 1000

_SCHEMES = {GREEDY: {"name": GREEDY}, HYBRID: {"name": HYBRID}, RANDOM: {"name": GREEDY, "fetch": "random"}}
_ALPHA, _CAPACITY = 0.8, 20  # where the other one varies
_UNIT_MS = 10
_MB_UNIT = 1e6 * _UNIT_MS
_EMULATED_SMALLER_BY = 1000  # the emulated objects, against the paper's
_CLEARLY = 5  # per cent

_WORKLOAD = "Zipf on 200 objects, 8 cells in a ring"
_X = "room in each base station (% of all bytes)"
_TRAFFIC, _DISTANCE = "traffic per request (MB × units of 10 ms)", "distance per request (units of 10 ms)"

_Values = NDArray[np.float64]  # by seed
_Samples = Mapping[str, Mapping[int, Sample]]  # by series and capacity


def scenario(scheme: Tables, capacity: int = _CAPACITY, **workload: object) -> Tables:
    return {
        "schemes": [scheme],
        "topology": {"kind": "mesh", "cells": 8, "t0": "20ms", "t1": ["10ms", "30ms"] * 4, "t2": "100ms"},
        "caches": {"edge": f"{capacity}%"},
        "workload": {
            **{"objects": OBJECTS, "alpha": _ALPHA, "size": "10MB", "size_max": "100MB", "popularity": "known"},
            **{"locality": "100%", "cells_per_ranking": 2, "warmup": WARMUP, "requests": REQUESTS, "rate": "15/min"},
            **workload,
        },
        "run": {"pace": "sequential"},
    }


def _emulation(lab: Lab, scheme: str, capacity: int) -> TwinRuns:
    # The longer warm-up puts a refresh in the middle of the run.
    sizes = {"warmup": WARMUP + EMULATED_REQUESTS // 2, "requests": EMULATED_REQUESTS}
    tables = scenario(_SCHEMES[scheme], capacity, rate="400/s", size="10kB", size_max="100kB", **sizes)
    return lab.emulation(f"p2p-{scheme}-edge{capacity}", {**tables, "run": {}})


def study(lab: Lab, trace: GivenTrace | None) -> Conclude:
    def curve(name: str, alpha: float = _ALPHA) -> dict[int, Sample]:
        return {capacity: lab.model(scenario(_SCHEMES[name], capacity, alpha=alpha)) for capacity in CAPACITIES}

    main = {name: curve(name) for name in (HYBRID, GREEDY, RANDOM)}
    by_alpha = {name: {alpha: curve(name, alpha) for alpha in ALPHAS} for name in (GREEDY, HYBRID)}
    one_ranking = {name: lab.model(scenario(_SCHEMES[name], locality="0%")) for name in (GREEDY, HYBRID)}
    hybrid_at_random = lab.model(scenario({"name": HYBRID, "fetch": "random"}))
    pairs = {name: {size: _emulation(lab, name, size) for size in EMULATED_CAPACITIES} for name in (HYBRID, GREEDY)}

    def conclude() -> tuple[list[Figure], list[Claim]]:
        figures = [*_comparisons(main, pairs), _skews(7, GREEDY, by_alpha[GREEDY]), _skews(8, HYBRID, by_alpha[HYBRID])]
        claims = [
            Claim("Figs. 5 to 8", "The plotted values", None, None, "the paper's text does not give them", None, None),
            *_lead_claims(main, one_ranking, hybrid_at_random),
            *_capacity_claims(main),
            *_skew_claims(by_alpha),
            *agreement(pair for by_size in pairs.values() for pair in by_size.values()),
        ]
        return with_popularity("known", figures, claims)

    return conclude


def _traffic(sample: Sample) -> _Values:
    return sample.of("mean_byte_distance") / _MB_UNIT


def _distance(sample: Sample) -> _Values:
    return sample.of("mean_distance_ms") / _UNIT_MS


def _with_refreshes(sample: Sample) -> _Values:
    return _traffic(sample) + sample.of("counters.refresh_byte_distance") / sample.of("requests") / _MB_UNIT


def _comparisons(main: _Samples, pairs: Mapping[str, Mapping[int, TwinRuns]]) -> list[Figure]:
    def panel(label: str, figure: str, unit: float, *more: Curve) -> Panel:
        curves = [Curve(name, [(x, sample.of(figure)) for x, sample in main[name].items()]) for name in main]
        scale = _EMULATED_SMALLER_BY if figure == "mean_byte_distance" else 1
        curves += [curve for name in pairs for curve in overlay(name, pairs[name], figure, scale)]
        scaled = (replace(curve, points=[(x, np.divide(y, unit)) for x, y in curve.points]) for curve in curves)
        return Panel(_X, label, [*scaled, *more])

    refreshes = Curve(f"{HYBRID} with its refreshes", [(x, _with_refreshes(runs)) for x, runs in main[HYBRID].items()])
    traffic = [panel(_TRAFFIC, "mean_byte_distance", _MB_UNIT, refreshes)]
    delay = [panel(_DISTANCE, "mean_distance_ms", _UNIT_MS), panel("mean delay (ms)", "mean_access_delay_ms", 1)]
    return [
        Figure("fig5", f"P2P, Figure 5: traffic at Zipf exponent {_ALPHA}.", _WORKLOAD, traffic),
        Figure("fig6", f"P2P, Figure 6: distance and delay at Zipf exponent {_ALPHA}.", _WORKLOAD, delay),
    ]


def _skews(number: int, name: str, samples: Mapping[float, Mapping[int, Sample]]) -> Figure:
    curves = [
        Curve(f"exponent {alpha}", [(x, _traffic(sample)) for x, sample in samples[alpha].items()]) for alpha in samples
    ]
    title = f"P2P, Figure {number}: the traffic of {name} by Zipf exponent."
    return Figure(f"fig{number}", title, _WORKLOAD, [Panel(_X, _TRAFFIC, curves)])


def _saving(after: _Values, before: _Values) -> _Values:
    """Returns the saving in per cent, paired by seed."""
    return 100 * (1 - after / before)


def _span(savings: Iterable[_Values]) -> str:
    means = [saving.mean() for saving in savings]
    return f"{min(means):.1f} to {max(means):.1f}%"


def _lead_claims(main: _Samples, one_ranking: Mapping[str, Sample], hybrid_at_random: Sample) -> Iterator[Claim]:
    traffic, distance = (
        {rival: [_saving(of(main[HYBRID][x]), of(main[rival][x])) for x in CAPACITIES] for rival in (GREEDY, RANDOM)}
        for of in (_traffic, _distance)
    )
    with_refreshes = (_saving(_with_refreshes(main[HYBRID][x]), _traffic(main[GREEDY][x])) for x in CAPACITIES)
    alike = _saving(_distance(one_ranking[HYBRID]), _distance(one_ranking[GREEDY]))
    both_random = _saving(_traffic(hybrid_at_random), _traffic(main[RANDOM][_CAPACITY]))
    for where, claim, measured, savings in (
        (
            "Fig. 5",
            "The hybrid causes less traffic than greedy, when both fetch from the nearest copy",
            f"it saves {_span(traffic[GREEDY])}, or {_span(with_refreshes)} once its refreshes count",
            traffic[GREEDY],
        ),
        (
            "Fig. 6",
            "The hybrid has less delay than greedy, when both fetch from the nearest copy",
            f"it saves {_span(distance[GREEDY])} of the distance, "
            f"or {shown(alike)}% at {_CAPACITY}% with one ranking for all",
            distance[GREEDY],
        ),
        (
            "Figs. 5, 6",
            "The hybrid beats a greedy that fetches at random",
            f"it saves {_span(traffic[RANDOM])} of the traffic and {_span(distance[RANDOM])} of the distance, "
            f"or {shown(both_random)}% of the traffic at {_CAPACITY}% if it fetches at random too",
            traffic[RANDOM] + distance[RANDOM],
        ),
    ):
        holds = all(saving.mean() >= _CLEARLY for saving in savings)
        yield Claim(where, claim, None, measured, f"it saves at least {_CLEARLY}% at every capacity", holds)


def _capacity_claims(main: _Samples) -> Iterator[Claim]:
    traffic = {name: {x: float(_traffic(sample).mean()) for x, sample in main[name].items()} for name in main}
    yield Claim(
        "Fig. 5",
        "Traffic falls as capacity grows, in both",
        None,
        "; ".join(f"{name} from {traffic[name][5]:.0f} to {traffic[name][50]:.0f}" for name in (GREEDY, HYBRID)),
        "the order of the means",
        all(rises(reversed(traffic[name].values())) for name in (GREEDY, HYBRID)),
    )
    early = {name: (by_size[5] - by_size[20]) / 15 for name, by_size in traffic.items()}
    late = {name: (by_size[35] - by_size[50]) / 15 for name, by_size in traffic.items()}
    slopes = {name: f"{early[name]:.1f} a point from 5 to 20%, and {late[name]:.1f} from 35 to 50%" for name in main}
    yield Claim(
        "Fig. 5",
        "The hybrid gains little beyond 35%",
        None,
        f"its traffic falls by {slopes[HYBRID]}",
        "the later slope is under half the earlier",
        late[HYBRID] < early[HYBRID] / 2,
    )
    yield Claim(
        "Fig. 5",
        "Greedy's traffic falls almost in a line",
        None,
        f"it falls by {slopes[GREEDY]}; with random fetch by {early[RANDOM]:.1f} and {late[RANDOM]:.1f}",
        "the later slope is over half the earlier",
        late[GREEDY] > early[GREEDY] / 2,
    )


def _skew_claims(by_alpha: Mapping[str, Mapping[float, Mapping[int, Sample]]]) -> Iterator[Claim]:
    traffic = {name: [_traffic(curve[_CAPACITY]) for curve in by_alpha[name].values()] for name in by_alpha}
    yield Claim(
        "Figs. 7, 8",
        "A larger Zipf exponent lowers traffic, in both",
        None,
        "; ".join(f"{name} " + ", ".join(f"{by_seed.mean():.0f}" for by_seed in traffic[name]) for name in traffic),
        f"the order of the means at {_CAPACITY}%",
        all(rises(-by_seed.mean() for by_seed in values) for values in traffic.values()),
    )
    falls = {name: _saving(values[-1], values[0]) for name, values in traffic.items()}
    yield Claim(
        "Figs. 7, 8",
        "The exponent matters more to the hybrid",
        None,
        f"from {ALPHAS[0]} to {ALPHAS[-1]} its traffic falls by {shown(falls[HYBRID])}%, "
        f"and greedy's by {shown(falls[GREEDY])}%",
        f"it falls by {_CLEARLY} points more, at {_CAPACITY}%",
        (falls[HYBRID] - falls[GREEDY]).mean() >= _CLEARLY,
    )
