import os
from pathlib import Path

import pytest
from hypothesis import settings

from edgebed.emulation.machine import findings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support", "fake_switches")

from support import lacks, require  # noqa: E402 (after its asserts are marked for rewriting)


@pytest.fixture(scope="session")
def unmet_needs():
    return [f"{finding.need}. {finding.fix}" for finding in findings() if not finding.is_met]


@pytest.fixture(autouse=True)
def _surroundings(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.node.get_closest_marker("emulation") and (unmet := request.getfixturevalue("unmet_needs")):
        lacks(f"emulation needs {unmet[0]}")
    if request.node.get_closest_marker("browser"):
        require("chromium")


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    """If only tests of delay failed, names them for scripts/test.sh to run alone."""
    if hasattr(config, "workerinput"):  # a worker knows only its own failures
        return
    failed = [*terminalreporter.stats.get("failed", ()), *terminalreporter.stats.get("error", ())]
    listing = os.environ.get("EDGEBED_TESTS_TO_RUN_ALONE")
    if listing and exitstatus == pytest.ExitCode.TESTS_FAILED and all("delay" in each.keywords for each in failed):
        Path(listing).write_text("".join(f"{each.nodeid}\n" for each in failed))


@pytest.fixture
def plain_ids(monkeypatch):
    """The papers' worked cases name objects by rank or first appearance, and break ties so."""
    monkeypatch.setattr("edgebed.experiment.renumbered", lambda workload: workload)
