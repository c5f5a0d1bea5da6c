"""The `kernel` link back end: netem on both ends of each veth pair."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from edgebed.common.errors import RunFailed
from edgebed.common.linux import Namespace
from edgebed.emulation.links import netem
from edgebed.emulation.sandbox.commands import run_in_each
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host, Link


class Exit(NamedTuple):
    """The device by which packets enter one direction of a link."""

    namespace: Namespace
    device: str
    link: Link
    ends: tuple[Host, Host]  # the sender first


class KernelLinks:
    """The links that netem delays in the kernel."""

    def __init__(self, plan: Plan, exits: Iterable[Exit]) -> None:
        """Sets netem up.

        The switches must have their ports first, as Open vSwitch takes netem off a port that it is given.
        """
        self._exits = list(exits)
        self._sent_so_far: Counter[tuple[Host, Host]] = Counter()
        lines: defaultdict[Namespace, list[str]] = defaultdict(list)
        for namespace, device, link, (sender, _) in self._exits:
            lines[namespace] += netem.lines_for(plan, plan.topology.one_way(link, sender), device)
        run_in_each(("tc", "-batch", "-"), lines)

    def take_sent_bytes(self) -> Counter[tuple[Host, Host]]:
        """Returns the bytes that each link has sent since the last call."""
        shown = run_in_each(("tc", "-s", "-batch", "-"), {end.namespace: ["qdisc show"] for end in self._exits})
        by_device = {namespace: netem.sent_bytes(text) for namespace, text in shown.items()}
        new: Counter[tuple[Host, Host]] = Counter()
        for namespace, device, link, ends in self._exits:
            if device not in by_device[namespace]:
                raise RunFailed(f"the link {link.a} – {link.b} has lost its netem")
            new[ends] = by_device[namespace][device] - self._sent_so_far[ends]
            self._sent_so_far[ends] += new[ends]
        return new
