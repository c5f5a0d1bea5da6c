"""Runs the five papers at their real size, and compares each claim with docs/papers/verdicts.md.

Run: sudo .venv/bin/python benchmarks/papers.py [--out FOLDER] [--jobs N] [STUDY]…

A claim must be on the page, with the same verdict, and each number in the page's `measured` cell must be one that the
run reports. The script prints every difference, and exits with status 1 if there is one. With the same --out it goes on
after an interruption, and does not run a finished study again.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parent.parent
PAGE = CHECKOUT / "docs/papers/verdicts.md"
MOVIELENS = CHECKOUT.parent / "shared/data/requests/movielens_ratings.csv.gz"

Row = dict[str, str]


class Study(NamedTuple):
    heading: str  # of the page's section that has the table of its claims
    arguments: list[str]  # of `edgebed reproduce`


STUDIES = {
    "cch": Study("CCH", ["cch", "--engine", "emulate"]),
    "octopus": Study("Octopus", ["octopus", "--engine", "emulate"]),
    "p2p": Study("P2P", ["p2p", "--engine", "emulate"]),
    "multitier": Study("Multi-tier", ["multitier", "--engine", "emulate", "--seeds", "10"]),
    "movielens": Study("Multi-tier on MovieLens", ["multitier", "--trace", str(MOVIELENS)]),
    "lvc": Study("LVC", ["lvc", "--engine", "emulate"]),
}


def documented_claims(page: str, heading: str) -> list[Row]:
    """Return the rows of the section's table that has a `verdict` column, each as a dict by the table's headings."""
    section = re.split(r"\n#+ ", page.partition(f"# {heading}\n")[2])[0]
    for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        lines = table.replace("`", "").splitlines()
        headings, _, *rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
        if "verdict" in headings:
            return [dict(zip(headings, row, strict=True)) for row in rows]
    return []


def numbers(text: str | None) -> set[str]:
    """Return the numbers in the text, with their signs. The digit in a name such as p2pgreedy is not one."""
    plain = (text or "").replace("−", "-")
    return {number.replace(",", "") for number in re.findall(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?", plain)}


def differences(documented: list[Row], measured: list[Row]) -> list[str]:
    on_page = {row["claim"]: row for row in documented}
    in_run = {claim["claim"]: claim for claim in measured}
    faults = [f"{sentence}: the run has no such claim" for sentence in on_page if sentence not in in_run]
    for sentence, claim in in_run.items():
        row = on_page.get(sentence)
        if row is None:
            faults.append(f"{sentence}: the page lacks this claim")
        elif row["verdict"] != claim["verdict"]:
            faults.append(f"{sentence}: the page says '{row['verdict']}', and the run '{claim['verdict']}'")
        elif not numbers(row["measured"]) <= numbers(claim["measured"]):
            faults.append(f"{sentence}: the page has '{row['measured']}', and the run '{claim['measured']}'")
    return faults


def measured_claims(study: Study, folder: Path, jobs: int) -> list[Row]:
    claims_file = folder / "claims.json"
    if not claims_file.exists():
        command = ["edgebed", "reproduce", *study.arguments, "--jobs", str(jobs), "--out", str(folder)]
        subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
    return json.loads(claims_file.read_text(encoding="utf-8"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}; by default all")
    parser.add_argument("--out", type=Path, help="keeps each study's figures in a folder of its name")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if not set(options.studies) <= set(STUDIES):
        parser.error(f"choose from: {', '.join(STUDIES)}")

    page, fault_count = PAGE.read_text(encoding="utf-8"), 0
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.studies or STUDIES:
            if name == "movielens" and not MOVIELENS.exists():
                print(f"{name}: not run, since its trace is absent (see docs/internals/tested.md)")
                continue
            study = STUDIES[name]
            claims = measured_claims(study, (options.out or Path(scratch)) / name, options.jobs)
            faults = differences(documented_claims(page, study.heading), claims)
            print(f"{name}: {len(claims)} claims, {len(faults)} differences", *faults, sep="\n  ", flush=True)
            fault_count += len(faults)
    return 1 if fault_count else 0


if __name__ == "__main__":
    sys.exit(main())
