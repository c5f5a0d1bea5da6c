"""Mininet's classes, changed where they would fail silently or reach outside the sandbox."""

import shlex
import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from edgebed.common.linux import Namespace, open_tap
from edgebed.emulation.sandbox.commands import run

# Mininet asks distutils only whether Open vSwitch is old. Importing that would load all of setuptools.
_NO_DISTUTILS: Any = SimpleNamespace(StrictVersion=None)
try:
    sys.modules.setdefault("distutils.version", _NO_DISTUTILS)
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Host, Node, OVSSwitch, RemoteController
finally:
    if sys.modules["distutils.version"] is _NO_DISTUTILS:
        del sys.modules["distutils.version"]

_WITH_OWN_SYSFS = ("unshare", "--mount", "sh", "-c", 'mount -n -t sysfs sysfs /sys; exec "$@"', "sh")
_SWITCHES_AT_ONCE = 50


class SandboxNet(Mininet):
    """Mininet without its `init`, which would change limits of the whole machine."""

    inited = True  # skips `fixLimits`, which writes sysctls of the whole machine


class ShellOnDemand(Node):
    """A node in the namespace that it is given. Starting a shell for each would take most of a network's building."""

    inNamespace: bool

    def startShell(self, mnopts: str | None = None) -> None:
        """Does nothing, although Mininet calls it for each new node. See `open_shell`."""

    def open_shell(self) -> None:
        if not self.shell:
            is_apart, self.inNamespace = self.inNamespace, False  # otherwise Mininet would make another namespace
            with self.params["namespace"].visited():
                super().startShell()
            self.inNamespace = is_apart


class SandboxHost(ShellOnDemand, Host):
    """A Mininet host that lives in a namespace which edgebed has made."""

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        return super()._popen(cmd if self.shell else [*_WITH_OWN_SYSFS, *cmd], **params)


class SandboxSwitch(ShellOnDemand, OVSSwitch):
    """A bridge of the sandbox's private Open vSwitch."""

    batch: bool
    commands: list[str]

    @classmethod
    def setup(cls) -> None:
        """Does nothing. Mininet would run three programs to ask whether Open vSwitch is there, and older than 2013."""

    @classmethod
    def isOldOVS(cls) -> bool:
        return False

    def vsctl(self, *args: object, **kwargs: Any) -> str:
        # Mininet types this command into a terminal, which hangs on a line as long as 60 ports make it.
        words = shlex.split(" ".join(map(str, args)))
        if self.batch:
            self.commands += words
            return ""
        return run("ovs-vsctl", *words)

    @classmethod
    def start_all(cls, switches: Sequence["SandboxSwitch"], controller: "OwnController") -> None:
        """Starts the switches in few commands, because Open vSwitch goes over all its switches again after each."""
        for first in range(0, len(switches), _SWITCHES_AT_ONCE):
            words = []
            for switch in switches[first : first + _SWITCHES_AT_ONCE]:
                switch.batch = True
                switch.start([controller])
                words += switch.commands
                switch.batch, switch.commands = False, []
            run("ovs-vsctl", *words)


class OwnController(ShellOnDemand, RemoteController):
    """edgebed's controller, as Mininet knows it."""

    def checkListening(self) -> None:
        """Does nothing.

        Mininet would try it with telnet. The controller itself reports when its switches have connected.
        """


class PlainInterface(Intf):
    """An interface that Mininet does not configure."""

    def config(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Does nothing.

        Mininet would run ifconfig for each, and ignore its failure. `network` sets them all up at once.
        """
        return {}


class TapLink(Link):
    """Two TAP devices with nothing between them. Frames cross only when the link process moves them."""

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, deleteIntfs: bool
    ) -> None:
        self.taps = []
        for name, node in ((name1, node1), (name2, node2)):
            namespace: Namespace = node.params["namespace"]
            with namespace.visited():
                self.taps.append(open_tap(name))


class VethLink(Link):
    """A veth pair, which has no delay of its own. `network` has `ip` make all pairs at once, each by its `line`."""

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, deleteIntfs: bool
    ) -> None:
        near, far = (
            f"name {name} netns {node.params['namespace'].path}" for name, node in ((name1, node1), (name2, node2))
        )
        self.line = f"link add {near} type veth peer {far}"
