"""Handles the controller's messages. The caches report their copies, and the switches get the rules that follow."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import singledispatchmethod
from typing import Protocol

from edgebed.controllers.rules import Change, Clear, FlowChange, SetUpstream
from edgebed.controllers.steering import Steering
from edgebed.controllers.switching import SwitchLayout
from edgebed.experiment.caching.mailbox import Message
from edgebed.experiment.cell_choice import CellChooser
from edgebed.experiment.controller_part import answers_to, orders_at
from edgebed.experiment.messages import (
    Attach,
    Attached,
    Barrier,
    Collect,
    CopyChanged,
    DelayedChanges,
    Directions,
    PhaseChanged,
    Reacted,
    Ready,
    Reroute,
    Steer,
    TimeReached,
    TimerTick,
)
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.schemes.base import CONTROLLER, ObjectId, Part, Source
from edgebed.topologies.network import Host


class Switches(Protocol):
    """The dispatcher's view of the switches. Tests put fake ones here."""

    def apply(self, changes: Iterable[FlowChange]) -> None: ...
    def after_barrier(self, callback: Callable[[], None]) -> None: ...


class Dispatcher:
    """Passes each message to the steering, and sends the resulting changes to the switches and the caches."""

    def __init__(
        self,
        plan: Plan,
        layout: SwitchLayout,
        switches: Switches,
        send: Callable[[object], None],
        on_demand: bool = False,
    ) -> None:
        self._plan = plan
        self._layout = layout
        self._on_demand = on_demand
        self._switches = switches
        self._send = send

    def start(self) -> None:
        """Installs the base rules, once every switch has connected."""
        self._apply(self._layout.base_rules())
        self._after_barrier(Ready())

    def prepare(self, node: Host, obj: ObjectId) -> None:
        """Writes the rule for a fetch that is about to reach the switch, if rules are written on demand."""
        self._apply(self._steering.prepare(node, obj))

    @singledispatchmethod
    def on_message(self, message: object) -> None:
        raise TypeError(message)

    @on_message.register
    def _copy_changed(self, copy: CopyChanged) -> None:
        steering, where = self._steering, (copy.node, copy.obj)
        self._order(steering.stored(*where, copy.expires) if copy.held else steering.evicted(*where))

    @on_message.register
    def _time_reached(self, reached: TimeReached) -> None:
        self._order(self._steering.expire(reached.now))

    @on_message.register
    def _changes_arrived(self, delayed: DelayedChanges) -> None:
        self._apply(delayed.changes)
        if delayed.then:
            self._after_barrier(delayed.then)

    @on_message.register
    def _attach(self, user: Attach) -> None:
        attachment = self._chooser.attach(user.request, *user.reception, self._steering.holders(user.request.obj))
        self._send(Attached(user.request.index, attachment))

    @on_message.register
    def _collect(self, _: Collect) -> None:
        traffic = Traffic(
            scheme_cpu_s=self._meter.cpu_s, scheme_messages=self._sent, counters=Counter(self._part.counters())
        )
        traffic.counters.subtract(self._counters_before)
        traffic.figures[CONTROLLER] = self._part.figures()
        self._send(traffic)

    @on_message.register
    def _report(self, message: Message) -> None:
        self._post(answers_to(message, self._part))

    @on_message.register
    def _tick(self, tick: TimerTick) -> None:
        self._post(orders_at(tick.now, tick.loads or Counter(), self._part))

    def _post(self, mail: Iterable[Message]) -> None:
        for message in mail:
            self._sent += 1
            self._send(message)

    @on_message.register
    def _barrier(self, barrier: Barrier) -> None:
        if barrier.obj is not None:
            self._order(self._steering.refresh(barrier.obj))
        if barrier.asker and self._plan.run.control_delay:
            self._send(DelayedChanges(barrier.asker, (), barrier))
        else:
            self._after_barrier(barrier)

    @on_message.register
    def _steer(self, order: Steer) -> None:
        run = self._plan.run
        rewrites = run.connections == "fresh"
        self._steering = Steering(self._layout, order.scheme, run.steering, rewrites, self._on_demand)
        if self._plan.topology.radio:
            self._chooser = CellChooser(order.scheme)
        self._apply(self._steering.start(order.holders, order.in_use, order.expiries))
        self._part, self._sent = order.part or Part(), 0
        self._counters_before = dict(self._part.counters())
        self._meter = order.meter
        self._meter.cpu_s = 0
        self._after_barrier(Ready())

    @on_message.register
    def _react(self, changed: PhaseChanged) -> None:
        phase = changed.phase
        changes = self._steering.alter(self._plan.topology.states[phase])
        if self._plan.run.control_delay and (by_node := self._by_node(changes)):
            for node, node_changes in by_node.items():
                self._send(DelayedChanges(node, node_changes, Reacted(phase, len(by_node))))
        else:
            self._apply(changes)
            self._after_barrier(Reacted(phase, 1))

    def _order(self, changes: Iterable[Change]) -> None:
        if self._plan.run.control_delay:
            for node, node_changes in self._by_node(changes).items():
                self._send(DelayedChanges(node, node_changes))
        else:
            self._apply(changes)

    def _by_node(self, changes: Iterable[Change]) -> dict[Host, list[Change]]:
        by_node: dict[Host, list[Change]] = {}
        for change in changes:
            assert not isinstance(change, Clear)
            node = change.node if isinstance(change, SetUpstream | Reroute) else self._layout.site_of(change.rule)
            assert node
            by_node.setdefault(node, []).append(change)
        return by_node

    def _after_barrier(self, answer: object) -> None:
        self._switches.after_barrier(lambda: self._send(answer))

    def _apply(self, changes: Iterable[Change]) -> None:
        directions: dict[Host, dict[ObjectId, Source | None]] = {}
        flow_changes: list[FlowChange] = []
        for change in changes:
            if isinstance(change, SetUpstream):
                directions.setdefault(change.node, {})[change.obj] = change.source
            elif isinstance(change, Reroute):
                self._send(change)
            else:
                flow_changes.append(change)
        self._switches.apply(flow_changes)
        for node, sources in directions.items():
            self._send(Directions(node, sources))
