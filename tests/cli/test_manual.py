"""Checks the manual against itself and against the code: links, keys, commands and public names."""

import re
import shlex
from pathlib import Path

import pytest
import typer
from pages import blocks
from support import ROOT, Results, edgebed

import edgebed as package
from edgebed.cli.commands import app
from edgebed.scenarios.settings import events
from edgebed.scenarios.settings.compatibility import manual_table
from edgebed.scenarios.settings.prices import Prices
from edgebed.scenarios.settings.schema import KINDS, RunSettings
from edgebed.schemes.cell_rules import CellRule
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.listing import whole_names
from edgebed.schemes.policies import POLICIES
from edgebed.topologies.network import Shape
from edgebed.topologies.radio import Radio
from edgebed.workloads.mobility.settings import Mobility

DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL]


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Return the file and the anchor of each relative link."""
    targets = re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in targets]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page).lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.fixture(scope="module")
def flags_by_command():
    group = typer.main.get_command(app)
    flags = {}
    for name in group.list_commands(None):
        parameters = group.get_command(None, name).params
        spellings = [spelling for parameter in parameters for spelling in (*parameter.opts, *parameter.secondary_opts)]
        flags[name] = {spelling for spelling in spellings if spelling.startswith("--")}
    return flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_to_one_heading(page):
    for file, anchor in links(page):
        assert file.exists(), file
        if anchor:
            assert anchors(file).count(anchor) == 1, f"{file}#{anchor}"


@pytest.mark.parametrize("index", [ROOT / "README.md", DOCS / "README.md"], ids=["readme", "index"])
def test_the_indexes_list_every_page(index):
    listed = {file for file, _ in links(index)}
    assert [page for page in MANUAL if page not in listed] == []


def test_the_pages_that_the_code_names_exist():
    folders = ("benchmarks", "claims", "controllers", "edgebed", "nodes", "scenarios", "scripts", "topologies")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.*")]
    files = [file for file in files if file.suffix in (".py", ".sh", ".toml")]
    named = {path for file in files for path in re.findall(r"docs/[\w/-]+\.md", read(file))}
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_the_manual_has_the_table_of_settings_that_do_not_combine():
    assert manual_table() in read(DOCS / "reference/scenarios.md")


def test_the_manual_names_every_key_and_scheme():
    manual = "".join(map(read, MANUAL))
    kinds = [kind for kinds in (*KINDS.values(), events.KINDS) for kind in kinds.values()]
    tables = [RunSettings, Shape, Radio, CellRule, Prices, Mobility, *kinds]
    names = [*whole_names(), *STRATEGIES, *POLICIES, *(key for table in tables for key in table.known_keys())]
    assert [name for name in names if not re.search(rf"`(\[topology\.)?{name}[]` ]|\n{name} = ", manual)] == []


def test_the_table_of_run_has_exactly_its_keys():
    section = read(DOCS / "reference/scenarios.md").partition("## `[run]`")[2].partition("\n## ")[0]
    first_cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(first_cells))) == sorted(RunSettings.known_keys())


def test_the_reference_has_exactly_the_commands(flags_by_command):
    headings = re.findall(r"^## `(\w+)`$", read(DOCS / "reference/commands.md"), re.MULTILINE)
    assert sorted(headings) == sorted(flags_by_command)


def test_the_manual_names_every_flag(flags_by_command):
    named = set(re.findall(r"--[a-z][a-z-]*", "".join(map(read, MANUAL))))
    assert {command: flags - named for command, flags in flags_by_command.items() if flags - named} == {}


def test_the_commands_that_the_manual_shows_have_those_flags(flags_by_command):
    shown = r"^(?:sudo )?(?:\S*bin/)?edgebed (\w+)([^#\n]*)"
    calls = [call for page in PAGES for call in re.findall(shown, read(page), re.MULTILINE)]
    calls = [(command, arguments) for command, arguments in calls if command in flags_by_command]
    assert len(calls) > 50
    for command, arguments in calls:
        assert set(re.findall(r"--[a-z][a-z-]*", arguments)) <= flags_by_command[command], command + arguments


def test_the_python_page_names_every_public_name():
    page = read(DOCS / "reference/python.md")
    assert [name for name in package.__all__ if f"`{name}`" not in page] == []


def test_the_guides_policy_runs_with_the_guides_commands():
    guide = "docs/guides/own-schemes.md"
    Path("mine.py").write_text(blocks(guide, "python")[0])
    for out, command in zip(("equal", "varied"), blocks(guide, "sh"), strict=True):
        outcome = edgebed(*shlex.split(command.replace("\\\n", ""))[1:], "--out", out)
        assert outcome.exit_code == 0, outcome.output
        assert len(Results(out).runs) == 2
    assert len(set(Results("equal").column("bytes"))) == 1 < len(set(Results("varied").column("bytes")))
