"""The [[events]] tables."""

from edgebed.common.errors import BadKey, suggest
from edgebed.common.settings import kind_of
from edgebed.topologies.events import CacheFails, Event, LinkChanges, LinkDown
from edgebed.workloads.content import PurgeEvent
from edgebed.workloads.events import FlashCrowd, Handover

KINDS: dict[str, type[Event]] = {
    "cache_fails": CacheFails,
    "link_down": LinkDown,
    "link_changes": LinkChanges,
    "handover": Handover,
    "flash_crowd": FlashCrowd,
    "purge": PurgeEvent,
}
_MAX_EVENTS = 1000


def read_events(listed: object) -> list[Event]:
    if not isinstance(listed, list) or not all(isinstance(table, dict) for table in listed):
        raise BadKey("events", "should list tables. Write [[events]], with two brackets, above each event's keys.")
    if len(listed) > _MAX_EVENTS:
        raise BadKey("events", f"lists over {_MAX_EVENTS:,}. For a link that keeps changing, use its trace_file.")
    events = []
    for index, table in enumerate(listed):
        key = f"events[{index}]"
        if "kind" not in table:
            raise BadKey(f"{key}.kind", f"is missing. {suggest('', KINDS)}")
        events.append(kind_of(table, key, KINDS).read(table, key))
    return events
