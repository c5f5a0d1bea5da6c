"""The CCH paper's Figures 2 and 3."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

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
    agreement,
    overlay,
    rises,
    shown,
    with_popularity,
)
from edgebed.reproduce.papers.lab import Lab, Sample, Tables, TwinRuns

SCHEMES = ("ich", "cch")
BS_SIZES = range(2, 21, 2)
LEARNED_BS_SIZES = (2, 20)
T2_MS = (500, 1000, 2000, 3000, 4000)
EMULATED_POINTS = ((2, 2000), (20, 2000), (20, 500))  # BS size and t2
WARMUP, REQUESTS, EMULATED_REQUESTS = 1_000_000, 200_000, 2000

_WORKLOAD = "Zipf 0.8 on 2,000 objects, 100 cells (7 if emulated)"
_FITTED = "t0, t1 and t2, to Figure 2, as our copy of the paper lacks them"
_FIGURE_2 = (
    "CCH, Figure 2, to which the round trips were fitted. Only the hollow marks learn popularity, as in the paper."
)
_PUBLISHED_ICH, _PUBLISHED_GAIN = {2: 1029.44, 20: 1009.5}, {2: 2.1, 20: 40.8}  # ms, by BS size
_DELAY, _GAIN = "mean delay (ms)", "delay that cch saves (ms)"

_Samples = Mapping[str, Mapping[int, Sample]]  # by scheme and x


def _scenario(scheme: str, edge: int = 20, t2: int = 2000, cells: int = 100, **workload: object) -> Tables:
    return {
        "schemes": [scheme],
        "topology": {"cells": cells, "t0": "20ms", "t1": "100ms", "t2": f"{t2}ms"},
        "caches": {"edge": edge, "core": 200},
        "workload": {"objects": 2000, "alpha": 0.8, "warmup": 0, "requests": REQUESTS, "popularity": "known"}
        | workload,
        "run": {"pace": "sequential"},
    }


def _emulation(lab: Lab, scheme: str, edge: int, t2: int) -> TwinRuns:
    # With known popularity the result does not depend on the number of cells.
    tables = _scenario(scheme, edge, t2, cells=7, requests=EMULATED_REQUESTS, rate="100/s")
    return lab.emulation(f"cch-{scheme}-edge{edge}-t2-{t2}", {**tables, "run": {}})


def study(lab: Lab, trace: GivenTrace | None) -> Conclude:
    learned = {
        scheme: {
            edge: lab.model(_scenario(scheme, edge, warmup=WARMUP, popularity="learned")) for edge in LEARNED_BS_SIZES
        }
        for scheme in SCHEMES
    }
    by_size = {scheme: {edge: lab.model(_scenario(scheme, edge)) for edge in BS_SIZES} for scheme in SCHEMES}
    by_t2 = {scheme: {t2: lab.model(_scenario(scheme, t2=t2)) for t2 in T2_MS} for scheme in SCHEMES}
    pairs = {(scheme, *point): _emulation(lab, scheme, *point) for scheme in SCHEMES for point in EMULATED_POINTS}
    size_pairs = {s: {edge: pairs[s, edge, t2] for edge, t2 in EMULATED_POINTS if t2 == 2000} for s in SCHEMES}
    t2_pairs = {s: {t2: pairs[s, edge, t2] for edge, t2 in EMULATED_POINTS if edge == 20} for s in SCHEMES}

    def conclude() -> tuple[list[Figure], list[Claim]]:
        sizes = _panels("objects in each base station", by_size, size_pairs, learned)
        return with_popularity(
            "known",
            [
                Figure("fig2", _FIGURE_2, _WORKLOAD, _with_published(*sizes)),
                Figure("fig3", "CCH, Figure 3.", _WORKLOAD, _panels("t2 (ms)", by_t2, t2_pairs)),
            ],
            [*_level_claims(learned), *_order_claims(by_size, by_t2), *agreement(pairs.values())],
        )

    return conclude


def _gains(samples: _Samples) -> dict[int, NDArray[np.float64]]:
    """Returns CCH's gain over ICH, paired by seed so that the requests' own noise cancels."""
    return {x: sample.of() - samples["cch"][x].of() for x, sample in samples["ich"].items()}


def _panels(
    x_label: str, known: _Samples, pairs: Mapping[str, Mapping[int, TwinRuns]], learned: _Samples | None = None
) -> list[Panel]:
    delays, gains = [], []
    for samples, look in [(known, Look.CURVE), *([(learned, Look.LEARNED)] if learned else [])]:
        delays += [Curve(name, [(x, sample.of()) for x, sample in samples[name].items()], look) for name in SCHEMES]
        gains.append(Curve("cch", list(_gains(samples).items()), look))
    ich, cch = (overlay(scheme, pairs[scheme]) for scheme in SCHEMES)
    for slower, faster in zip(ich, cch, strict=True):
        points = [(x, np.subtract(a, b)) for (x, a), (_, b) in zip(slower.points, faster.points, strict=True)]
        gains.append(Curve("cch", points, faster.look))
    return [Panel(x_label, _DELAY, delays + ich + cch), Panel(x_label, _GAIN, gains)]


def _with_published(delays: Panel, gains: Panel) -> list[Panel]:
    def marked(panel: Panel, **published: Mapping[int, float]) -> Panel:
        marks = (Curve(scheme, list(points.items()), Look.PUBLISHED) for scheme, points in published.items())
        return replace(panel, curves=[*panel.curves, *marks])

    cch = {edge: ms - _PUBLISHED_GAIN[edge] for edge, ms in _PUBLISHED_ICH.items()}
    return [marked(delays, ich=_PUBLISHED_ICH, cch=cch), marked(gains, cch=_PUBLISHED_GAIN)]


def _level_claims(learned: _Samples) -> Iterator[Claim]:
    ich, cch = ({edge: sample.of() for edge, sample in learned[scheme].items()} for scheme in SCHEMES)
    for claim, published, tolerance, measured in (
        ("The mean delay of ich with 2 objects in each BS", _PUBLISHED_ICH[2], 10.29, ich[2]),
        ("The mean delay of ich with 20 objects in each BS", _PUBLISHED_ICH[20], 10.1, ich[20]),
        ("The gain of cch with 2 objects in each BS", _PUBLISHED_GAIN[2], 2.5, ich[2] - cch[2]),
        ("The gain of cch with 20 objects in each BS", _PUBLISHED_GAIN[20], 5, ich[20] - cch[20]),
        ("Ten times the BS space saves ich little", 20, 5, ich[2] - ich[20]),
        ("Ten times the BS space saves cch about three times as much", 58.7, 8, cch[2] - cch[20]),
    ):
        test = f"within {tolerance:g} ms, with popularity learned over {WARMUP:,} requests"
        holds = abs(measured.mean() - published) <= tolerance
        yield Claim(
            "Fig. 2",
            claim,
            f"{published:g} ms",
            f"{shown(measured)} ms",
            test,
            holds,
            popularity="learned",
            fitted=_FITTED,
        )


def _order_claims(by_size: _Samples, by_t2: _Samples) -> Iterator[Claim]:
    test = "the order of the means"
    gains = list(_gains(by_size).values())
    yield Claim(
        "Fig. 2",
        "cch is better at every BS size, and more so as it grows",
        None,
        f"the gain goes from {shown(gains[0])} to {shown(gains[-1])} ms",
        test,
        rises([0, *(gain.mean() for gain in gains)]),
        fitted=_FITTED,
    )
    gains = list(_gains(by_t2).values())
    yield Claim(
        "Fig. 3",
        "Both delays and the gain grow with t2",
        None,
        f"the gain goes from {shown(gains[0])} to {shown(gains[-1])} ms",
        test,
        rises(gain.mean() for gain in gains)
        and all(rises(sample.of().mean() for sample in by_t2[scheme].values()) for scheme in SCHEMES),
    )
    yield Claim("Fig. 3", "The plotted values", None, None, "the paper's text does not give them", None, None)
