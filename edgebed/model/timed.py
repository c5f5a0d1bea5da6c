"""The model at timed pace: requests overlap, and travel and join each other as they do between the daemons."""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import inf

from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.caching.mailbox import Message
from edgebed.experiment.caching.timers import link_loads, tick_times
from edgebed.experiment.controller_part import orders_at
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.handovers import HandoverAlarm
from edgebed.experiment.record import Record
from edgebed.model.conditional import ConditionalCache
from edgebed.model.failing import FailingCache
from edgebed.model.network import TimedNetwork
from edgebed.model.pacing import Pacer, paced
from edgebed.model.radio import RadioModel
from edgebed.model.ranges import RangeCache
from edgebed.model.tcp import TcpTransfers, are_ideal
from edgebed.model.timed_cache import TimedCache
from edgebed.model.transfers import IdealTransfers
from edgebed.model.users import SourceUsers, Users
from edgebed.schemes.base import CONTROLLER, Request
from edgebed.schemes.store import relay_cycle
from edgebed.topologies.network import Phase
from edgebed.workloads.content import Purge

_Attach = Callable[[Request], Request]


class TimedModel:
    """Runs one scheme, event by event. It also takes the warm-ups and sequential runs that the fast loop cannot."""

    def __init__(self, experiment: Experiment, deployment: Deployment, is_measured: bool = True) -> None:
        self._network = network = TimedNetwork(experiment, deployment, is_measured)
        self.ledger, self._agenda = network.ledger, network.agenda
        self._experiment, self._deployment = experiment, deployment
        self._radio = RadioModel(experiment, deployment, network.rules.routing) if experiment.topology.radio else None
        self._tick_before = tick_times(experiment.workload, deployment.scheme.period)
        self._start_s = float(experiment.workload.times[experiment.workload.warmup])
        self._next_tick_s = -inf  # in a closed loop
        handovers = deployment.handovers
        self._handover_alarm = handovers and HandoverAlarm(handovers, self._tell_station, self._call_at)

    def warm_up(self, advance: Advance) -> None:
        scratch = Record(self._experiment.topology, 0)
        self._start_caches(IdealTransfers(self._experiment, self._agenda))
        self._users = Users(self._network, scratch, is_measured=False)
        attach = self._radio.attach_in_warm_up if self._radio else None
        self._serve_in_turn(slice(0, self._experiment.workload.warmup), attach, advance)
        if 0 in self._tick_before:
            self._tick(self._tick_before[0], in_turn=True)
        self._end()

    def measure(self, record: Record, advance: Advance) -> None:
        experiment, run = self._experiment, self._experiment.scenario.run
        is_ideal = run.chosen_transfers == "ideal" or are_ideal(experiment)
        agenda = self._agenda
        transfers = IdealTransfers(experiment, agenda) if is_ideal else TcpTransfers(experiment, agenda, record)
        self._start_caches(transfers)
        self._attach = attach = partial(self._radio.attach, record=record) if self._radio else None
        self._users = self._measured_users(record)
        if run.pace == "timed":
            self._serve_timed(attach, advance)
        else:
            self._serve_in_turn(experiment.workload.measured, attach, advance)
        self._end()
        if isinstance(transfers, TcpTransfers) and experiment.topology.phases:
            self.ledger.counted_link_bytes = transfers.link_bytes()

    def _measured_users(self, record: Record) -> Users:
        scenario = self._experiment.scenario
        if scenario.workload.is_closed_loop:
            return SourceUsers(self._network, record, self._send_in_closed_loop)
        if scenario.run.pace == "timed" and self._experiment.workload.downloads is not None:
            return SourceUsers(self._network, record, self._send_now)
        # A source would only repeat the plan, and hold all of it in memory.
        return Users(self._network, record, is_measured=True)

    def _start_caches(self, transfers: IdealTransfers) -> None:
        """Creates the caches, each of the quickest class that does all that the run needs."""
        experiment, network = self._experiment, self._network
        usual_class: type[TimedCache] = TimedCache
        portions = experiment.workload.portions
        if experiment.workload.slices or (portions and not portions.are_prefixes()):
            usual_class = RangeCache
        elif experiment.content or experiment.workload.not_modified is not None or experiment.topology.ever_dead:
            usual_class = ConditionalCache
        network.transfers = transfers
        for node in experiment.topology.caches:
            cache_class = FailingCache if node in experiment.topology.ever_dead else usual_class
            network.caches[node] = cache_class(network, node)

    def _end(self) -> None:
        self._agenda.run_out()
        for node, cache in self._network.caches.items():
            if cache.fetches:
                raise relay_cycle(node)
            cache.hand_in_counts()

    def _serve_timed(self, attach: _Attach | None, advance: Advance) -> None:
        experiment, agenda, users, start_s = self._experiment, self._agenda, self._users, self._start_s
        for phase in experiment.topology.phases:
            agenda.at(phase.start_s * 1000, self._begin_phase, phase)
        for purge in experiment.purges(experiment.workload.measured):
            agenda.at((purge.at - start_s) * 1000, self._send_purge, purge)
        is_closed_loop, tick_before = experiment.scenario.workload.is_closed_loop, self._tick_before
        expire = self._network.rules.expire if experiment.content else None
        handovers = self._handover_alarm
        # Unless something looks at the network when a request leaves, the clock can go straight to its arrival.
        is_watched = attach or handovers or tick_before or expire or is_closed_loop or experiment.topology.phases
        lead_ms = 0 if is_watched else users.least_one_way_ms
        pacer, begun = Pacer(), 0
        for request in users.first_requests():
            if tick_before and request.index and not is_closed_loop and (now := tick_before.get(request.index)):
                agenda.run_until((now - start_s) * 1000)
                self._tick(now)
            due_ms = (request.now - start_s) * 1000
            agenda.run_until(due_ms + lead_ms)
            if is_closed_loop:
                self._send_in_closed_loop(request)
            else:
                if expire:
                    expire(request.now)
                if handovers:
                    handovers.before(request)
                users.ask(attach(request) if attach else request, due_ms)
            if request.index - begun >= pacer.batch:
                advance(request.index - begun)
                pacer.adapt()
                begun = request.index
        agenda.run_out()
        advance(experiment.workload.measured_count - begun)

    def _tell_station(self, news: Message) -> None:
        self._network.caches[news.to].receive(news)

    def _call_at(self, now: float, action: Callable[[float], None]) -> None:
        """Calls `action(now)` at the scenario time `now`, unless a closed loop has ended by then."""

        def unless_finished(now: float) -> None:
            # An open loop's last request is known ahead, and nothing is scheduled after it.
            if not (self._experiment.scenario.workload.is_closed_loop and self._users.have_finished()):
                action(now)

        self._agenda.at(max(self._agenda.now_ms, (now - self._start_s) * 1000), unless_finished, now)

    def _send_now(self, request: Request) -> None:
        if self._handover_alarm:
            self._handover_alarm.before(request)
        self._users.ask(self._attach(request) if self._attach else request, self._agenda.now_ms)

    def _send_in_closed_loop(self, request: Request) -> None:
        """Sends a request of a closed loop.

        Its times are not known ahead, so each request schedules the tick that ends its period.
        """
        if self._experiment.content:
            self._network.rules.expire(request.now)
        self._send_now(request)
        period = self._deployment.scheme.period
        if period and request.now >= self._next_tick_s:
            self._next_tick_s = (request.now // period + 1) * period
            self._call_at(self._next_tick_s, self._tick)

    def _serve_in_turn(self, span: slice, attach: _Attach | None, advance: Advance) -> None:
        agenda, purges = self._agenda, deque(self._experiment.purges(span))
        for batch in paced(span.start, span.stop):
            for request in self._experiment.requests(batch):
                if self._deployment.handovers:
                    for news in self._deployment.handovers.before(request):
                        self._tell_station(news)
                    agenda.run_out()
                if request.index and (now := self._tick_before.get(request.index)):
                    self._tick(now, in_turn=True)
                    agenda.run_out()
                self._network.rules.expire(request.now)
                while purges and purges[0].at <= request.now:
                    self._send_purge(purges.popleft())
                agenda.run_out()
                fetch = self._users.ask(attach(request) if attach else request, agenda.now_ms)
                agenda.run_out()
                agenda.now_ms = max(agenda.now_ms, fetch.last_ms)
            advance(batch.stop - batch.start)
        for purge in purges:  # between the warm-up and the first measured request
            self._send_purge(purge)
        agenda.run_out()

    def _begin_phase(self, phase: Phase) -> None:
        """Changes the network, so that requests which are made from now on take the new paths.

        Those under way keep theirs.
        """
        if self._users.have_finished():
            return
        network, were_dead = self._network, self._network.topology.dead
        network.topology = phase.network
        network.transfers.change_to(phase.network)
        self._users.lay_legs()
        for cache in network.caches.values():
            cache.forget_legs()
        for node in sorted(were_dead ^ phase.network.dead):
            cache = network.caches[node]
            assert isinstance(cache, FailingCache)
            if node in were_dead:
                cache.come_back(self._start_s + phase.start_s)
            else:
                cache.fail()

    def _send_purge(self, purge: Purge) -> None:
        agenda, topology = self._agenda, self._network.topology
        for node in self._deployment.scheme.world.caches_with_room:
            arrival_ms = agenda.now_ms + topology.rtt_ms(topology.origin, node) / 2
            agenda.at(arrival_ms, self._network.caches[node].purge, purge)

    def _tick(self, now: float, in_turn: bool = False) -> None:
        moved, caches = self._deployment.moved, self._network.caches
        for cache in caches.values():
            moved.update(cache.state.take_moved())
        loads = link_loads(self._network.topology, moved)
        moved.clear()
        for cache in caches.values():
            cache.tick(now, loads.copy())
            if in_turn:
                self._agenda.run_out()
        if self._deployment.controller:
            for order in orders_at(now, loads, self._deployment.controller):
                self._network.post(CONTROLLER, order)
