"""A user's own policy for eviction or admission, and what pairs it with a strategy."""

from collections import OrderedDict
from collections.abc import Callable, KeysView
from functools import partial
from typing import Any, ClassVar

from edgebed.common.errors import SchemeFault
from edgebed.schemes import policies
from edgebed.schemes.base import PEER, Action, Actions, Drop, Fetch, Keep, ObjectId, Options, Part, Request, Role, World
from edgebed.schemes.classic.base import Strategy
from edgebed.schemes.plugins.tracebacks import defined_at
from edgebed.topologies.network import Host


class Policy:
    """What one cache admits and evicts. Every method has a default, and together they are LRU."""

    takes: ClassVar[type[Options]] = Options

    def __init__(self, world: World, node: Host, options: Options) -> None:
        self.world, self.node, self.options = world, node, options

    def admit(self, request: Request) -> bool:
        """Whether to keep the copy that the strategy offers."""
        return True

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        """The next object to go, to make room for the request's. `held` begins with the least recently used."""
        return next(iter(held))

    def on_insert(self, request: Request) -> None:
        """Its object is now kept."""

    def on_hit(self, request: Request) -> None:
        """The cache has served the request from its copy."""

    def on_delayed_hit(self, request: Request) -> None:
        """The object is kept, but the request had to wait for a fetch: another's, or that of an expired copy."""

    def on_miss(self, request: Request) -> None:
        """Its object was not kept, whether the strategy will offer a copy or not."""

    def on_fetched(self, request: Request, fetch: Fetch) -> None:
        """This cache's fetch for the request has ended."""

    def figures(self) -> Any:
        """Any JSON value, for the summary at the end of the run."""
        return None


def paired(
    strategy: type[Strategy], policy: type[Policy]
) -> tuple[type[Options], Callable[[World, Options], Strategy]]:
    """The keys of both, and what sets the scheme up."""
    bases = tuple(takes for takes in (policy.takes, strategy.takes) if takes is not Options)
    make = partial(_set_up, strategy, policy)
    make.__module__ = policy.__module__  # where the user's code is
    return type("Options", (*bases, Options), {"__module__": __name__}), make


def _set_up(strategy: type[Strategy], policy: type[Policy], world: World, options: Options) -> Strategy:
    # The class that joins both sets of keys has no name to be pickled by, so each gets its own keys back.
    own, theirs = (
        takes.model_construct(**{key: getattr(options, key) for key in takes.model_fields})
        for takes in (strategy.takes, policy.takes)
    )
    return strategy(world, own, _Maker(policy, theirs))


class _Maker:
    def __init__(self, policy: type[Policy], options: Options) -> None:
        self._policy, self._options = policy, options

    def at(self, node: Host, world: World) -> policies.Policy:
        return _Adapter(self._policy(world, node, self._options), node, world)


class _Adapter(policies.Policy):
    """Keeps the books, so that the user's policy only decides."""

    def __init__(self, own: Policy, node: Host, world: World) -> None:
        super().__init__(world.capacities[node])
        self._own, self._node = own, node
        self._held: OrderedDict[ObjectId, None] = OrderedDict()

    def __contains__(self, obj: ObjectId) -> bool:
        return obj in self._held

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return () if role is PEER or self.note(request, held) else self.offer(request)

    def note(self, request: Request, held: bool) -> bool:
        if request.obj not in self._held:
            self._own.on_miss(request)
            return False
        self._held.move_to_end(request.obj)
        if held:
            self._own.on_hit(request)
        else:
            self._own.on_delayed_hit(request)
        return True

    def offer(self, request: Request) -> Actions:
        obj, weights = request.obj, self._capacity.weights
        if weights[obj] > self._capacity.limit or not self._admits(request):
            return ()
        actions: list[Action] = []
        self._free -= weights[obj]
        while self._free < 0:
            victim = self._own.evict(request, self._held.keys())
            if not hasattr(victim, "__index__") or victim not in self._held:
                raise SchemeFault(
                    f"{defined_at(self._own.evict)}: it gave {victim!r:.60}, which {self._node} does not hold. "
                    "Return one of `held`."
                )
            del self._held[victim]
            self._free += weights[victim]
            actions.append(Drop(victim))
        self._held[obj] = None
        self._own.on_insert(request)
        return [*actions, Keep(obj)]

    def _admits(self, request: Request) -> bool:
        if (answer := self._own.admit(request)) is None:
            raise SchemeFault(f"{defined_at(self._own.admit)}: it gave None. Return True or False.")
        return answer

    def listen_through(self, part: Part) -> Part:
        # Only a hook that the user wrote is passed on, as the engines work for each one that a part has.
        if type(self._own).on_fetched is not Policy.on_fetched:
            vars(part)["on_fetched"] = self._fetched
        vars(part)["figures"] = self._own.figures
        return super().listen_through(part)

    def _fetched(self, request: Request, fetch: Fetch) -> Actions:
        self._own.on_fetched(request, fetch)
        return ()
