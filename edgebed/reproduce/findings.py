"""What a paper's study gives: figures and claims, as plain data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from edgebed.reproduce.papers.lab import TwinRuns
from edgebed.results.intervals import Estimate

_X = TypeVar("_X", int, float)
_AGREEMENT = 0.02


def shown(by_seed: ArrayLike, digits: int = 1) -> str:
    return Estimate.of(by_seed).written(digits)


def rises(values: Iterable[float]) -> bool:
    return bool((np.diff(list(values)) > 0).all())


class Look:
    """The kinds of curve, which say how each is drawn and what its points are."""

    CURVE, LEARNED, EMULATED, TWIN = "model", "model, learned popularity", "emulated", "model on the emulated requests"
    PUBLISHED = "published"


@dataclass(frozen=True)
class Curve:
    """One series of a plot."""

    series: str
    points: Sequence[tuple[ArrayLike, ArrayLike]]  # x and y, each one value or one for each seed
    look: str = Look.CURVE


def overlay(
    series: str, pairs: Mapping[_X, TwinRuns], figure: str = "mean_access_delay_ms", scale: float = 1
) -> list[Curve]:
    """Returns emulated points with their twins from the model, if the lab emulated."""
    done = {x: pair for x, pair in pairs.items() if pair.emulated.runs}
    emulated = [(x, scale * pair.emulated.of(figure)) for x, pair in done.items()]
    twins = [(x, scale * pair.modelled.of(figure)) for x, pair in done.items()]
    return [Curve(series, twins, Look.TWIN), Curve(series, emulated, Look.EMULATED)] if done else []


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a figure, with its curves."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False


@dataclass(frozen=True)
class Figure:
    """A paper's figure as plain data."""

    name: str
    title: str
    workload: str
    panels: Sequence[Panel]
    same_y: bool = False


@dataclass(frozen=True)
class Claim:
    """A paper's claim, with what was published, what was measured and whether it holds."""

    where: str
    claim: str
    published: str | None
    measured: str | None
    test: str  # what decides the verdict, or why nothing can
    holds: bool | np.bool_ | None
    engine: str | None = "model"
    popularity: str | None = None  # what the schemes had: "known", "learned", or "known and learned"
    fitted: str | None = None  # the settings that were chosen to match the figure that it is judged by

    @property
    def verdict(self) -> str:
        return "cannot be checked" if self.holds is None else "holds" if self.holds else "does not hold"


def with_popularity(usual: str, figures: Iterable[Figure], claims: Iterable[Claim]) -> tuple[list[Figure], list[Claim]]:
    """Returns a study's findings, each of which says what the schemes had. A measured claim may name its own."""
    return (
        [replace(figure, workload=f"{figure.workload}. Popularity is {usual}") for figure in figures],
        [replace(claim, popularity=claim.popularity or usual) if claim.engine else claim for claim in claims],
    )


def agreement(pairs: Iterable[TwinRuns]) -> list[Claim]:
    """Returns our own claim, which lets the model's curves stand for the emulation."""
    done = [pair for pair in pairs if pair.emulated.runs]
    if not done:
        return []
    worst = max(abs(pair.emulated.of()[0] / pair.modelled.of()[0] - 1) for pair in done)
    faithful = sum(pair.emulated.runs[0]["fidelity"]["verdict"] == "faithful" for pair in done)
    failed = sum(pair.emulated.runs[0]["failed"] for pair in done)
    return [
        Claim(
            "our own check",
            "The emulated means agree with the model's on the same requests",
            None,
            f"at most {worst:.2%} apart; {faithful} of {len(done)} runs faithful; {failed:,} requests failed",
            f"within {_AGREEMENT:.0%}, with every run faithful and no request failed",
            worst <= _AGREEMENT and faithful == len(done) and not failed,
            "emulate",
        )
    ]


class GivenTrace(NamedTuple):
    """A user's trace, which takes the place of a paper's private one."""

    file: Path
    columns: Mapping[str, str]
    requests: int
    objects: int


# A study orders its runs when it is made. What it returns is called once they have run.
Conclude = Callable[[], tuple[list[Figure], list[Claim]]]
