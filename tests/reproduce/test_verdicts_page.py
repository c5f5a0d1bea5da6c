"""benchmarks/papers.py takes minutes to run the papers. This checks that it reads the page and notices a difference."""

import runpy

import pytest
from support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "benchmarks/papers.py"))
PAGE = SCRIPT["PAGE"].read_text(encoding="utf-8")
ROW = {"claim": "p2pgreedy is faster", "measured": "by −4.4 to 1029.0 ms", "verdict": "holds"}
CLAIM = ROW | {"measured": "-4.4 to 1,029.0 ± 2.4 ms"}


def test_every_verdict_on_the_page_belongs_to_a_study():
    rows = [row for study in SCRIPT["STUDIES"].values() for row in SCRIPT["documented_claims"](PAGE, study.heading)]
    verdicts = ("holds", "does not hold", "cannot be checked")
    assert len(rows) == sum(PAGE.count(f"| {verdict} |\n") for verdict in verdicts) > 60


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ([CLAIM], []),
        ([CLAIM | {"verdict": "does not hold"}], ["the page says 'holds', and the run 'does not hold'"]),
        (
            [CLAIM | {"measured": "4.4 to 1,029.0"}],
            ["the page has 'by −4.4 to 1029.0 ms', and the run '4.4 to 1,029.0'"],
        ),
        ([], ["the run has no such claim"]),
        ([CLAIM, CLAIM | {"claim": "another"}], ["the page lacks this claim"]),
    ],
)
def test_each_kind_of_difference_is_reported(claims, expected):
    assert [fault.partition(": ")[2] for fault in SCRIPT["differences"]([ROW], claims)] == expected
