"""What the controller does with each message: caches' updates in, flow changes out."""

from collections.abc import Callable, Iterable
from typing import Protocol

from edgebed.controllers.fabric import Fabric
from edgebed.controllers.rules import Change, Clear, Direct, FlowChange
from edgebed.controllers.steering import Steering, forwarding
from edgebed.experiment.cell_choice import Associator
from edgebed.experiment.messages import (
    Attach,
    Attached,
    Barrier,
    Collect,
    Directions,
    Holding,
    Notice,
    Orders,
    Reacted,
    Ready,
    Steer,
)
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.schemes.base import ObjectId, Source
from edgebed.topologies.network import Host


class Switches(Protocol):
    def apply(self, changes: Iterable[FlowChange]) -> None: ...
    def after_barrier(self, callback: Callable[[], None]) -> None: ...


class Dispatcher:
    def __init__(self, plan: Plan, switches: Switches, send: Callable[[object], None]) -> None:
        self.fabric = Fabric(plan.topology)
        self._plan = plan
        self._switches = switches
        self._send = send

    def start(self) -> None:
        """Once every switch has connected."""
        self._apply(forwarding(self.fabric))
        self._after_barrier(Ready())

    def hear(self, message: object) -> None:
        if isinstance(message, Steer):
            self._steer(message)
        elif isinstance(message, Holding):
            self._order((self._steering.stored if message.held else self._steering.evicted)(message.node, message.obj))
        elif isinstance(message, Notice):
            self._react(message.phase)
        elif isinstance(message, Orders):
            self._apply(message.changes)
            if message.then:
                self._after_barrier(message.then)
        elif isinstance(message, Attach):
            request = message.request
            attachment = self._associator.attach(request, message.rates_alone, self._steering.holders(request.obj))
            self._send(Attached(request.index, message.port, attachment))
        elif isinstance(message, Collect):
            self._send(Traffic(scheme_cpu_s=self._meter.cpu_s))
        elif isinstance(message, Barrier):
            if message.obj is not None:
                self._order(self._steering.refresh(message.obj))
            if message.asker and self._plan.run.control_delay:
                self._send(Orders(message.asker, (), message))
            else:
                self._after_barrier(message)

    def _steer(self, order: Steer) -> None:
        self._steering = Steering(self.fabric, order.scheme, self._plan.run.steering)
        if self._plan.topology.radio:
            self._associator = Associator(order.scheme)
        self._apply(self._steering.start(order.holders, order.in_use))
        self._meter = order.meter
        self._meter.cpu_s = 0
        self._after_barrier(Ready())

    def _react(self, phase: int) -> None:
        changes = self._steering.alter(self._plan.topology.states[phase])
        if self._plan.run.control_delay and (by_node := self._by_node(changes)):
            for node, own in by_node.items():
                self._send(Orders(node, own, Reacted(phase, len(by_node))))
        else:
            self._apply(changes)
            self._after_barrier(Reacted(phase, 1))

    def _order(self, changes: Iterable[Change]) -> None:
        if self._plan.run.control_delay:
            for node, own in self._by_node(changes).items():
                self._send(Orders(node, own))
        else:
            self._apply(changes)

    def _by_node(self, changes: Iterable[Change]) -> dict[Host, list[Change]]:
        by_node: dict[Host, list[Change]] = {}
        for change in changes:
            assert not isinstance(change, Clear)
            node = change.node if isinstance(change, Direct) else self.fabric.switches[change.rule.switch]
            by_node.setdefault(node, []).append(change)
        return by_node

    def _after_barrier(self, answer: object) -> None:
        release = self._plan.clock.hold()

        def send() -> None:
            self._send(answer)
            release()

        self._switches.after_barrier(send)

    def _apply(self, changes: Iterable[Change]) -> None:
        directions: dict[Host, dict[ObjectId, Source | None]] = {}
        flow_changes: list[FlowChange] = []
        for change in changes:
            if isinstance(change, Direct):
                directions.setdefault(change.node, {})[change.obj] = change.source
            else:
                flow_changes.append(change)
        self._switches.apply(flow_changes)
        for node, sources in directions.items():
            self._send(Directions(node, sources))
