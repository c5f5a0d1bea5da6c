"""What stays up from one scheme to the next on the real clock: switches, links, the controller and the origin."""

from functools import partial

from edgebed.controllers.daemon import run_controller
from edgebed.controllers.fabric import Fabric
from edgebed.emulation.links.backend import Backend, choose
from edgebed.emulation.links.kernel import KernelLinks
from edgebed.emulation.links.kernel_lateness import run_lateness_monitor
from edgebed.emulation.links.real_clock import run_links
from edgebed.emulation.network.build import Network
from edgebed.emulation.network.bypass import forward_for_users
from edgebed.emulation.network.external import attach_controllers
from edgebed.emulation.network.ovs import KernelOvs, UserspaceOvs
from edgebed.emulation.network.probe import run_probe
from edgebed.emulation.router import Router
from edgebed.emulation.sandbox.processes import Processes
from edgebed.experiment.delivery import CONTROLLER, LINKS, PROBE
from edgebed.experiment.messages import Collect, LinkTally, Ready
from edgebed.experiment.plan import Plan
from edgebed.nodes.origin import start_origin
from edgebed.scenarios.settings.run import RunSettings


class Testbed:
    """The real clock's switches, links, controller and origin, which all schemes of a run share."""

    def __init__(self, plan: Plan, processes: Processes, router: Router) -> None:
        self._plan = plan
        self._processes = processes
        self._router = router
        self._backend = choose(plan.topology, plan.run)
        is_kernel = self._backend == "kernel"
        self._ovs = KernelOvs(processes, plan) if is_kernel else UserspaceOvs(processes)
        processes.fork(CONTROLLER, partial(run_controller, plan))
        self.network = network = Network(plan, self._backend)
        move_frames = partial(run_links, plan, network.tap_pairs)
        processes.fork(LINKS, partial(run_lateness_monitor, plan) if is_kernel else move_frames)
        processes.start(plan.topology.origin, partial(start_origin, plan), network.hosts[plan.topology.origin])
        router.expect(Ready, [CONTROLLER, LINKS, plan.topology.origin])
        network.start_switches()
        router.expect(Ready, [CONTROLLER])
        attach_controllers(plan, processes, router)
        if network.switched_hosts:
            self._ovs.tune()
        self._kernel_links = KernelLinks(plan, network.exits) if is_kernel else None
        forward_for_users(plan, network.hosts, Fabric(plan.topology).bypassing)

    def probe(self) -> dict[str, object]:
        self._processes.fork(PROBE, partial(run_probe, self._plan, self._backend, self.network.hosts))
        links = self._router.expect(list, [PROBE], timeout_s=None)[PROBE]
        self._processes.stop([PROBE])
        return testbed_facts(self._plan.run, self._backend, self._ovs.version(), links)

    def take_link_tally(self) -> LinkTally:
        """Returns the links' tally. The conductor takes a tally before and after each scheme's requests."""
        tally = self._router.ask([LINKS], Collect(), LinkTally)[LINKS]
        tally.dropped_packets += self.network.take_drops() + self._ovs.take_drops()
        tally.timeouts = self.network.take_timeouts()
        if self._kernel_links:
            tally.sent_bytes = self._kernel_links.take_sent_bytes()
        self._ovs.forget_flows()
        return tally


def testbed_facts(run: RunSettings, backend: Backend, ovs_version: str, probed_links: object) -> dict[str, object]:
    """Returns what the summary says about the testbed."""
    return {
        "clock": run.chosen_clock,
        "congestion": run.congestion_control,
        "links": backend,
        "open_vswitch": ovs_version,
        "probe": probed_links,
    }
