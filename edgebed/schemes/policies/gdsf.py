"""Greedy-Dual-Size-Frequency (Cherkasova, HP Labs 1998)."""

from edgebed.schemes.base import ObjectId, Request
from edgebed.schemes.policies.lfu import Lfu

_FRACTION_BITS = 64  # priorities are in fixed point, so that a large clock swallows no small quotient


class Gdsf(Lfu):
    """Greedy-Dual-Size-Frequency: evicts the object with the fewest uses per byte, and lets old counts age."""

    def admit(self, request: Request) -> bool:
        """Ranks the newcomer with the others before any goes, so that a large one may be the first to go."""
        self.on_hit(request)
        return True

    def on_insert(self, request: Request) -> None:
        """Does nothing, since `admit` has ranked the object already."""

    def _priority(self, obj: ObjectId) -> int:
        weight = self.world.capacities[self.node].weights[obj]
        return self._evicted_priority + (self._uses[obj] << _FRACTION_BITS) // weight
