"""The part that tracks a cache's contents and free space, so that its policy only has to decide."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

from edgebed.common.errors import SchemeFault
from edgebed.schemes.base import PEER, Action, Actions, Capacity, Drop, Fetch, Keep, ObjectId, Part, Request, Role
from edgebed.schemes.plugins.tracebacks import defined_at
from edgebed.schemes.policies.base import Policy
from edgebed.topologies.network import Host

_DECISIONS = ("admit", "evict", "on_insert", "on_hit", "on_delayed_hit", "on_miss")


def part_for(policy: Policy, node: Host, capacity: Capacity) -> "PolicyPart":
    is_plain_lru = not any(_overridden(policy, name) for name in _DECISIONS)
    return (LruPart if is_plain_lru else PolicyPart)(policy, node, capacity)


def _overridden(policy: Policy, name: str) -> Callable[..., Any] | None:
    """Returns the policy's method, or None if that is the default, which need not be called."""
    return None if getattr(type(policy), name) is getattr(Policy, name) else getattr(policy, name)


class PolicyPart(Part):
    """Offers the policy whatever its cache relays, and counts the room. Serving a peer is not a use."""

    decides_on_arrival = True

    def __init__(self, policy: Policy, node: Host, capacity: Capacity) -> None:
        self.held: OrderedDict[ObjectId, int] = OrderedDict()  # each object's weight, least recently used first
        self._policy = policy
        self._node = node
        self._weights = capacity.weights
        self.free = self._limit = capacity.limit
        self._admit = _overridden(policy, "admit")
        self._on_insert = _overridden(policy, "on_insert")
        self._on_hit = _overridden(policy, "on_hit")
        self._on_miss = _overridden(policy, "on_miss")
        self._swap = self._drop, self._keep = Drop(0), Keep(0)  # reused for speed, since most misses have one victim
        if _overridden(policy, "on_fetched"):  # the engines time fetches only for a part that has this hook
            vars(self)["on_fetched"] = self._tell_of_fetch

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        if role is PEER or self.note(request, held):
            return ()
        return self.offer(request)

    def note(self, request: Request, is_hit: bool) -> bool:
        """Tells the policy of a request, and says whether its object is kept."""
        if request.obj not in self.held:
            if self._on_miss:
                self._on_miss(request)
            return False
        self.held.move_to_end(request.obj)
        if not is_hit:
            self._policy.on_delayed_hit(request)
        elif self._on_hit:
            self._on_hit(request)
        return True

    def offer(self, request: Request) -> Actions:
        """Offers the policy an object that is not kept."""
        obj, held, weights = request.obj, self.held, self._weights
        if weights[obj] > self._limit:
            return ()
        if self._admit and not (answer := self._admit(request)):
            if answer is None:
                raise SchemeFault(f"{defined_at(self._admit)}: it returned None. Return True or False.")
            return ()
        victims: list[ObjectId] = []
        while weights[obj] > self.free:
            victim = self._policy.evict(request, held.keys())
            if not hasattr(victim, "__index__") or victim not in held:
                self._require_newcomer(victim, obj)
                return [Drop(victim) for victim in victims]
            self.free += held.pop(victim)
            victims.append(victim)
        held[obj] = weights[obj]
        self.free -= weights[obj]
        if self._on_insert:
            self._on_insert(request)
        if len(victims) != 1:
            return [*map(Drop, victims), Keep(obj)]
        self._drop.obj, self._keep.obj = victims[0], obj
        return self._swap

    def on_lost(self, objects: Sequence[ObjectId], now: float) -> Actions:
        """Frees the room of lost copies, unless the policy has a list of its own and cannot be told."""
        if _overridden(self._policy, "evict") and not _overridden(self._policy, "on_remove"):
            return ()
        actions: list[Action] = []
        for obj in objects:
            self.free += self.held.pop(obj)
            self._policy.on_remove(obj)
            actions.append(Drop(obj))
        return actions

    def figures(self) -> Any:
        return self._policy.figures()

    def _tell_of_fetch(self, request: Request, fetch: Fetch) -> Actions:
        self._policy.on_fetched(request, fetch)
        return ()

    def _require_newcomer(self, victim: object, newcomer: ObjectId) -> None:
        if not hasattr(victim, "__index__") or victim != newcomer:
            raise SchemeFault(
                f"{defined_at(self._policy.evict)}: it returned {victim!r:.60}, which {self._node} does not hold. "
                "Return one of `held`."
            )


class LruPart(PolicyPart):
    """A quicker part for LRU.

    Every study runs LRU, so its usual cases are written out here. That doubles the model's speed.
    """

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        if role is PEER:
            return ()
        obj, queue = request.obj, self.held
        if obj in queue:
            queue.move_to_end(obj)
            return ()
        weight = self._weights[obj]
        if weight <= self.free or not queue:
            return self.offer(request)
        victim, victims_weight = queue.popitem(False)
        if victims_weight != weight:
            queue[victim] = victims_weight
            queue.move_to_end(victim, last=False)
            return self.offer(request)
        queue[obj] = weight
        self._drop.obj = victim
        self._keep.obj = obj
        return self._swap

    def serve_all(self, objects: list[ObjectId], weights: list[int]) -> tuple[list[int], int]:
        """Serves many requests in turn. Returns the places of the hits, and the number of evictions."""
        queue, free, limit = self.held, self.free, self._limit
        hits, evictions = [], 0
        for place, (obj, weight) in enumerate(zip(objects, weights, strict=True)):
            if obj in queue:
                queue.move_to_end(obj)
                hits.append(place)
            elif weight <= limit:
                queue[obj] = weight
                free -= weight
                while free < 0:
                    free += queue.popitem(False)[1]
                    evictions += 1
        self.free = free
        return hits, evictions


class Admission(Part):
    """Stands in front of a cache's part, and decides which requests and copies that part is offered."""

    decides_on_arrival = True

    def __init__(self, cache: Part) -> None:
        self._cache = cache
        if "on_fetched" in vars(cache):
            vars(self)["on_fetched"] = cache.on_fetched

    def on_lost(self, objects: Sequence[ObjectId], now: float) -> Actions:
        return self._cache.on_lost(objects, now)

    def figures(self) -> Any:
        return self._cache.figures()
