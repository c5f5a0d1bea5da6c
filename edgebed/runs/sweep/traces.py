"""The traces and folders of many runs, each read once."""

from collections.abc import Hashable, Iterable
from functools import partial
from pathlib import Path

from edgebed.experiment.build import Experiment
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario
from edgebed.workloads.folder import ServedFolder
from edgebed.workloads.listing import Listing
from edgebed.workloads.trace.workload import Trace, read_for


class Traces:
    """It pickles, and needs the files no more, except to emulate a folder."""

    def __init__(self, scenarios: Iterable[Scenario]) -> None:
        runs: dict[Hashable, list[tuple[Trace, int]]] = {}
        self._listings: dict[str, Listing] = {}
        for scenario in scenarios:
            if isinstance(scenario.workload, ServedFolder) and scenario.workload.folder not in self._listings:
                self._listings[scenario.workload.folder] = Listing.of(Path(scenario.workload.folder))
            if isinstance(scenario.workload, Trace):
                runs.setdefault(scenario.workload.reading, []).append((scenario.workload, scenario.seed))
        self._parsed = {reading: read_for(alike) for reading, alike in runs.items()}

    def prepare(self, scenario: Scenario) -> Experiment:
        """`runner.prepare`, for one of the scenarios that were given."""
        workload = scenario.workload
        if isinstance(workload, ServedFolder):
            return runner.prepare(scenario, partial(workload.build_from, self._listings[workload.folder]))
        if not isinstance(workload, Trace):
            return runner.prepare(scenario)
        return runner.prepare(scenario, partial(workload.build_from, self._parsed[workload.reading]))
