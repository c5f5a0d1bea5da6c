"""One scheme's cache daemons, which events may end and start again."""

from collections.abc import Set
from dataclasses import replace
from functools import partial

from edgebed.emulation.network.hosts import Hosts
from edgebed.emulation.nginx.daemon import start_nginx
from edgebed.emulation.router import Daemons, Router
from edgebed.experiment.messages import CacheTally, Collect, Measure, Ready, SavedState, SaveState
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Traffic
from edgebed.nodes.backend import CacheBackend, CacheStart
from edgebed.nodes.cache_daemon import start_cache
from edgebed.schemes.nginx import Nginx
from edgebed.schemes.plugins.wrapping import unwrapped
from edgebed.topologies.network import Host

# By scheme class. Any other scheme runs in edgebed's own daemon.
_BACKENDS: dict[type, CacheBackend] = {Nginx: start_nginx}
_PORTS_AFTER_TALLY = 256  # more ports than a daemon can use between its last tally and its end


class CacheDaemons:
    """Starts and stops one scheme's cache daemons, and adds up their tallies."""

    def __init__(self, plan: Plan, daemons: Daemons, router: Router, network: Hosts) -> None:
        self._plan = plan
        self._daemons = daemons
        self._router = router
        self._network = network
        self._next_ports = dict.fromkeys(plan.topology.caches, 0)  # the switches still track earlier connections
        self._dead: dict[Host, SavedState] = {}

    @property
    def alive(self) -> list[Host]:
        return [node for node in self._plan.topology.caches if node not in self._dead]

    def start(self, job: Measure) -> None:
        self._job, self._traffic, self._dead = job, Traffic(), {}
        for node in self.alive:
            self._start_cache(node, None)
        self._router.expect(Ready, self.alive, timeout_s=None)

    def leave_dead(self, dead: Set[Host], seconds_in: float) -> None:
        """Kills these caches, and starts any others that were dead."""
        for node in sorted(dead - self._dead.keys()):
            self._router.queue.cache_failed(node)
            self._count(node, self._router.ask([node], SaveState(), CacheTally, timeout_s=None)[node])
            self._dead[node] = self._router.expect(SavedState, [node])[node]
            self._daemons.stop([node])
            self._router.queue.cache_failed(node)
            self._next_ports[node] += _PORTS_AFTER_TALLY
        for node in sorted(self._dead.keys() - dead):
            self._start_cache(node, replace(self._dead.pop(node), back_at=self._job.requests[0].now + seconds_in))
            self._router.expect(Ready, [node], timeout_s=None)
            self._router.queue.cache_is_back(node)

    def stop(self) -> Traffic:
        for node, tally in self._router.ask(self.alive, Collect(), CacheTally).items():
            self._count(node, tally)
        self._daemons.stop(self.alive)
        return self._traffic

    def _start_cache(self, node: Host, saved: SavedState | None) -> None:
        how = CacheStart(
            self._plan, self._job, node, node in self._network.switched_hosts, self._next_ports[node], saved
        )
        backend = _BACKENDS.get(type(unwrapped(self._job.deployment.scheme)), start_cache)
        self._daemons.start(node, partial(backend, how), self._network.hosts[node])

    def _count(self, node: Host, tally: CacheTally) -> None:
        self._traffic.add(tally.traffic)
        self._next_ports[node] = tally.next_port
