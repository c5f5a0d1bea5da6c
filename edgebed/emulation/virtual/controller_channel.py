"""The channel to the controller's process. The clock stands still from each question until its answer."""

import select
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection

from edgebed.common.errors import RunFailed
from edgebed.controllers.lockstep import writes_rules_on_demand
from edgebed.experiment.messages import Batch, BatchDone, CopyChanged, TimeReached
from edgebed.experiment.plan import Plan
from edgebed.schemes.base import ObjectId
from edgebed.schemes.plugins.watchdog import SET_UP_ALLOWANCE
from edgebed.topologies.network import Host

_MOST_WAITING = 1000
_PATIENCE_S = 60  # beyond what a scheme's own code may take


class ControllerChannel:
    """Sends messages to the controller in batches. Those that can only change rules wait until a SYN needs a rule."""

    def __init__(self, plan: Plan, connection: Connection, on_answers: Callable[[list[object]], None]) -> None:
        self.has_urgent_messages = False
        self._connection = connection
        self._on_answers = on_answers
        self._waiting: list[object] = []
        self._may_wait = (CopyChanged, TimeReached) if writes_rules_on_demand(plan.run, plan.topology) else ()
        self._patience_s = _PATIENCE_S + SET_UP_ALLOWANCE * plan.run.scheme_timeout / 1000
        self._poller = select.poll()
        self._poller.register(connection, select.POLLIN)

    def send(self, message: object) -> None:
        self._waiting.append(message)
        if type(message) not in self._may_wait or len(self._waiting) > _MOST_WAITING:
            self.has_urgent_messages = True

    def exchange(self, fetch: tuple[Host, ObjectId] | None = None) -> tuple[str, int] | None:
        """Hands the waiting messages over, and waits until the switch has the rules that follow from them.

        `fetch` is a cache and the object that it is connecting to. The result is where its rule should lead.
        """
        batch = Batch(self._waiting, fetch)
        self._waiting, self.has_urgent_messages = [], False
        try:
            self._connection.send(batch)
            if not self._poller.poll(min(1000 * self._patience_s, 2**31 - 1)):
                raise RunFailed(f"the controller has been busy or stopped for {self._patience_s:g} s.")
            done: BatchDone = self._connection.recv()
        except (EOFError, OSError):
            while True:
                signal.pause()  # the sandbox's first process says why the controller died, and ends this one
        self._on_answers(done.answers)
        return done.server
