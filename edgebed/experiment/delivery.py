"""Where a control message goes."""

from typing import NamedTuple

from edgebed.schemes import base

# Those who send and get messages, apart from hosts' daemons. The dash keeps their names apart.
CONTROLLER = base.CONTROLLER
LINKS, PROBE, CLIENT = "edgebed-links", "edgebed-probe", "edgebed-client"
OUTSIDE = "edgebed-command"  # the command that started the sandbox


class Delivery(NamedTuple):
    """The addressee of a control message, and how the message gets there."""

    to: str  # a process
    via: str | None = None  # with `control_delay`, it takes the time of the path from its sender to here
    is_delayed: bool = False  # also without
