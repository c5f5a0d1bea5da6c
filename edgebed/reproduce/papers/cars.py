"""The Octopus paper's figures on cell choice: 5, 6 and 8."""

from collections.abc import Iterator, Mapping

from edgebed.reproduce.findings import Claim, Conclude, Curve, Figure, Panel, rises
from edgebed.reproduce.papers.cloud_ran import CELLS, TOPOLOGY, Demand
from edgebed.reproduce.papers.lab import Lab, Sample

USERS = 10_080
# The paper's values. Its plots run the other way from its equation, so beta is 1/b.
B_VALUES = (0.1, *range(1, 11), 15, 20, 30, 50, 100)
FEWER_B_VALUES = (0.1, 1, 2, 5, 10, 100)
RULES = ("maxchn", "maxrate", "mindelay")
RADIO = {"max_efficiency": "shannon", "stay": "2min"}

_RATE, _GEOMETRIC = "radio.mean_rate_bit_s", "radio.geometric_mean_rate_bit_s"
_RATE_LABEL, _DELAY_LABEL = "mean user rate (Mbit/s)", "mean access delay (ms)"

_Sweep = Mapping[float, Sample]  # by b


def study(lab: Lab) -> Conclude:
    def order(rule: str, b: float | None = None, arrivals: int = 1, alpha: float = 0.8) -> Sample:
        scheme = {"name": "uhpcd", "association": rule, **({"beta": 1 / b} if b else {})}
        tables = Demand.zipf(alpha, USERS).scenario(scheme, rate=f"{CELLS * arrivals}/min")
        return lab.model({**tables, "topology": {**TOPOLOGY, "radio": RADIO}})

    rules = {rule: order(rule) for rule in RULES}
    sweep = {b: order("cars", b) for b in B_VALUES}
    by_load = {load: {b: order("cars", b, arrivals=load) for b in FEWER_B_VALUES} for load in (1, 2, 4)}
    by_alpha = {alpha: {b: order("cars", b, alpha=alpha) for b in FEWER_B_VALUES} for alpha in (0.6, 0.7, 0.8)}
    busy_maxrate = order("maxrate", arrivals=4)

    def conclude() -> tuple[list[Figure], list[Claim]]:
        workload = f"{Demand.zipf(0.8).about}, {USERS:,} users"
        at_0_8 = workload.replace("Zipf", "Zipf 0.8")
        figures = [
            Figure("fig5", "Octopus, Figure 5: the rules for choosing a cell.", at_0_8, _against_b(sweep, rules)),
            Figure(
                "fig6",
                "Octopus, Figure 6: what CARS trades as b goes from 0.1 (left) to 100.",
                at_0_8,
                _trade_offs({f"{load} a minute in each cell": points for load, points in by_load.items()}),
            ),
            Figure(
                "fig8",
                "Octopus, Figure 8: that trade by the skew of popularity.",
                workload,
                _trade_offs({f"Zipf {alpha}": points for alpha, points in by_alpha.items()}),
            ),
        ]
        return figures, list(_claims(rules, sweep[1], by_load[4][5], busy_maxrate, [s[10] for s in by_alpha.values()]))

    return conclude


def _against_b(sweep: _Sweep, rules: Mapping[str, Sample]) -> list[Panel]:
    panels = []
    for figure, label, unit in (
        ("mean_access_delay_ms", _DELAY_LABEL, 1),
        (_RATE, _RATE_LABEL, 1e6),
        (_GEOMETRIC, f"geometric {_RATE_LABEL}", 1e6),
    ):
        ends = (min(sweep), max(sweep))
        curves = [Curve(rule, [(b, sample.of(figure) / unit) for b in ends]) for rule, sample in rules.items()]
        curves.append(Curve("cars", [(b, sample.of(figure) / unit) for b, sample in sweep.items()]))
        panels.append(Panel("b, which is 1 / beta", label, curves, log_x=True))
    return panels


def _trade_offs(sweeps: Mapping[str, _Sweep]) -> list[Panel]:
    return [
        Panel(
            _DELAY_LABEL,
            label,
            [Curve(name, [(s.of(), s.of(figure) / 1e6) for s in sweep.values()]) for name, sweep in sweeps.items()],
        )
        for figure, label in ((_RATE, _RATE_LABEL), (_GEOMETRIC, f"geometric {_RATE_LABEL}"))
    ]


def _rate(sample: Sample) -> float:
    return float(sample.of(_RATE).mean())


def _delay(sample: Sample) -> float:
    return float(sample.of().mean())


def _both(**samples: Sample) -> str:
    return "; ".join(
        f"{name} {_delay(s):.1f} ms at {_rate(s) / 1e6:.2f} Mbit/s (geometric {s.of(_GEOMETRIC).mean() / 1e6:.2f})"
        for name, s in samples.items()
    )


def _claims(
    rules: Mapping[str, Sample], keen: Sample, busy_cars: Sample, busy_maxrate: Sample, by_alpha: list[Sample]
) -> Iterator[Claim]:
    maxrate, mindelay, everyone = rules["maxrate"], rules["mindelay"], [*rules.values(), keen]
    yield Claim(
        "Figs. 5, 6",
        "maxrate has the highest rate and delay, and mindelay the lowest",
        None,
        _both(**rules),
        "each within 3% of the extreme",
        all(
            value(maxrate) >= 0.97 * max(map(value, everyone)) and value(mindelay) <= 1.03 * min(map(value, everyone))
            for value in (_rate, _delay)
        ),
    )
    yield Claim(
        "Figs. 5, 6",
        "CARS nears mindelay's delay at a much higher rate",
        None,
        _both(cars=keen, mindelay=mindelay),
        "at beta 1: within 5% in delay, at 1.5 times the rate",
        _delay(keen) <= 1.05 * _delay(mindelay) and _rate(keen) >= 1.5 * _rate(mindelay),
    )
    yield Claim(
        "Fig. 6",
        "CARS nears maxrate's rate at a lower delay",
        None,
        _both(cars=busy_cars, maxrate=busy_maxrate),
        "at beta 0.2 and 4 users a minute in each cell: within 5% in rate, at 10% less delay",
        _rate(busy_cars) >= 0.95 * _rate(busy_maxrate) and _delay(busy_cars) <= 0.9 * _delay(busy_maxrate),
    )
    yield Claim(
        "Fig. 8",
        "The trade improves as the Zipf exponent grows",
        None,
        "; ".join(f"{_delay(sample):.1f} ms at {_rate(sample) / 1e6:.2f} Mbit/s" for sample in by_alpha),
        "at beta 0.1: the delay falls, and the rate loses at most 3%",
        rises(map(_delay, reversed(by_alpha))) and _rate(by_alpha[-1]) >= 0.97 * _rate(by_alpha[0]),
    )
