"""The LFU of the Octopus paper, which never forgets a count."""

from edgebed.schemes.base import ObjectId, Request
from edgebed.schemes.policies.lfu import Lfu


class PerfectLfu(Lfu):
    """Evicts the object with the fewest uses ever, whether it was held at the time or not."""

    def on_miss(self, request: Request) -> None:
        self._uses[request.obj] += 1

    def on_insert(self, request: Request) -> None:
        self._rank(request.obj)

    def on_remove(self, obj: ObjectId) -> None:
        del self._ranking.scores[obj]
