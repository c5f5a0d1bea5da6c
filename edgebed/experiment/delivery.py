"""Describes where a control message goes, and whether it is delayed on the way."""

from typing import NamedTuple

from edgebed.schemes import base

# The senders and receivers of messages, besides the hosts' daemons. No host's name has a dash, so none can clash.
CONTROLLER = base.CONTROLLER
LINKS, PROBE, CLIENT = "edgebed-links", "edgebed-probe", "edgebed-client"
OUTSIDE = "edgebed-command"  # the command that started the sandbox


class Delivery(NamedTuple):
    """The addressee of a control message, and how the message gets there."""

    to: str  # the name of a process
    via: str | None = None  # with `control_delay`, the message is delayed by the path from its sender to this node
    is_delayed: bool = False  # the message has that delay even without `control_delay`
