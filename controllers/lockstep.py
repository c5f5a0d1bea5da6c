"""The controller on the virtual clock. It works through one batch of messages at a time, while the clock waits."""

from collections.abc import Callable, Iterable
from functools import partial

from edgebed.controllers.dispatcher import Dispatcher, Switches
from edgebed.controllers.fabric import Fabric
from edgebed.controllers.rules import Add, Clear, FlowChange, Rewrite
from edgebed.controllers.switching import OneBridge
from edgebed.experiment.addresses import OBJECTS, object_ip
from edgebed.experiment.messages import Batch, BatchDone, Ready
from edgebed.experiment.plan import Plan
from edgebed.scenarios.settings.run import RunSettings
from edgebed.topologies.network import Topology

_ALL_OBJECTS = str(OBJECTS)


def writes_rules_on_demand(run: RunSettings, topology: Topology) -> bool:
    """Returns whether a rule can wait for the SYN that needs it.

    It cannot if it must travel to its switch, or if caches are told where to fetch and send no such SYN.
    """
    if run.control_delay or run.connections != "fresh":
        return False
    switched_hosts = Fabric(topology).entry
    return all(cache in switched_hosts for cache in topology.caches)


class Lockstep:
    """Stands between the dispatcher and the switch, and holds all answers to a batch back until one barrier returns.

    It also notes what each rule says, so that the links can check the switch's work against it.
    """

    def __init__(self, plan: Plan, layout: OneBridge, switches: Switches, send: Callable[[object], None]) -> None:
        self._ips = plan.ips
        self._switches = switches
        self._send = send
        self._answers: list[object] = []
        # The server that each rule names, by the rule's source and destination.
        self._servers: dict[tuple[str | None, str | None], tuple[str, int]] = {}
        on_demand = writes_rules_on_demand(plan.run, plan.topology)
        self._dispatcher = Dispatcher(plan, layout, self, self._answers.append, on_demand)

    def start(self) -> None:
        self._send(Ready())

    def on_message(self, batch: Batch) -> None:
        for message in batch.messages:
            self._dispatcher.on_message(message)
        server = None
        if batch.fetch:
            cache, obj = batch.fetch
            self._dispatcher.prepare(cache, obj)
            ip = self._ips[cache]
            server = self._servers.get((ip, object_ip(obj))) or self._servers.get((ip, _ALL_OBJECTS))
        done = BatchDone(self._answers.copy(), server)
        self._answers.clear()
        self._switches.after_barrier(partial(self._send, done))

    def apply(self, changes: Iterable[FlowChange]) -> None:
        changes = list(changes)
        for change in changes:
            if isinstance(change, Clear):
                self._servers.clear()
                continue
            match, action = change.rule.match, change.rule.action
            assert isinstance(action, Rewrite)
            if isinstance(change, Add):
                self._servers[match.source, match.destination] = action.address, action.port
            else:
                del self._servers[match.source, match.destination]
        self._switches.apply(changes)

    def after_barrier(self, callback: Callable[[], None]) -> None:
        callback()  # its answer is held until the barrier at the end of the batch
