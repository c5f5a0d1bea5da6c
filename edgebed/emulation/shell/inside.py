"""The sandbox's first process in a shell. It deploys one scheme, and passes its messages on while the user visits."""

import os
import sys
import time
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from edgebed.common.errors import RunFailed
from edgebed.emulation.conductor import Conductor
from edgebed.emulation.network.bypass import route_users
from edgebed.emulation.sandbox.namespaces import furnish
from edgebed.emulation.shell.names import name_edges, name_hosts
from edgebed.emulation.shell.orders import Left, Visit
from edgebed.emulation.shell.visitor import Visitor
from edgebed.experiment.messages import Measure, Ready, Started, TimerTick
from edgebed.experiment.plan import Plan
from edgebed.nodes.guests import Guests
from edgebed.schemes.plugins.loading import execute

_VISITOR = "edgebed-shell"


class _Usher(Conductor):
    def open(self, job: Measure) -> None:
        plan, network = self._plan, self.testbed.network
        name_edges(plan, network.mininet)
        for host, ip in plan.ips.items():
            for interface in network.mininet[host].intfList():
                interface.ip = ip  # for Mininet's pingall and dump
        self._guests = Guests(plan, job.requests[0].now)
        plan.guest_request = self._guests.request
        self._deployment = job.deployment
        self.deploy(job)
        route_users(plan, network.hosts)

    def attend(self, visit: Visit, streams: list[int]) -> Left:
        _go_to(visit)
        visitor = Visitor(self._plan, self.testbed.network.mininet, self._guests, self._deployment.scheme.period)
        self.start_clock(Started(time.monotonic()))
        self._processes.fork(_VISITOR, partial(visitor.run, visit, streams))
        while not isinstance(message := self._router.expect(object, [_VISITOR], timeout_s=None)[_VISITOR], Left):
            if isinstance(message, TimerTick):
                self._tick(message.now, self._deployment.moved)
            else:
                self._settle()
                self._processes.send(_VISITOR, message)
        return message


def _go_to(visit: Visit) -> None:
    try:
        os.chdir(visit.folder)
    except OSError as error:
        raise RunFailed(f"cannot enter {visit.folder}: {error.strerror}. Start from another folder.") from None


def _serve(outside: Connection) -> None:
    plan: Plan
    plan, programs = outside.recv()
    for program in programs:
        execute(program)
    name_hosts(plan)
    usher = _Usher(plan, outside)
    usher.testbed.probe()
    usher.open(outside.recv())
    outside.send(Ready())
    visit = outside.recv()
    outside.send(usher.attend(visit, [recv_handle(outside) for _ in range(3)]))


def main() -> None:
    outside = Connection(int(sys.argv[1]))
    os.set_inheritable(outside.fileno(), False)
    with suppress(EOFError, BrokenPipeError):  # the user has gone
        try:
            furnish()
            _serve(outside)
        except RunFailed as failure:
            outside.send(failure)


if __name__ == "__main__":
    main()
