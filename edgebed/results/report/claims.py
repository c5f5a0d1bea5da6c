"""The page of a folder that `edgebed reproduce` wrote."""

import base64
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from edgebed.common.errors import BadInput
from edgebed.results.reading import read_json
from edgebed.results.report.html import write_page
from edgebed.results.report.output import PAGE
from edgebed.results.schema import Stored

CLAIMS = "claims.json"

_Verdict = Literal["holds", "does not hold", "cannot be checked"]
_TITLES_AND_SOURCES = {
    "cch": ("CCH", "Improving Hierarchical Video Caching Through Cross-Layer Cooperation in Mobile Networks, IJACEN"),
    "octopus": (
        "Octopus",
        "Tran et al., Cooperative Hierarchical Caching and Request Scheduling in a Cloud Radio Access Network",
    ),
    "p2p": (
        "Greedy and hybrid caching",
        "Proceedings of the 2nd International Symposium on Computer, Communication, Control and Automation "
        "(ISCCCA-13), Atlantis Press, 2013",
    ),
    "multitier": (
        "Multi-tier caching",
        "F. Ahmad, A. Ahmad, I. Hussain, P. Uthansakul and S. Khan, Cooperation Based Proactive Caching in Multi-tier "
        "Cellular Networks, Applied Sciences 10, 2020",
    ),
    "lvc": (
        "Layered video caching",
        "B. Jedari and M. Di Francesco, Delay Analysis of Layered Video Caching in Crowdsourced Heterogeneous Wireless "
        "Networks, IEEE GLOBECOM 2018",
    ),
}


class _StoredClaim(Stored):
    """One entry of claims.json."""

    paper: str
    claim: str
    verdict: _Verdict
    where: str | None = None
    published: str | int | float | None = None
    measured: str | int | float | None = None
    test: str | None = None
    engine: str | None = None
    popularity: str | None = None
    fitted: str | None = None


@dataclass(frozen=True)
class _Paper:
    """One paper's part of the page: its claims, their verdicts and its figures."""

    title: str
    source: str
    claims: list[_StoredClaim]
    verdicts: Counter[_Verdict]
    figures: dict[str, str]  # by the file's stem, in base64


def write_claims_page(folder: Path, out: Path | None = None, title: str | None = None) -> Path:
    """Writes the page of claims, and returns its path."""
    claims = read_json(list[_StoredClaim], folder / CLAIMS)
    names = list(dict.fromkeys(claim.paper for claim in claims))
    figures: dict[str, dict[str, str]] = {}
    for path in sorted(folder.glob("*-*.png"), key=_by_number):
        owners = [name for name in names if path.name.startswith(f"{name}-")]
        if owners or not names:
            figures.setdefault(max(owners, key=len, default="figures"), {})[path.stem] = _encoded(path)
    papers = []
    for name in names or figures:
        paper_claims = [claim for claim in claims if claim.paper == name]
        heading, source = _TITLES_AND_SOURCES.get(name, (name, ""))
        papers.append(
            _Paper(
                heading, source, paper_claims, Counter(judged.verdict for judged in paper_claims), figures.get(name, {})
            )
        )
    return write_page(
        out or folder / PAGE,
        "claims.html",
        title=title or f"Claims and figures: {folder.resolve().name}",
        fitted=sum(claim.verdict == "holds" and bool(claim.fitted) for claim in claims),
        papers=papers,
        verdicts=get_args(_Verdict),
        totals=Counter(claim.verdict for claim in claims),
    )


def _by_number(path: Path) -> str:
    """Puts fig9 before fig10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), path.stem)


def _encoded(path: Path) -> str:
    try:
        return base64.b64encode(path.read_bytes()).decode()
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. Make it readable, or remove it.") from None
