"""The policies that differ from libCacheSim's, beside plain loops of the manual's rules, with heavy-tailed sizes."""

from collections import Counter

import pytest
from heavy_tails import HEAVY_TAILS, generated_trace, hit_or_miss

from edgebed.schemes.policies import POLICIES


class Segment:
    """A list of objects, oldest first, and the sum of their sizes."""

    def __init__(self, sizes):
        self.sizes = sizes
        self.objects = []
        self.bytes = 0

    def add(self, obj):
        self.objects.append(obj)
        self.bytes += self.sizes[obj]

    def remove(self, obj):
        self.objects.remove(obj)
        self.bytes -= self.sizes[obj]
        return obj

    def remove_oldest(self):
        return self.remove(self.objects[0])


def segment_with(obj, *segments):
    return next((segment for segment in segments if obj in segment.objects), None)


def protect(obj, probation, protected, protected_limit):
    segment_with(obj, probation, protected).remove(obj)
    protected.add(obj)
    while protected.bytes > protected_limit:
        probation.add(protected.remove_oldest())


def plain_slru(objects, sizes, limit):
    probation, protected = Segment(sizes), Segment(sizes)
    protected_limit = limit * 80 // 100
    for obj in objects:
        is_hit = segment_with(obj, probation, protected) is not None
        yield is_hit
        if is_hit:
            protect(obj, probation, protected, protected_limit)
        elif sizes[obj] <= limit - protected_limit:
            while probation.bytes + protected.bytes + sizes[obj] > limit:
                (probation if probation.objects else protected).remove_oldest()
            probation.add(obj)


def plain_arc(objects, sizes, limit):
    """The names are those of Megiddo and Modha."""
    t1, t2, b1, b2 = (Segment(sizes) for _ in range(4))
    p = 0
    for obj in objects:
        segment = segment_with(obj, t1, t2, b1, b2)
        yield segment in (t1, t2)
        if segment is b1:
            p = min(limit, p + max(1, b2.bytes / b1.bytes) * sizes[obj])
        elif segment is b2:
            p = max(0, p - max(1, b1.bytes / b2.bytes) * sizes[obj])
        if segment:
            segment.remove(obj)
        if sizes[obj] > limit:
            continue
        while t1.bytes + t2.bytes + sizes[obj] > limit:
            is_over_target = t1.bytes > p or (t1.bytes == p and segment is b2)
            if t1.objects and (is_over_target or not t2.objects):
                b1.add(t1.remove_oldest())
            else:
                b2.add(t2.remove_oldest())
        (t2 if segment else t1).add(obj)
        while t1.bytes + b1.bytes > limit:
            b1.remove_oldest()
        while t1.bytes + t2.bytes + b1.bytes + b2.bytes > 2 * limit:
            b2.remove_oldest()


def plain_wtinylfu(objects, sizes, limit):
    window, probation, protected = segments = [Segment(sizes) for _ in range(3)]
    main_limit = limit * 99 // 100
    counts, sample = Counter(), 0

    def excess(waiting=()):
        return sum(segment.bytes for segment in segments) + sum(sizes[obj] for obj in waiting) - limit

    def evict():
        (probation if probation.objects else protected).remove_oldest()

    def contest(candidate, room_needed):
        rivals = []
        for rival in probation.objects + protected.objects:
            if room_needed <= 0:
                break
            rivals.append(rival)
            room_needed -= sizes[rival]
        if room_needed <= 0 and (not rivals or counts[candidate] > sum(counts[rival] for rival in rivals)):
            for _ in rivals:
                evict()
            probation.add(candidate)

    for obj in objects:
        counts[obj] = min(15, counts[obj] + 1)
        sample += 1
        if sample >= 10 * max(1, sum(len(segment.objects) for segment in segments)):
            sample //= 2
            counts = Counter({counted: count // 2 for counted, count in counts.items()})
        segment = segment_with(obj, *segments)
        yield segment is not None
        if segment is window:
            window.add(window.remove(obj))
        elif segment:
            protect(obj, probation, protected, main_limit * 80 // 100)
        elif sizes[obj] <= limit:
            candidates = []
            if sizes[obj] > limit - main_limit:
                candidates.append(obj)
            else:
                window.add(obj)
            while window.bytes > limit - main_limit:
                candidates.append(window.remove_oldest())
            while candidates:
                room_needed = min(excess(candidates), sizes[candidates[0]])
                contest(candidates.pop(0), room_needed)
            while excess() > 0:
                evict()


@pytest.mark.parametrize(("name", "loop"), [("slru", plain_slru), ("arc", plain_arc), ("wtinylfu", plain_wtinylfu)])
def test_each_request_has_the_outcome_of_a_plain_loop(name, loop):
    for law, limit in HEAVY_TAILS:
        objects, sizes = generated_trace(law)
        outcomes = hit_or_miss(POLICIES[name], objects, sizes, limit)
        assert outcomes == list(loop(objects, sizes, limit)), (law, limit)
        assert 0.02 < sum(outcomes) / len(outcomes) < 0.98
