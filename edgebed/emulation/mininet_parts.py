"""Mininet's classes, changed where they would fail silently or reach outside the sandbox."""

import shlex
from typing import Any

from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from edgebed.emulation.commands import run
from edgebed.linux import Namespace, open_tap


class SandboxNet(Mininet):
    inited = True  # skips `fixLimits`, which writes sysctls of the whole machine


class SandboxSwitch(OVSSwitch):
    def vsctl(self, *args: object, **kwargs: Any) -> str:
        # Mininet types this command into a terminal, which hangs on a line as long as 60 ports make it.
        return run("ovs-vsctl", *shlex.split(" ".join(map(str, args))))


class OwnController(RemoteController):
    def checkListening(self) -> None:
        """Mininet would try it with telnet. The controller itself reports when its switches have connected."""


class PlainInterface(Intf):
    def config(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Mininet would run ifconfig for each, and ignore its failure. `network` sets them all up at once."""
        return {}


class TapLink(Link):
    """Two TAP devices with nothing between them. Frames cross only when the link process moves them."""

    def __init__(self, *args: Any, bundles: bool, **kwargs: Any) -> None:
        self._bundles = bundles
        super().__init__(*args, **kwargs)

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, deleteIntfs: bool
    ) -> None:
        self.taps = []
        for name, node in ((name1, node1), (name2, node2)):
            namespace: Namespace = node.params["namespace"]
            with namespace.visited():
                self.taps.append(open_tap(name, self._bundles))


class VethLink(Link):
    """A link with no delay."""

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, deleteIntfs: bool
    ) -> None:
        run("ip", "link", "add", name1, "netns", str(node1.pid), "type", "veth", "peer", name2, "netns", str(node2.pid))
