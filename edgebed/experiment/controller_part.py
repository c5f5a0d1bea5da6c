"""The part of a scheme that lives in the controller, with no I/O. The controller and the timed model both drive it."""

from edgebed.experiment.caching.mailbox import Message
from edgebed.schemes.base import CONTROLLER, Actions, Loads, Part, Send
from edgebed.topologies.network import Host, Kind, Topology


def controller_site(topology: Topology) -> Host:
    """Returns the controller's location: the core nearest to the origin or, with no core, the most central cache."""
    if cores := [name for name, node in topology.nodes.items() if node.kind is Kind.CORE]:
        return min(cores, key=lambda core: topology.rtt_ms(core, topology.origin))
    return min(topology.caches, key=lambda cache: max(topology.rtt_ms(other, cache) for other in topology.caches))


def answers_to(message: Message, part: Part) -> list[Message]:
    return _as_mail(part.on_message(message.sender, message.body, message.now), message.now)


def orders_at(now: float, loads: Loads, part: Part) -> list[Message]:
    return _as_mail(part.on_timer(now, loads), now)


def _as_mail(actions: Actions, now: float) -> list[Message]:
    return [
        Message(CONTROLLER, action.node, action.message, now, None) for action in actions if isinstance(action, Send)
    ]
