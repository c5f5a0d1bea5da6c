"""What the timed model's caches and users share: the clock, the rules, and the delivery of control messages."""

from collections import deque
from functools import cached_property, partial
from typing import TYPE_CHECKING

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.experiment.controller_part import answers_to, controller_site
from edgebed.experiment.deployment import Deployment
from edgebed.model.agenda import Agenda
from edgebed.model.ledger import Ledger
from edgebed.model.rules import DelayedRules, Rules
from edgebed.model.transfers import IdealTransfers
from edgebed.schemes.base import CONTROLLER
from edgebed.topologies.network import Host
from edgebed.workloads.windows import Windows

if TYPE_CHECKING:
    from edgebed.model.timed_cache import TimedCache


class TimedNetwork:
    """Joins the caches to each other and to the controller. A warm-up has no control delay and no events."""

    transfers: IdealTransfers

    def __init__(self, experiment: Experiment, deployment: Deployment, is_measured: bool) -> None:
        run = experiment.scenario.run
        self.experiment, self.deployment = experiment, deployment
        self.topology = experiment.topology  # as events have left it
        self.ledger, self.windows = Ledger(experiment.topology), Windows.of(experiment.workload)
        self.agenda = Agenda()
        self.caches: dict[Host, TimedCache] = {}
        self.has_control_delay = is_measured and run.control_delay
        self.rules: Rules | DelayedRules
        if self.has_control_delay:
            news_arrival_ms = partial(self._arrival_ms, receiver=CONTROLLER)
            self.rules = DelayedRules(deployment, run.steering, self.agenda, self._site, news_arrival_ms)
        else:
            self.rules = Rules(deployment, run.steering)
        self._is_mail_instant = not (self.has_control_delay or experiment.topology.ever_dead)
        self._instant_mail: deque[Message | Release] = deque()
        self._last_arrivals_ms: dict[tuple[Host, Host], float] = {}

    def post(self, sender: Host, mail: Message | Release) -> None:
        if isinstance(mail, Message):
            self.ledger.counts.scheme_messages += 1
        if self.has_control_delay or sender == CONTROLLER or mail.to == CONTROLLER:
            self.agenda.at(self._arrival_ms(sender, mail.to), self._deliver, mail)
        elif not self._is_mail_instant:
            self.agenda.at(self.agenda.now_ms, self._deliver, mail)
        else:
            if not self._instant_mail:
                self.agenda.at(self.agenda.now_ms, self._deliver_all, self._instant_mail)
            self._instant_mail.append(mail)

    def controller_rtt_ms(self, cache: Host) -> float:
        return self.topology.rtt_ms(cache, self._site)

    @cached_property
    def _site(self) -> Host:
        return controller_site(self.experiment.topology)

    def _arrival_ms(self, sender: Host, receiver: Host) -> float:
        """Returns when a message that leaves now arrives. It never overtakes an earlier one between the same two."""
        ends = (self._site if end == CONTROLLER else end for end in (sender, receiver))
        arrival_ms = self.agenda.now_ms + self.topology.rtt_ms(*ends) / 2
        arrival_ms = max(arrival_ms, self._last_arrivals_ms.get((sender, receiver), arrival_ms))
        self._last_arrivals_ms[sender, receiver] = arrival_ms
        return arrival_ms

    def _deliver(self, mail: Message | Release) -> None:
        if mail.to != CONTROLLER:
            self.caches[mail.to].receive(mail)
        elif self.deployment.controller and isinstance(mail, Message):
            for answer in answers_to(mail, self.deployment.controller):
                self.post(CONTROLLER, answer)

    def _deliver_all(self, mail: deque[Message | Release]) -> None:
        """Delivers the messages of one moment.

        One event for all the messages of a moment is much quicker than one for each.
        """
        caches = self.caches
        while mail:
            caches[mail[0].to].state.receive(mail[0])
            mail.popleft()
