"""Scenario files as people save and type them."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgebed.common.errors import BadInput
from edgebed.scenarios.settings import tomlfile
from edgebed.scenarios.settings.reader import load, read_assignments

CLEAN = """# Café
schemes = ["ich", { name = "cch", label = "v1.2" }]
[topology]
t0 = "20 ms"
[caches]
edge = "1.5GB"
[workload]
kind = "trace"
file = "a.csv"
start = 2024-01-02T10:00:00
warmup = "10min"
"""


def loaded(content, *overrides):
    Path("mine.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(Path("mine.toml"), read_assignments(overrides))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_scenario_reads_the_same_however_it_was_saved(encoding):
    assert loaded(CLEAN.replace("\n", "\r\n").encode(encoding)) == loaded(loaded(CLEAN).to_toml())


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("size = 8kB", "need quotes"),
        ("size = \u201c8kB\u201d", "curly quotes"),
        ('size\xa0= "8kB"', "no-break"),
        ('format = "C:\\Users\\me"', "single quotes"),
        ("salt = 1,5", "decimal point"),
        ("sort = True", "lower case"),
        ("salt: 1", "key = value"),
        ('file = "b.csv"', "given twice"),
        ("```", "Remove the ```"),
    ],
)
def test_a_line_that_is_not_toml_is_refused_with_the_cause(line, said):
    with pytest.raises(BadInput, match=rf"mine.toml.*line 12.*{said}"):
        loaded(f"{CLEAN}{line}\n")


def test_a_huge_file_is_not_read_whole(monkeypatch):
    monkeypatch.setattr(tomlfile, "MAX_CHARACTERS", 100)
    with pytest.raises(BadInput, match="If it is a trace"):
        loaded("1,2\n" * 100 + "\0")


def test_a_schemes_options_are_set_by_its_label():
    scenario = loaded(CLEAN, "schemes.v1.2.caches.edge=5", "workload.extra=a,b")
    assert [choice.written().get("caches") for choice in scenario.schemes] == [None, {"edge": 5}]
    assert scenario.workload.extra == ["a", "b"]
    with pytest.raises(BadInput, match=r"Choose from: ich, v1\.2"):
        loaded(CLEAN, "schemes.cch.beta=1")


VALUES = st.sampled_from(
    ["-1", "0", "1e400", "nan", '""', "[]", "[1]", "{}", "true", "10:00:00", '"\\u0000"', "9" * 5000]
)


@given(st.integers(0, 10), VALUES, st.integers(0, len(CLEAN)), st.sampled_from(["", "", "[", '"', "\n", "\0", "."]))
def test_a_damaged_scenario_gives_a_clear_error_or_one_that_can_be_saved(number, value, place, junk):
    lines = CLEAN.splitlines()
    lines[number] = f"{lines[number].partition('=')[0].strip('[]#')} = {value}"
    content = "\n".join(lines)
    try:
        scenario = loaded(content[:place] + junk + content[place:])
    except BadInput as error:
        assert ": " in str(error)
    else:
        assert loaded(scenario.to_toml()) == scenario
