"""The shell as the command line sees it."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from multiprocessing.reduction import send_handle
from pathlib import Path

from edgebed.common.errors import BadInput, RunFailed
from edgebed.emulation.sandbox.namespaces import SCRATCH, Sandbox
from edgebed.emulation.shell.orders import Command, Left, Visit
from edgebed.emulation.shell.terminal import Relay, modes_restored
from edgebed.experiment.build import Experiment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import LinkReport, Measure
from edgebed.experiment.plan import Plan
from edgebed.schemes.base import Request
from edgebed.workloads.source import Ask, RequestSource


class Shell:
    """A live network for the user's own programs, as it is seen from outside the sandbox."""

    def __init__(self, experiment: Experiment) -> None:
        self._folder = _working_folder()
        self._experiment = experiment
        self._sandbox = Sandbox("edgebed.emulation.shell.inside")

    def open(self, deployment: Deployment) -> None:
        """Builds and measures the network, and starts the scheme's daemons."""
        plan, workload = Plan.of(self._experiment), self._experiment.workload
        program = self._experiment.scenario.schemes[0].entry.program
        # These requests are never sent. They make the controller prepare every object's rules, and carry the time.
        now = float(workload.times[workload.warmup])
        possible = [Request(obj, now, "", 0, obj, size) for obj, size in enumerate(plan.sizes)]
        source = RequestSource([Ask(obj, now, obj, 0) for obj in range(len(possible))])
        self._sandbox.send((plan, [program] if program else []))
        self._sandbox.send_scheme(Measure(deployment.metered(), possible, source))
        self._answer()

    def visit(self, commands: Sequence[Command] | None) -> None:
        """Runs these commands, or the prompt. The first command that fails raises RunFailed."""
        with modes_restored():
            if commands is not None:
                self._hand_over(commands, (0, 1, 2))
                left = self._answer()
            else:
                with closing(Relay()) as relay:
                    self._hand_over(None, [relay.far] * 3)
                    left = self._answer(relay.until_readable)
        if isinstance(left, Left) and left.failure:
            raise RunFailed(left.failure)

    def close(self) -> None:
        self._sandbox.close()

    def _hand_over(self, commands: Sequence[Command] | None, streams: Sequence[int]) -> None:
        with suppress(OSError):  # `_answer` raises the cause
            self._sandbox.connection.send(Visit(commands, self._folder, dict(os.environ)))
            for stream in streams:
                send_handle(self._sandbox.connection, stream, 0)

    def _answer(self, wait: Callable[[int], None] = lambda _: None) -> object:
        while True:
            wait(self._sandbox.connection.fileno())
            message = self._sandbox.receive()
            if not isinstance(message, LinkReport):
                return message


def _working_folder() -> Path:
    try:
        folder = Path.cwd()
    except FileNotFoundError:
        raise BadInput("the working folder has been removed. Start from another.") from None
    if folder.is_relative_to(SCRATCH):
        raise BadInput(f"the sandbox hides {SCRATCH}, so commands cannot run there. Start from another folder.")
    return folder
