"""The Octopus paper's figures on placement: 3, 4 and 7. Those on cell choice are in `cars`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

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
from edgebed.reproduce.papers import cars
from edgebed.reproduce.papers.cloud_ran import Demand
from edgebed.reproduce.papers.lab import Lab, Sample, TwinRuns

ARCHITECTURES = ("edgenc", "edgecp", "hrchnc")
BASELINES = ("femtox", "exmpc", "lcc", "lfu", "lru")
PERCENTS = (5, 10, 20, 30, 40)
ALPHAS = (0.6, 0.7, 0.8)

_METRICS = (
    ("hit_ratio", "hit ratio", 1),
    ("mean_access_delay_ms", "mean access delay (ms)", 1),
    ("backhaul_bytes", "backhaul (TB)", 1e12),
)
_CLEAR_LEAD = 0.01
_TIED_HIT_RATIO = 0.005
_PAPER_VIDEOS, _VIDEO_BYTES = 77_414, 20e6

_Samples = Mapping[str, Mapping[float, Sample]]  # by scheme and x
_Pairs = Mapping[str, Mapping[float, TwinRuns]]


def study(lab: Lab, trace: GivenTrace | None) -> Conclude:
    shuffled, zipf = Demand.shuffled(trace), {alpha: Demand.zipf(alpha) for alpha in ALPHAS}
    by_size = {
        scheme: {float(percent): lab.model(shuffled.scenario(scheme, percent)) for percent in PERCENTS}
        for scheme in ("octopus", *ARCHITECTURES, *BASELINES)
    }
    by_alpha = {
        scheme: {alpha: lab.model(zipf[alpha].scenario(scheme)) for alpha in ALPHAS}
        for scheme in ("octopus", *BASELINES)
    }
    by_alpha["bound"] = {alpha: lab.bound(zipf[alpha].scenario("uhpcd")) for alpha in ALPHAS}
    uhpcd = {alpha: lab.model(zipf[alpha].scenario("uhpcd")) for alpha in ALPHAS}
    learned = [
        lab.model(zipf[0.8].scenario(scheme, popularity="learned", warmup=zipf[0.8].requests))
        for scheme in ("uhpcd", "octopus")
    ]
    uncached = {alpha: lab.model(zipf[alpha].scenario("uhpcd", 0)) for alpha in ALPHAS}
    size_pairs = {
        scheme: {20.0: lab.emulation(f"octopus-{scheme}", shuffled.emulated(scheme))}
        for scheme in ("octopus", *ARCHITECTURES, "femtox", "exmpc", "lcc")
    }
    alpha_pairs = {"octopus": {a: lab.emulation(f"octopus-alpha{a}", zipf[a].emulated("octopus")) for a in ALPHAS}}
    conclude_cars = cars.study(lab)

    def conclude() -> tuple[list[Figure], list[Claim]]:
        capacity = "total cache space (% of the catalogue)"
        *others, backhaul = _panels(capacity, ARCHITECTURES, by_size, size_pairs)
        published = Curve("octopus", [(20, 0), (30, 0)], Look.PUBLISHED)
        figures = [
            Figure(
                "fig3",
                "Octopus, Figure 3: architectures.",
                shuffled.about,
                [*others, replace(backhaul, curves=[*backhaul.curves, published])],
            ),
            Figure(
                "fig4",
                "Octopus, Figure 4: placement and replacement policies.",
                shuffled.about,
                _panels(capacity, BASELINES, by_size, size_pairs),
            ),
            Figure(
                "fig7",
                "Octopus, Figure 7: the skew of popularity, with caches for 20% of the catalogue.",
                zipf[0.8].about,
                _panels("Zipf exponent", (*BASELINES, "bound"), by_alpha, alpha_pairs),
            ),
        ]
        cars_figures, cars_claims = conclude_cars()
        pairs = [pair for by_x in (*size_pairs.values(), *alpha_pairs.values()) for pair in by_x.values()]
        claims = [
            Claim("Figs. 3 to 6", "The plotted values", None, None, "that day of the trace is not public", None, None),
            *_architecture_claims(by_size, shuffled.about),
            _replacement_claim([uhpcd[0.8], by_alpha["octopus"][0.8]], learned),
            _approximation_claim(uhpcd, by_alpha["bound"], uncached),
            *_skew_claims(by_alpha),
        ]
        return with_popularity("known", figures + cars_figures, [*claims, *cars_claims, *agreement(pairs)])

    return conclude


def _panels(x_label: str, rivals: Sequence[str], samples: _Samples, pairs: _Pairs) -> list[Panel]:
    panels = []
    for figure, label, unit in _METRICS:
        curves = []
        for scheme in ("octopus", *rivals):
            if scheme != "bound" or figure == "mean_access_delay_ms":
                curves.append(Curve(scheme, [(x, sample.of(figure) / unit) for x, sample in samples[scheme].items()]))
            if figure != "backhaul_bytes":  # a total, and the emulated runs are shorter
                curves += overlay(scheme, pairs.get(scheme, {}), figure)
        panels.append(Panel(x_label, label, curves))
    return panels


def _architecture_claims(samples: _Samples, workload: str) -> Iterator[Claim]:
    def delay(scheme: str, percent: float = 20) -> float:
        return float(samples[scheme][percent].of().mean())

    def delays(*schemes: str) -> str:
        return ", ".join(f"{scheme} {shown(samples[scheme][20].of())} ms" for scheme in schemes)

    at_20 = f"the order of the mean delays at 20%. {workload}"
    yield Claim(
        "Fig. 3",
        "Octopus beats the three other architectures",
        None,
        delays("octopus", *ARCHITECTURES),
        at_20,
        all(delay("octopus") < delay(rival) for rival in ARCHITECTURES),
    )
    lead, rival, percent = min((1 - delay("octopus", p) / delay(r, p), r, p) for r in ARCHITECTURES for p in PERCENTS)
    yield Claim(
        "Fig. 3",
        "It does so clearly at every capacity",
        None,
        f"its least lead is {lead:.1%}, over {rival} at {percent}%",
        f"a lead of {_CLEAR_LEAD:.0%} in delay. {workload}",
        lead >= _CLEAR_LEAD,
    )
    yield Claim(
        "Fig. 3",
        "hrchnc is worse than edgecp",
        None,
        delays("hrchnc", "edgecp"),
        at_20,
        delay("hrchnc") > delay("edgecp"),
    )
    left_out = _PAPER_VIDEOS - _PAPER_VIDEOS * 30 // 100
    terabytes = samples["octopus"][30].of("backhaul_bytes") / 1e12
    yield Claim(
        "Fig. 3, caption",
        "There is no backhaul traffic at 20% and 30%",
        "0",
        f"{shown(terabytes, 2)} TB at 30%. Of the paper's own videos {left_out:,} do not fit, which is "
        f"{left_out * _VIDEO_BYTES / 1e12:.2f} TB",
        f"no bytes from the origin. {workload}",
        not terabytes.any(),
    )
    hits = {scheme: samples[scheme][20].of("hit_ratio").mean() for scheme in ("octopus", *BASELINES)}
    yield Claim(
        "Fig. 4",
        "Octopus beats the five baselines",
        None,
        delays("octopus", *BASELINES),
        f"a hit ratio within {_TIED_HIT_RATIO} of the best, and {at_20}",
        all(
            delay("octopus") < delay(rival) and hits["octopus"] >= hits[rival] - _TIED_HIT_RATIO for rival in BASELINES
        ),
    )


def _replacement_claim(known: Sequence[Sample], learned: Sequence[Sample]) -> Claim:
    """Returns the claim about replacement. Each argument has uhpcd's runs, then octopus's."""
    savings = [(uhpcd.of() - octopus.of(), uhpcd.of()) for uhpcd, octopus in (known, learned)]
    return Claim(
        "Section 6.2",
        "UHRCR is a cause of the lead",
        None,
        f"it saves {shown(savings[0][0], 2)} ms with known popularity, and {shown(savings[1][0], 2)} ms with learned",
        f"{_CLEAR_LEAD:.0%} less delay than uhpcd in either, at Zipf 0.8",
        any(saved.mean() >= _CLEAR_LEAD * before.mean() for saved, before in savings),
        popularity="known and learned",
    )


def _approximation_claim(
    uhpcd: Mapping[float, Sample], bound: Mapping[float, Sample], uncached: Mapping[float, Sample]
) -> Claim:
    least = min(((uncached[a].of() - uhpcd[a].of()) / (uncached[a].of() - bound[a].of())).mean() for a in ALPHAS)
    return Claim(
        "Section 4.3",
        "UHPCD saves at least half of the best saving",
        "50%",
        f"{least:.1%} or more of what the LP bound saves",
        "at each Zipf exponent",
        least >= 0.5,
    )


def _skew_claims(samples: _Samples) -> Iterator[Claim]:
    delays = {scheme: [samples[scheme][alpha].of().mean() for alpha in ALPHAS] for scheme in ("octopus", *BASELINES)}
    leads = {rival: [a - b for a, b in zip(delays[rival], delays["octopus"], strict=True)] for rival in BASELINES}
    yield Claim(
        "Fig. 7",
        "Octopus is best at each Zipf exponent, and improves as it grows",
        None,
        ", ".join(f"{delay:.1f}" for delay in delays["octopus"]) + " ms",
        "the order of the mean delays",
        min(map(min, leads.values())) > 0 and rises(reversed(delays["octopus"])),
    )
    yield Claim(
        "Fig. 7",
        "Its lead shrinks as the exponent grows",
        None,
        "; ".join(f"over {rival} " + ", ".join(f"{ms:.1f}" for ms in lead) + " ms" for rival, lead in leads.items()),
        "for four of the five baselines",
        sum(rises(reversed(lead)) for lead in leads.values()) >= 4,
    )
