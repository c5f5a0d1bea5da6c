"""Follows the manual's own code and commands, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, Results, shared


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def follow(commands):
    shutil.copy(shared("data/requests/nasa_aug95.log.gz"), "access.log.gz")
    for block in blocks("tutorial.md", "python|toml"):
        Path(block.split()[1]).write_text(block, encoding="utf-8")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", "".join(commands)], env=os.environ | path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_tutorial_goes_from_a_log_to_a_plot():
    assert "19520" in follow(blocks("tutorial.md", "sh")[:-1]).replace(",", "")
    first = Results("first")
    assert first.mean_ms("second_hit") < first.mean_ms("lce:lru")
    assert Path("first/report.html").exists() and list(Path("sizes").glob("*.pdf"))


@pytest.mark.emulation
def test_the_tutorials_schemes_agree_in_both_engines():
    follow(blocks("tutorial.md", "sh")[-1:])
    emulated, modelled = Results("emulate"), Results("model")
    assert emulated.column("served_by") == modelled.column("served_by")
    for figure in ("counters", "fill_bytes"):
        assert emulated.runs["favourites"][figure] == modelled.runs["favourites"][figure]
    assert emulated.runs["favourites"]["fill_bytes"] > 0


def test_the_python_pages_example_runs(capsys):
    exec(blocks("python.md", "python")[0], {})
    assert "origin" in capsys.readouterr().out
