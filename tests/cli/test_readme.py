"""Runs each command of the README word for word, in a folder that stands for the checkout."""

import gzip
import json
import re
from pathlib import Path

import pytest
from pages import blocks, run_in_shell
from support import ROOT, Results
from web_log import write_web_log

README = (ROOT / "README.md").read_text(encoding="utf-8")

MAIN_JOB = "sudo python3 scenarios/run.py"
IN_THE_MODEL = "python3 scenarios/run.py --engine model"
IN_REAL_TIME = "sudo python3 scenarios/run.py --clock real"
EDIT_AND_RUN = [
    ".venv/bin/edgebed check default > mine.toml",
    "sudo .venv/bin/edgebed run mine.toml --set topology.t2=80ms",
]
SIZE = ".venv/bin/edgebed size --trace access.log.gz"
REPRODUCE = ".venv/bin/edgebed reproduce multitier --seeds 1"
LIST = ".venv/bin/edgebed list"
# These install packages, so no test can run them. docs/internals/tested.md says how each is checked.
SET_UP = ["sudo bash scripts/test.sh", "docker compose run --rm edgebed"]


@pytest.fixture(autouse=True)
def _checkout(tmp_path):
    for name in ("scenarios", ".venv"):
        (tmp_path / name).symlink_to(ROOT / name)


def result_folder():
    (folder,) = Path("results").iterdir()
    return folder


def quoted_means():
    return dict(re.findall(r"^ (ich|cch) +([\d.]+) ", README, re.MULTILINE))


def test_the_readme_has_exactly_the_commands_that_are_run():
    fenced = [line.partition("#")[0].strip() for block in blocks("README.md", "sh") for line in block.splitlines()]
    prose = re.sub(r"^```.*?^```", "", README, flags=re.MULTILINE | re.DOTALL)
    inline = [span for span in re.findall(r"`([^`]+)`", prose) if re.match(r"[\w./-]+\s+[^=]", span)]
    tested = [MAIN_JOB, IN_THE_MODEL, IN_REAL_TIME, *EDIT_AND_RUN, SIZE, REPRODUCE, LIST]
    assert sorted(fenced + inline) == sorted(tested + SET_UP)
    # The only other block is the main job's output.
    assert len(blocks("README.md", r"(?!sh$)\w*")) == 1


@pytest.mark.emulation
def test_the_main_job_prints_the_readmes_table():
    (shown,) = blocks("README.md", "")
    printed = "\n".join(line.rstrip() for line in run_in_shell([MAIN_JOB]).splitlines())
    assert shown.rstrip() in printed
    assert len(Results(result_folder()).rows()) == 2000


def test_the_model_gives_the_readmes_means():
    run_in_shell([IN_THE_MODEL])
    results = Results(result_folder())
    assert quoted_means() == {scheme: f"{results.mean_ms(scheme):.1f}" for scheme in ("ich", "cch")}


@pytest.mark.emulation
def test_the_real_clock_serves_every_request():
    run_in_shell([IN_REAL_TIME])
    results = Results(result_folder())
    assert results.summary["clock"] == "real" and results.column("status") == ["ok"] * 2000


@pytest.mark.emulation
def test_a_checked_scenario_runs_with_a_changed_key():
    run_in_shell(EDIT_AND_RUN)
    rows = Results(result_folder()).rows()
    assert {float(row["expected_ms"]) for row in rows if row["tier"] == "origin"} == {20 + 100 + 80}


def test_size_finds_the_knee_for_a_log():
    write_web_log("long.log.gz")
    first_lines = gzip.decompress(Path("long.log.gz").read_bytes()).splitlines(keepends=True)[:500]
    Path("access.log.gz").write_bytes(gzip.compress(b"".join(first_lines)))
    run_in_shell([SIZE])
    answer = json.loads((result_folder() / "size.json").read_text())
    assert answer["knee"] > 0 and answer["schemes"][0]["storage"] > 0


def test_reproduce_draws_figures_and_judges_claims():
    printed = run_in_shell([REPRODUCE])
    assert "does not hold" in printed and list(result_folder().glob("multitier-fig*.pdf"))


def test_list_names_the_default_scenario():
    assert "default" in run_in_shell([LIST]).split()
