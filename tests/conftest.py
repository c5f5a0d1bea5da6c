import pytest
from hypothesis import settings

from edgebed.emulation.sandbox.requirements import findings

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


def pytest_addoption(parser):
    parser.addoption("--delay-tests", choices=("none", "only"), help="scripts/test.sh runs them apart")


def pytest_collection_modifyitems(config, items):
    if wanted := config.getoption("--delay-tests"):
        items[:] = [item for item in items if bool(item.get_closest_marker("delay")) == (wanted == "only")]


@pytest.fixture
def plain_ids(monkeypatch):
    """The papers' worked cases name objects by rank or first appearance, and break ties so."""
    monkeypatch.setattr("edgebed.experiment.build.renumbered", lambda workload: workload)
