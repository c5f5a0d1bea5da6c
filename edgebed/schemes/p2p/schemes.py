"""Single greedy and cooperative hybrid caching, from a paper in the Proceedings of ISCCCA-13 (Atlantis Press, 2013).

There is no core cache and no manager. Each base station decides for itself, and tells the others what it holds.
"""

import hashlib
from collections.abc import Mapping, Set
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from edgebed.schemes.base import Demand, ObjectId, Options, Part, Placement, Role, Scheme, Source, World
from edgebed.schemes.p2p.greedy import GreedyPeer, Peers
from edgebed.schemes.p2p.pairing import SetUp, set_up
from edgebed.schemes.p2p.refresh import HybridPeer
from edgebed.schemes.registry import scheme
from edgebed.topologies.network import Host


class GreedyOptions(Options):
    """The option of the P2P schemes: which holder a miss is fetched from."""

    fetch: Literal["nearest", "random"] = "nearest"


class HybridOptions(GreedyOptions):
    """The options of the hybrid: how similar two stations must be to pair up, and the requests between refreshes."""

    similarity: Annotated[float, Field(ge=0)] = 0.005
    refresh: Annotated[int, Field(ge=0)] = 1000


@scheme("p2pgreedy")
class P2pGreedy(Scheme):
    """Each base station keeps what weighs most: popularity × size × the distance to the nearest other copy."""

    takes = GreedyOptions
    options: GreedyOptions

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self.peers = Peers(world)
        self._upstreams |= dict.fromkeys(self.peers.stations, Source(self.peers.origin, Role.RELAY))

    def part(self, node: Host) -> Part:
        if node not in self.peers.stations:
            return Part()
        return GreedyPeer(node, self.peers, self._known_tastes.get(node))

    def uses_seed(self) -> bool:
        return self.options.fetch == "random"

    def locate(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Source:
        if not holders or at not in self.peers.stations:
            return self.upstream(at)
        host = self._draw(at, obj, holders) if self.options.fetch == "random" else self.peers.nearest(at, holders)
        return self.upstream(at) if host == self.peers.origin else Source(host, Role.PEER)

    @cached_property
    def _known_tastes(self) -> dict[Host, Demand]:
        return {} if self.world.known_demand is None else self.peers.by_station(self.world.known_demand)

    def _draw(self, at: Host, obj: ObjectId, holders: Set[Host]) -> Host:
        """Draws the source of a miss at random.

        A rule stands before the request comes, so there is one uniform draw for each asker, object and holders.
        """
        hosts = [self.peers.origin, *sorted(holders - {at})]
        digest = hashlib.sha256(repr((self.world.seed, "fetch", at, obj, hosts)).encode()).digest()
        return hosts[int.from_bytes(digest, "big") % len(hosts)]


@scheme("p2phybrid")
class P2pHybrid(P2pGreedy):
    """Like p2pgreedy, but close stations of one taste split their favourites, and a refresh puts those back."""

    takes = HybridOptions
    options: HybridOptions

    def places_ahead(self) -> bool:
        return self.world.known_demand is not None

    def place(self, demand: Demand) -> Placement:
        return self._known_set_up.originals

    def part(self, node: Host) -> Part:
        if node not in self.peers.stations:
            return Part()
        options = self.options
        return HybridPeer(
            node, self.peers, self._known_tastes.get(node), options.similarity, options.refresh, self.world.warmup
        )

    def figures(self) -> Mapping[str, Any]:
        return {"pairs": [list(pair) for pair in self._known_set_up.pairs]} if self.places_ahead() else {}

    @cached_property
    def _known_set_up(self) -> SetUp:
        return set_up(self.peers, self._known_tastes, self.options.similarity)
