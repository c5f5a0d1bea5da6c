"""The times at which events disturbed a captured run's network."""

from pathlib import Path

import tomli

from edgebed.common.errors import BadInput
from edgebed.results.folder import SCENARIO
from edgebed.scenarios.settings.events import read_events
from edgebed.topologies.events import CacheFails, LinkChanges, NetworkEvent


class Disturbances:
    """The events of a run that disturb its network.

    A request that meets one may be rerouted, reset or resumed, so its packets need not show one whole path.
    """

    def __init__(self, folder: Path) -> None:
        self._periods_s: list[tuple[float, float]] = []
        events = _network_events(folder / SCENARIO)
        self.has_failing_cache = any(isinstance(event, CacheFails) for event in events)
        for event in events:
            if isinstance(event, LinkChanges):  # the link works all along, and paths change only at the two ends
                self._periods_s += [(event.start_s, event.start_s), (event.end_s, event.end_s)]
            else:
                self._periods_s.append((event.start_s, event.end_s))

    def overlap(self, start_s: float, end_s: float, reaction_s: float) -> bool:
        """Returns whether an event disturbed the network between these times.

        `reaction_s` is how long the rules took to follow an event.
        """
        return any(begins_s <= end_s and start_s <= ends_s + reaction_s for begins_s, ends_s in self._periods_s)


def _network_events(scenario: Path) -> list[NetworkEvent]:
    """Returns the scenario's events of the network.

    Without a readable scenario there are none, and then every request must agree with its packets.
    """
    try:
        events = read_events(tomli.loads(scenario.read_text(encoding="utf-8")).get("events", []))
    except (OSError, ValueError, BadInput):
        return []
    return [event for event in events if isinstance(event, NetworkEvent)]
