"""A scheme as a user of 0.1.0 wrote it: keep what is asked for twice, and tell the core about it."""

from collections import Counter

from edgebed import Drop, Keep, Options, Part, Role, Scheme, Send, Source


class Counting(Part):
    def __init__(self, room, after, core):
        self.room, self.after, self.core = room, after, core
        self.asked, self.kept, self.told = Counter(), [], 0

    def on_request(self, request, held, role):
        self.asked[request.obj] += 1
        if request.obj in self.kept or self.asked[request.obj] < self.after or not self.room:
            return []
        self.kept.append(request.obj)
        evicted = [Drop(self.kept.pop(0))] if len(self.kept) > self.room else []
        return [*evicted, Keep(request.obj), *([Send(self.core, request.obj)] if self.core else [])]

    def on_message(self, sender, message, now):
        self.told += 1

    def counters(self):
        return {"told": self.told}


class Patience(Options):
    after: int = 2


class Frequent(Scheme):
    takes = Patience

    def part(self, node):
        return Counting(self.world.capacities[node].limit, self.options.after, None if node == "core" else "core")

    def locate(self, at, obj, holders):
        peers = sorted(set(holders) - {at, "core"})
        return Source(peers[0], Role.PEER) if peers and at != "core" and "core" not in holders else self.upstream(at)
