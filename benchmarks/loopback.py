"""The baseline's sandbox: the same client, daemons and steering logic on loopback, with no switch and no link."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from multiprocessing.connection import Connection
from types import SimpleNamespace
from unittest.mock import patch

from edgebed.common.linux import Namespace, set_sysctls
from edgebed.controllers.dispatcher import Dispatcher
from edgebed.controllers.fabric import Fabric
from edgebed.controllers.switching import SwitchPerJunction
from edgebed.emulation import conductor
from edgebed.emulation.router import Router
from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.processes import Processes
from edgebed.experiment.delivery import CONTROLLER, LINKS
from edgebed.experiment.messages import LinkTally, Ready
from edgebed.experiment.plan import Plan
from edgebed.nodes.origin import start_origin

FAST_OPEN_EVERYWHERE = 0x607


class NoSwitches:
    def apply(self, changes: Iterable[object]) -> None:
        assert not list(changes)

    def after_barrier(self, callback: Callable[[], None]) -> None:
        callback()


def direct_the_caches(plan: Plan, hub: Connection) -> None:
    fabric = Fabric(plan.topology)
    fabric.switches, fabric.entry = {}, {}
    dispatcher = Dispatcher(plan, SwitchPerJunction(fabric), NoSwitches(), hub.send)
    while True:
        dispatcher.on_message(hub.recv())


def stand_in_for_the_links(hub: Connection) -> None:
    while True:
        hub.recv()


class Loopback:
    """Takes the place of `Testbed`."""

    def __init__(self, plan: Plan, processes: Processes, router: Router) -> None:
        run("ip", "-batch", "-", stdin="\n".join(f"address add {ip}/32 dev lo" for ip in plan.ips.values()))
        set_sysctls({"ipv4/tcp_fastopen": FAST_OPEN_EVERYWHERE})
        self.network = SimpleNamespace(hosts=dict.fromkeys(plan.ips, Namespace()), switched_hosts=())
        processes.fork(CONTROLLER, partial(direct_the_caches, plan))
        processes.fork(LINKS, stand_in_for_the_links)
        processes.start(plan.topology.origin, partial(start_origin, plan))
        router.expect(Ready, [plan.topology.origin])

    def probe(self) -> dict[str, object]:
        return {}

    def take_link_tally(self) -> LinkTally:
        return LinkTally(Counter(), 0)


if __name__ == "__main__":
    with patch.object(conductor, "Testbed", Loopback):
        conductor.main()
