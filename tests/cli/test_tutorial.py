"""Follows the manual's own code and commands, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, Results, shared, table
from web_log import REQUESTS, write_web_log


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def follow(commands, page="tutorials/first-scheme.md"):
    for block in blocks(page, "python|toml"):
        Path(block.split()[1]).write_text(block, encoding="utf-8")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", "".join(commands)], env=os.environ | path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("log", "requests"), [("generated", REQUESTS), ("nasa_aug95.log.gz", 19520)])
def test_the_tutorial_goes_from_a_log_to_a_plot(log, requests):
    if log == "generated":
        write_web_log("access.log.gz")
    else:
        shutil.copy(shared(f"data/requests/{log}"), "access.log.gz")
    assert str(requests) in follow(blocks("tutorials/first-scheme.md", "sh")[:-1]).replace(",", "")
    first = Results("first")
    assert first.mean_ms("second_hit") < first.mean_ms("lce:lru")
    assert Path("first/report.html").exists() and list(Path("sizes").glob("*.pdf"))


@pytest.mark.emulation
def test_the_tutorials_schemes_agree_in_both_engines():
    write_web_log("access.log.gz")
    follow(blocks("tutorials/first-scheme.md", "sh")[-1:])
    emulated, modelled = Results("emulate"), Results("model")
    assert emulated.column("served_by") == modelled.column("served_by")
    for figure in ("counters", "fill_bytes"):
        assert emulated.runs["favourites"][figure] == modelled.runs["favourites"][figure]
    assert emulated.runs["favourites"]["fill_bytes"] > 0


@pytest.mark.emulation
def test_an_agent_is_trained_compared_emulated_and_put_in_a_table():
    assert "The same decisions" in follow(blocks("tutorials/training.md", "sh"), "tutorials/training.md")
    assert Results("emulate").runs["agent"]["engine"] == "emulate"
    assert {row["seed"] for row in table("unseen/sweep.csv")} == set("12345")
    page, written = (ROOT / "docs/tutorials/training.md").read_text(encoding="utf-8"), Path("table.tex").read_text()
    quoted = re.findall(r"^\| `(\S+)` \| ([\d.]+) ±", page, re.MULTILINE)
    assert len(quoted) == 4 and written.rstrip().endswith(r"\end{tabular}")
    for scheme, mean in quoted:
        delays = [float(row["mean_access_delay_ms"]) for row in table("unseen/sweep.csv") if row["scheme"] == scheme]
        assert f"{sum(delays) / 5:.1f}" == mean and f"\n{scheme} &" in written


def test_the_python_pages_example_runs(capsys):
    exec(blocks("reference/python.md", "python")[0], {})
    assert "origin" in capsys.readouterr().out
