"""What every policy offers."""

from collections import OrderedDict
from typing import Protocol, TypeVar

from edgebed.schemes.base import PEER, Action, Actions, Capacity, Drop, Keep, ObjectId, Part, Request, Role, World
from edgebed.topologies.network import Host

_P = TypeVar("_P", bound="Policy")


class Policy(Part):
    """As a part, it keeps whatever its cache relays. Serving a peer is not a use."""

    decides_on_arrival = True

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        self._free = capacity.limit
        self._heaviest = capacity.limit  # that it admits

    @classmethod
    def at(cls: type[_P], node: Host, world: World) -> _P:
        return cls(world.capacities[node])

    def __contains__(self, obj: ObjectId) -> bool:
        raise NotImplementedError

    def touch(self, obj: ObjectId) -> bool:
        """Note a use of the object, and say whether it is kept here."""
        raise NotImplementedError

    def note(self, request: Request, held: bool) -> bool:
        """`touch`, for a policy that looks at more than the object."""
        return self.touch(request.obj)

    def offer(self, request: Request) -> Actions:
        """Likewise `admit`."""
        return self.admit(request.obj)

    def listen_through(self, part: Part) -> Part:
        """The strategy has put this part in front of the policy."""
        part.decides_on_arrival = True
        return part

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return () if role is PEER or self.touch(request.obj) else self.admit(request.obj)

    def admit(self, obj: ObjectId) -> Actions:
        """Make room for an object that is not kept here, and keep it."""
        weights = self._capacity.weights
        if weights[obj] > self._heaviest:
            return ()
        actions: list[Action] = []
        self._free -= weights[obj]
        while self._free < 0:
            victim = self._evict()
            self._free += weights[victim]
            actions.append(Drop(victim))
        self._insert(obj)
        actions.append(Keep(obj))
        return actions

    def _admit_only_up_to(self, weight: int) -> None:
        """Unless that would leave the cache empty for ever, as it does one of a few objects."""
        if weight >= min(self._capacity.weights):
            self._heaviest = weight

    def _insert(self, obj: ObjectId) -> None:
        raise NotImplementedError

    def _evict(self) -> ObjectId:
        raise NotImplementedError


def replacing(victims: list[ObjectId], newcomer: ObjectId) -> Actions:
    """For a policy whose newcomer may be among its own victims."""
    drops = [Drop(victim) for victim in victims if victim != newcomer]
    return drops if newcomer in victims else [*drops, Keep(newcomer)]


class PolicyMaker(Protocol):
    """Usually a policy's class."""

    def at(self, node: Host, world: World) -> Policy: ...


class Queue:
    """Objects, oldest first, and how much of a capacity they take together."""

    def __init__(self, capacity: Capacity) -> None:
        self._weights = capacity.weights
        self.objects: OrderedDict[ObjectId, None] = OrderedDict()
        self.weight = 0

    def push(self, obj: ObjectId) -> None:
        self.objects[obj] = None
        self.weight += self._weights[obj]

    def pop(self) -> ObjectId:
        obj, _ = self.objects.popitem(last=False)
        self.weight -= self._weights[obj]
        return obj

    def take(self, obj: ObjectId) -> bool:
        """Remove the object, and say whether it was here."""
        if obj not in self.objects:
            return False
        del self.objects[obj]
        self.weight -= self._weights[obj]
        return True
