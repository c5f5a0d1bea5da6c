"""The real traces and networks, which are beside the checkout or absent."""

import hashlib
import re

import pytest
import support
from support import ROOT, shared


def test_the_manual_has_the_hash_of_every_real_file():
    page = (ROOT / "docs/internals/tested.md").read_text(encoding="utf-8")
    listed = re.findall(r"^([0-9a-f]{64})  (\S+)$", page, re.MULTILINE)
    assert len(listed) > 10
    for digest, name in listed:
        assert hashlib.sha256(shared(f"data/{name}").read_bytes()).hexdigest() == digest, name


def test_ci_skips_a_real_file_only_where_the_whole_folder_is_absent(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "ROOT", tmp_path / "clone")
    monkeypatch.setenv("CI", "true")
    with pytest.raises(pytest.skip.Exception):
        shared("data/requests/some.log")
    (tmp_path / "shared").mkdir()
    with pytest.raises(BaseException, match=r"some\.log is absent") as outcome:
        shared("data/requests/some.log")
    assert outcome.type is pytest.fail.Exception
