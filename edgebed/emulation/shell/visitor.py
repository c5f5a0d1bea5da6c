"""The process that takes the client's place: it runs the user's commands, and keeps the scheme's clock."""

import os
import threading
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any

from edgebed.emulation.sandbox.commands import SYSTEM_PATH
from edgebed.emulation.shell.orders import Command, Left, Visit
from edgebed.emulation.shell.prompt import open_prompt, run_on
from edgebed.experiment.messages import Settle, TimerTick
from edgebed.experiment.plan import Plan
from edgebed.nodes.guests import Guests


class Visitor:
    """Runs the user's commands on their hosts, and sends the scheme's timer ticks meanwhile."""

    def __init__(self, plan: Plan, network: Any, guests: Guests, period: float | None) -> None:
        self._plan = plan
        self._network = network
        self._guests = guests
        self._period = period
        self._sending = threading.Lock()

    def run(self, visit: Visit, streams: Sequence[int], hub: Connection) -> None:
        self._hub = hub
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        _adopt(visit)
        if self._period:
            threading.Thread(target=self._send_ticks, args=[self._period], daemon=True).start()
        if visit.commands is None:
            open_prompt(self._network)
        self._send(Left(self._run_all(visit.commands or ())))
        hub.recv()  # until the sandbox ends

    def _run_all(self, commands: Sequence[Command]) -> str | None:
        is_quiet = True
        for number, (host, text) in enumerate(commands):
            if number and is_quiet:  # so that a command finds the copies and rules that the one before it caused
                self._send(Settle())
                self._hub.recv()
            if status := run_on(self._network[host], text):
                unrun = len(commands) - number - 1
                failure = f"`{host} {text}` ended with status {status}."
                return f"{failure} {unrun} more did not run." if unrun else failure
            is_quiet &= not text.rstrip().endswith("&")
        return None

    def _send_ticks(self, period: float) -> None:
        """Sends the timer's ticks. As in a run, a period with no request ends in no tick."""
        counted = 0
        while True:
            now = self._guests.now()
            due = (now // period + 1) * period
            time.sleep(self._plan.wall_seconds(1000 * (due - now)))
            if counted < (count := self._guests.count()):
                counted = count
                self._send(TimerTick(due))

    def _send(self, message: object) -> None:
        with self._sending:
            self._hub.send(message)


def _adopt(visit: Visit) -> None:
    """Takes on the user's environment, with the sandbox's Open vSwitch and without proxies, which no host can reach."""
    switch = {name: value for name, value in os.environ.items() if name.startswith("OVS_")}
    users_variables = {name: value for name, value in visit.environment.items() if not name.lower().endswith("_proxy")}
    os.environ.clear()
    os.environ.update(
        users_variables | switch | {"PATH": os.pathsep.join(filter(None, [users_variables.get("PATH"), SYSTEM_PATH]))}
    )
