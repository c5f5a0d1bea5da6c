"""What stays up from one scheme to the next: the switches, the links, the controller and the origin."""

from functools import partial

from edgebed.controllers.daemon import run_controller
from edgebed.emulation.links.backend import choose
from edgebed.emulation.links.kernel import KernelLinks
from edgebed.emulation.links.kernel_lateness import run_lateness_monitor
from edgebed.emulation.links.real_clock import RealLinks
from edgebed.emulation.links.userspace import MakeLinks, run_links
from edgebed.emulation.links.virtual_clock import VirtualLinks
from edgebed.emulation.network.build import Network
from edgebed.emulation.network.external import attach_controllers
from edgebed.emulation.network.ovs import KernelOvs, UserspaceOvs
from edgebed.emulation.network.probe import run_probe
from edgebed.emulation.network.syn_timeout import lengthen_syn_timeout
from edgebed.emulation.router import PROMPTLY_S, Router
from edgebed.emulation.sandbox.namespaces import softirq_stats
from edgebed.emulation.sandbox.processes import Processes
from edgebed.experiment.delivery import CONTROLLER, LINKS, PROBE
from edgebed.experiment.messages import Collect, LinkTally, Ready
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import one_flight_bytes
from edgebed.nodes.origin import run_origin


class Testbed:
    def __init__(self, plan: Plan, processes: Processes, router: Router) -> None:
        self._plan = plan
        self._processes = processes
        self._router = router
        release = plan.clock.hold()  # switches connect in real time
        self._backend = choose(plan.topology, plan.run)
        is_kernel = self._backend == "kernel"
        self._ovs = (KernelOvs if is_kernel else UserspaceOvs)(processes, plan)
        controller = processes.fork(CONTROLLER, partial(run_controller, plan))
        self.network = network = Network(plan, self._backend)
        links: MakeLinks = RealLinks
        self._has_slow_syns = plan.run.is_virtual and lengthen_syn_timeout(network.hosts.values())
        if plan.run.is_virtual:
            links = partial(VirtualLinks, network.hosts, (self._ovs.pid, controller, softirq_stats()))
        move_frames = partial(run_links, links, plan, network.tap_pairs)
        processes.fork(LINKS, partial(run_lateness_monitor, plan) if is_kernel else move_frames)
        processes.fork(plan.topology.origin, partial(run_origin, plan), network.hosts[plan.topology.origin])
        router.expect(Ready, [CONTROLLER, LINKS, plan.topology.origin])
        network.start_switches()
        router.expect(Ready, [CONTROLLER])
        attach_controllers(plan, processes, router)
        if network.switched_hosts:
            self._ovs.tune()
        self._kernel_links = KernelLinks(plan, network.exits) if is_kernel else None
        if plan.run.is_virtual:
            router.on_rerouted = self._ovs.forget_flows
            processes.send(LINKS, Ready())
        release()

    def probe(self) -> dict[str, object]:
        self._processes.fork(PROBE, partial(run_probe, self._plan, self._backend, self.network.hosts))
        links = self._router.expect(list, [PROBE], timeout_s=None)[PROBE]
        self._processes.stop([PROBE])
        run = self._plan.run
        return {
            "clock": run.chosen_clock,
            "congestion": run.congestion_control,
            "links": self._backend,
            "open_vswitch": self._ovs.version(),
            "probe": links,
        }

    def take_link_tally(self) -> LinkTally:
        """Before and after each scheme's requests."""
        tally = self._router.ask([LINKS], Collect(), LinkTally, None if self._plan.run.is_virtual else PROMPTLY_S)[
            LINKS
        ]
        tally.dropped_packets += self.network.take_drops() + self._ovs.take_drops()
        timeouts = self.network.take_timeouts()
        # A SYN that is sent again changes nothing, as long as no packet is lost and each answer fits its window.
        run = self._plan.run
        is_small = run.fast_open and max(self._plan.sizes) * run.size_scale <= one_flight_bytes(run.initial_window)
        tally.timeouts = timeouts if self._has_slow_syns or tally.lost_packets or not is_small else 0
        if self._kernel_links:
            tally.sent_bytes = self._kernel_links.take_sent_bytes()
        self._ovs.forget_flows()
        return tally
