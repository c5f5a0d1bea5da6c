"""Follows the manual's own code and commands, outside the checkout."""

import re
import shutil
from pathlib import Path

import pytest
from pages import blocks, run_in_shell
from support import ROOT, Results, shared, table
from web_log import REQUESTS, write_web_log

FIRST_SCHEME, TRAINING = "docs/tutorials/first-scheme.md", "docs/tutorials/training.md"


def files_to_save(page):
    """Return the page's Python and TOML blocks, by the file name in their first line."""
    return {block.split()[1]: block for block in blocks(page, "python|toml")}


def follow(commands, page=FIRST_SCHEME):
    for name, text in files_to_save(page).items():
        Path(name).write_text(text, encoding="utf-8")
    return run_in_shell(commands)


def test_the_tests_below_run_every_block_of_every_tutorial():
    assert sorted((ROOT / "docs/tutorials").iterdir()) == [ROOT / FIRST_SCHEME, ROOT / TRAINING]
    for page in (FIRST_SCHEME, TRAINING):
        files, commands = files_to_save(page), blocks(page, "sh")
        assert len(files) + len(commands) == len(blocks(page, r"\w*"))
        for name, text in files.items():
            other_blocks = [block for block in [*files.values(), *commands] if block != text]
            assert any(name in block for block in other_blocks), f"nothing in {page} uses {name}"


@pytest.mark.parametrize(("log", "requests"), [("generated", REQUESTS), ("nasa_aug95.log.gz", 19520)])
def test_the_tutorial_goes_from_a_log_to_a_plot(log, requests):
    if log == "generated":
        write_web_log("access.log.gz")
    else:
        shutil.copy(shared(f"data/requests/{log}"), "access.log.gz")
    assert str(requests) in follow(blocks(FIRST_SCHEME, "sh")[:-1]).replace(",", "")
    first = Results("first")
    assert first.mean_ms("second_hit") < first.mean_ms("lce:lru")
    assert Path("first/report.html").exists() and list(Path("sizes").glob("*.pdf"))


@pytest.mark.emulation
def test_the_tutorials_schemes_agree_in_both_engines():
    write_web_log("access.log.gz")
    follow(blocks(FIRST_SCHEME, "sh")[-1:])
    emulated, modelled = Results("emulate"), Results("model")
    assert emulated.column("served_by") == modelled.column("served_by")
    for figure in ("counters", "fill_bytes"):
        assert emulated.runs["favourites"][figure] == modelled.runs["favourites"][figure]
    assert emulated.runs["favourites"]["fill_bytes"] > 0


@pytest.mark.emulation
def test_an_agent_is_trained_compared_emulated_and_put_in_a_table():
    assert "The same decisions" in follow(blocks(TRAINING, "sh"), TRAINING)
    assert Results("emulate").runs["agent"]["engine"] == "emulate"
    assert {row["seed"] for row in table("unseen/sweep.csv")} == set("12345")
    page, written = (ROOT / TRAINING).read_text(encoding="utf-8"), Path("table.tex").read_text()
    quoted = re.findall(r"^\| `(\S+)` \| ([\d.]+) ±", page, re.MULTILINE)
    assert len(quoted) == 4 and written.rstrip().endswith(r"\end{tabular}")
    for scheme, mean in quoted:
        delays = [float(row["mean_access_delay_ms"]) for row in table("unseen/sweep.csv") if row["scheme"] == scheme]
        assert f"{sum(delays) / 5:.1f}" == mean and f"\n{scheme} &" in written


def test_the_python_pages_example_runs(capsys):
    exec(blocks("docs/reference/python.md", "python")[0], {})
    assert "origin" in capsys.readouterr().out
