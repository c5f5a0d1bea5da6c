"""The model at timed pace: requests overlap, and travel and join each other as they do between the daemons."""

from collections import deque
from collections.abc import Callable
from functools import partial

from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.caching.timers import link_loads, tick_times
from edgebed.experiment.controller_part import orders_at
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Record
from edgebed.model.conditional import ConditionalCache, ConditionalUsers
from edgebed.model.pacing import Pacer, paced
from edgebed.model.radio import RadioModel
from edgebed.model.ranges import RangeCache
from edgebed.model.tcp import TcpTransfers, are_ideal
from edgebed.model.timed_cache import TimedCache, TimedNetwork
from edgebed.model.transfers import IdealTransfers
from edgebed.model.users import Users
from edgebed.schemes.base import Request
from edgebed.schemes.store import relay_cycle
from edgebed.workloads.content import Purge

_Attach = Callable[[Request], Request]


class TimedModel:
    """It also runs sequential pace and the warm-up, where those need more than `SequentialModel` has."""

    def __init__(self, experiment: Experiment, deployment: Deployment) -> None:
        self._network = network = TimedNetwork(experiment, deployment)
        self.ledger, self._agenda = network.ledger, network.agenda
        self._experiment, self._deployment = experiment, deployment
        self._tick_before = tick_times(experiment.workload, deployment.scheme.period)

    def warm_up(self, advance: Advance) -> None:
        scratch = Record(self._experiment.topology, 0)
        users = self._start(IdealTransfers(self._experiment, self._agenda, scratch), scratch, is_measured=False)
        self._serve_in_turn(slice(0, self._experiment.workload.warmup), users, None, advance)
        if 0 in self._tick_before:
            self._tick(self._tick_before[0], in_turn=True)
        self._end()

    def measure(self, record: Record, advance: Advance) -> None:
        experiment, run = self._experiment, self._experiment.scenario.run
        is_ideal = run.chosen_transfers == "ideal" or are_ideal(experiment)
        users = self._start((IdealTransfers if is_ideal else TcpTransfers)(experiment, self._agenda, record), record)
        radio = RadioModel(experiment, self._deployment, self._network.routing) if experiment.topology.radio else None
        serve = self._serve_timed if run.pace == "timed" else self._serve_in_turn
        serve(experiment.workload.measured, users, partial(radio.attach, record=record) if radio else None, advance)
        self._end()

    def _start(self, transfers: IdealTransfers, record: Record, is_measured: bool = True) -> Users:
        experiment, network = self._experiment, self._network
        workload = experiment.workload
        is_plain = experiment.content is None and workload.not_modified is None and workload.portions is None
        cache_class = TimedCache if is_plain else RangeCache if workload.portions else ConditionalCache
        network.transfers = transfers
        for node in experiment.topology.caches:
            network.caches[node] = cache_class(network, node)
        return (Users if is_plain else ConditionalUsers)(network, record, is_measured)

    def _end(self) -> None:
        self._agenda.run_out()
        for node, cache in self._network.caches.items():
            self._deployment.moved.update(cache.state.take_moved())
            if cache.fetches:
                raise relay_cycle(node)
            self.ledger.counts.add(cache.state.counts())

    def _serve_timed(self, span: slice, users: Users, attach: _Attach | None, advance: Advance) -> None:
        agenda, workload, tick_before = self._agenda, self._experiment.workload, self._tick_before
        start, pacer, begun = float(workload.times[workload.warmup]), Pacer(), 0
        expire = self._network.routing.expire if self._experiment.content else None
        for purge in self._experiment.purges(span):
            agenda.at((purge.at - start) * 1000, self._send_purge, purge)
        # Unless something looks at the caches when a request leaves, the clock can go straight to its arrival.
        lead_ms = 0 if attach or tick_before or expire else users.least_one_way_ms
        for request in users.first_requests():
            if tick_before and request.index and (now := tick_before.get(request.index)):
                agenda.run_until((now - start) * 1000)
                self._tick(now)
            agenda.run_until((due_ms := (request.now - start) * 1000) + lead_ms)
            if expire:
                expire(request.now)
            users.ask(attach(request) if attach else request, due_ms)
            if request.index - begun >= pacer.batch:
                advance(request.index - begun)
                pacer.adapt()
                begun = request.index
        agenda.run_out()
        advance(workload.measured_count - begun)

    def _serve_in_turn(self, span: slice, users: Users, attach: _Attach | None, advance: Advance) -> None:
        agenda, purges = self._agenda, deque(self._experiment.purges(span))
        for batch in paced(span.start, span.stop):
            for request in self._experiment.requests(batch):
                if request.index and (now := self._tick_before.get(request.index)):
                    self._tick(now, in_turn=True)
                    agenda.run_out()
                self._network.routing.expire(request.now)
                while purges and purges[0].at <= request.now:
                    self._send_purge(purges.popleft())
                agenda.run_out()
                fetch = users.ask(attach(request) if attach else request, agenda.now_ms)
                agenda.run_out()
                agenda.now_ms = max(agenda.now_ms, fetch.last_ms)
            advance(batch.stop - batch.start)
        for purge in purges:  # between the warm-up and the first measured request
            self._send_purge(purge)
        agenda.run_out()

    def _send_purge(self, purge: Purge) -> None:
        agenda, topology = self._agenda, self._experiment.topology
        for node in self._deployment.scheme.world.caches_with_room:
            arrival_ms = agenda.now_ms + topology.rtt_ms(topology.origin, node) / 2
            agenda.at(arrival_ms, self._network.caches[node].state.purge, purge)

    def _tick(self, now: float, in_turn: bool = False) -> None:
        moved, caches = self._deployment.moved, self._network.caches
        for cache in caches.values():
            moved.update(cache.state.take_moved())
        loads = link_loads(self._experiment.topology, moved)
        moved.clear()
        for node, cache in caches.items():
            cache.state.end_timer(self._deployment.parts[node].on_timer(now, loads.copy()), now)
            if in_turn:
                self._agenda.run_out()
        if self._deployment.controller:
            for order in orders_at(now, loads, self._deployment.controller):
                self._network.post(order)
