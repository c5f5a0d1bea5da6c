"""The sandbox's first process in a shell. It deploys one scheme, and passes its messages on while the user visits."""

import os
import time
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from edgebed.common.errors import RunFailed
from edgebed.emulation.conductor import Conductor, main
from edgebed.emulation.network.bypass import route_users
from edgebed.emulation.router import Router
from edgebed.emulation.sandbox.processes import Processes
from edgebed.emulation.shell.names import name_edges, name_hosts
from edgebed.emulation.shell.orders import Left, Visit
from edgebed.emulation.shell.visitor import Visitor
from edgebed.emulation.testbed import Testbed
from edgebed.experiment.messages import Measure, Ready, Started, TimerTick
from edgebed.experiment.plan import Plan
from edgebed.nodes.guests import Guests

_VISITOR = "edgebed-shell"


class _ShellConductor(Conductor):
    """The conductor of `edgebed shell`, which keeps one scheme up while the user runs commands."""

    def __init__(self, plan: Plan, processes: Processes, router: Router, testbed: Testbed, guests: Guests) -> None:
        plan = replace(plan, guest_request=guests.request)
        super().__init__(plan, processes, router, testbed.network, testbed.take_link_tally)
        self._processes = processes
        self._network = testbed.network
        self._guests = guests

    def open(self, job: Measure) -> None:
        plan, network = self._plan, self._network
        name_edges(plan.topology, plan.ips, network.mininet)
        for host, ip in plan.ips.items():
            for interface in network.mininet[host].intfList():
                interface.ip = ip  # for Mininet's pingall and dump
        self._deployment = job.deployment
        self.deploy(job)
        route_users(plan, network.hosts)

    def attend(self, visit: Visit, streams: list[int]) -> Left:
        _go_to(visit)
        visitor = Visitor(self._plan, self._network.mininet, self._guests, self._deployment.scheme.period)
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


def _serve(plan: Plan, outside: Connection) -> None:
    name_hosts(plan.ips)
    processes = Processes()
    router = Router(processes, outside)
    testbed = Testbed(plan, processes, router)
    testbed.probe()
    job = outside.recv()
    conductor = _ShellConductor(plan, processes, router, testbed, Guests(plan, job.requests[0].now))
    conductor.open(job)
    outside.send(Ready())
    visit = outside.recv()
    outside.send(conductor.attend(visit, [recv_handle(outside) for _ in range(3)]))


if __name__ == "__main__":
    main(_serve)
