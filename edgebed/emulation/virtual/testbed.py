"""What stays up from one scheme to the next on the virtual clock: the hosts, the bridge and the controller.

Each scheme runs in a forked worker, which inherits them. So every scheme starts from the same state and the same time.
"""

import gc
import math
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from edgebed.common.clocks.virtual import START_S
from edgebed.common.errors import RunFailed
from edgebed.controllers.daemon import run_controller
from edgebed.emulation.links.capture_writer import CaptureFiles
from edgebed.emulation.network.ovs import OpenVswitch
from edgebed.emulation.network.probe import measure_links
from edgebed.emulation.network.syn_timeout import lengthen_syn_timeout
from edgebed.emulation.router import Router
from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.processes import Processes
from edgebed.emulation.testbed import testbed_facts
from edgebed.emulation.virtual.daemons import SharedLoop
from edgebed.emulation.virtual.network import TapNetwork
from edgebed.experiment.delivery import CONTROLLER, LINKS, PROBE
from edgebed.experiment.messages import Collect, LinkTally, Measured, Ready
from edgebed.experiment.plan import Plan
from edgebed.nodes.context import Context
from edgebed.nodes.origin import start_origin

WORKER = "edgebed-daemons"

_OVS_SETTINGS = (
    "other_config:userspace-tso-enable=true",  # frames keep their unfinished checksums
    "other_config:flow-limit=0",  # a cached flow would outlive its rule, and even the reply to a barrier
    "other_config:n-revalidator-threads=1",
    "other_config:n-handler-threads=1",
)
_SYN_TIMER_FIRED = (
    "a TCP handshake took over 1 s of real time, so the kernel repeated it and the delays may be wrong. To prevent "
    "that, the virtual clock needs the right to load a BPF program. Grant that, or use a quieter machine, a lower "
    "workload.rate, or --clock real."
)
_COLLECT_AFTER = (20_000, 20, 100)  # the garbage collector's thresholds. With the defaults it takes a tenth of the time


class VirtualTestbed:
    """The virtual clock's hosts, bridge and controller, which all schemes of a run share."""

    def __init__(self, plan: Plan, processes: Processes, outside: Connection) -> None:
        self._plan = plan
        self._processes = processes
        self._outside = outside
        self._files = CaptureFiles(plan, round(time.time() - START_S)) if plan.capture_dir else None
        self._ovs = OpenVswitch(processes, *_OVS_SETTINGS)
        processes.fork(CONTROLLER, partial(run_controller, plan))
        self.network = TapNetwork(plan)
        self._has_slow_syns = lengthen_syn_timeout(self.network.hosts.values())
        processes.receive_from(CONTROLLER)  # the controller is listening
        for bridge in self.network.start_switches():
            run("ovs-vsctl", "set", "controller", bridge, "inactivity_probe=0")  # a scheme may keep it busy for long
        processes.receive_from(CONTROLLER)  # the switch has connected
        if self._files:
            self._files.collect_openflow(START_S)
            self._files.finish()

    def probe(self) -> dict[str, object]:
        links = self.in_worker(self._probe_links)
        return testbed_facts(self._plan.run, "userspace", self._ovs.version(), links)

    def in_worker(self, work: Callable[[SharedLoop, Router], object]) -> Any:
        """Returns what `work` returns in a new worker. Meanwhile this process watches for the death of any other."""
        self._processes.fork(WORKER, partial(self._run_worker, work))
        try:
            result, ended_at = self._processes.receive_from(WORKER)
        finally:
            self._processes.stop([WORKER])
        if isinstance(result, RunFailed):
            raise result
        if isinstance(result, Measured) and result.links.timeouts and not self._has_slow_syns:
            raise RunFailed(_SYN_TIMER_FIRED)
        self.network.end_connections()
        if self._files:
            self._files.epoch += math.ceil(ended_at - START_S)  # in a capture, one scheme follows another
        return result

    def start_origin(self, daemons: SharedLoop, router: Router) -> None:
        origin = self._plan.topology.origin
        daemons.start(origin, partial(start_origin, self._plan), self.network.hosts[origin])
        router.expect(Ready, [origin])

    def take_link_tally(self, router: Router) -> LinkTally:
        """Returns the links' tally. The conductor takes a tally before and after each scheme's requests."""
        tally = router.ask([LINKS], Collect(), LinkTally, timeout_s=None)[LINKS]
        tally.dropped_packets += self.network.take_drops()
        tally.timeouts += self.network.take_timeouts()
        return tally

    def _run_worker(self, work: Callable[[SharedLoop, Router], object], parent: Connection) -> None:
        gc.set_threshold(*_COLLECT_AFTER)
        controller = self._processes.connection(CONTROLLER)
        daemons = SharedLoop(self._plan, self.network, controller, self._files, self._outside)
        router = Router(daemons, self._outside)
        try:
            result = work(daemons, router)
            # A frame that ended with this process would leave its socket waiting, into the next scheme's run.
            router.ask([LINKS], Collect(), LinkTally, timeout_s=None)
        except RunFailed as failure:
            result = failure
        parent.send((result, self._plan.clock.now()))
        parent.recv()  # the parent ends this process

    def _probe_links(self, daemons: SharedLoop, router: Router) -> object:
        async def probe(context: Context) -> None:
            try:
                context.send(await measure_links(self._plan, "userspace", self.network.hosts))
            except RunFailed as failure:
                context.send(failure)

        daemons.start(PROBE, probe)
        return router.expect(list, [PROBE], timeout_s=None)[PROBE]
