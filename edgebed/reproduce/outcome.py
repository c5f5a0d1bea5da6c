"""The files that every `reproduce` leaves: figures, claims.json and the page."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from edgebed.common.errors import BadInput, RunFailed
from edgebed.reproduce.drawing import SUFFIXES, write_figure
from edgebed.reproduce.findings import Claim, Figure
from edgebed.results import owner
from edgebed.results.folder import require_free
from edgebed.results.report.claims import CLAIMS, write_claims_page
from edgebed.results.report.output import PAGE

_KEYS = ("where", "claim", "published", "measured", "test", "engine", "popularity", "fitted", "verdict")


def require_no_outcome(out: Path, papers: Iterable[str]) -> None:
    figures = (path.name for name in papers for suffix in SUFFIXES for path in out.glob(f"{name}-*.{suffix}"))
    require_free(out, [CLAIMS, *figures])


def write_paper_figure(folder: Path, paper: str, figure: Figure, seeds: int) -> None:
    with owner.writing(folder):
        write_figure(figure, folder / f"{paper}-{figure.name}", seeds)


def write_claims(folder: Path, by_paper: Mapping[str, Sequence[Claim]]) -> list[dict[str, Any]]:
    """Returns what claims.json holds."""
    claims = [
        {"paper": paper, **{key: getattr(claim, key) for key in _KEYS}}
        for paper, paper_claims in by_paper.items()
        for claim in paper_claims
    ]
    with owner.writing(folder), owner.create(folder / CLAIMS) as file:
        file.write(json.dumps(claims, indent=1) + "\n")
    return claims


def write_page(folder: Path) -> Path:
    """Writes the page of the claims and figures in the folder. The report of a run that shares the folder stays."""
    try:
        return write_claims_page(folder, folder / "claims.html" if (folder / PAGE).exists() else None)
    except BadInput as error:
        raise RunFailed(f"the figures and claims are in {folder}, but there is no page. {error}") from None
