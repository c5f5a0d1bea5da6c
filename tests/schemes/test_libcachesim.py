"""Each policy beside libCacheSim's, on real traces and generated ones with heavy-tailed sizes.

Where they differ, a variant of ours shows which rule does it.
"""

import random
import statistics
from collections import defaultdict
from functools import cache

import pytest
from heavy_tails import HEAVY_TAILS, LAWS, SizeLaw, generated_trace, hit_or_miss
from support import experiment, lacks, shared

from edgebed.schemes.base import Drop
from edgebed.schemes.policies import POLICIES, Belady
from edgebed.schemes.policies.part import PolicyPart, part_for
from edgebed.schemes.policies.slru import Slru
from edgebed.schemes.policies.wtinylfu import WindowTinyLfu

NAMES = {"sieve": "Sieve", "wtinylfu": "WTinyLFU", "random": "Random", "belady": "Belady"}
NASA, APACHE, DISK = "nasa_aug95.log.gz", "apache_combined.log.gz", "cloudPhysicsIO.oracleGeneral.bin"
YOUTUBE = "youtube.parsed.012908.S1.dat"
# The file, the capacity, and each object's size, where None is its own.
IN_OBJECTS = [(NASA, 100, 1), (APACHE, 100, 1), (DISK, 1000, 1), (YOUTUBE, 1000, 1)]
IN_BYTES = [*((log, mb * 10**6, None) for log in (NASA, APACHE) for mb in (1, 20)), (DISK, 20 * 10**6, None)]
CASES = IN_OBJECTS + IN_BYTES
GENERATED = [(law, limit, None) for law, limit in HEAVY_TAILS]
GENERATED_IN_OBJECTS = [(law, 100, 1) for law in LAWS]


def real_and_generated(real, generated):
    """Make two tests of one, so that the generated half also runs in a clone that lacks the real files."""
    return pytest.mark.parametrize("cases", [real, generated], ids=["real", "generated"])


@cache
def trace(file, size):
    if isinstance(file, SizeLaw):
        objects, sizes = generated_trace(file)
    else:
        workload = experiment(workload={"file": str(shared(f"data/requests/{file}"))}).workload
        objects, sizes = workload.objects.tolist(), workload.sizes.tolist()
    return objects, [size] * len(sizes) if size else sizes


def ours(policy, file, limit, size):
    part_class = EvictingOnHits if policy is SlruOfFixedSegments else part_for
    return sum(hit_or_miss(policy, *trace(file, size), limit, part_class))


@cache
def theirs(name, file, limit, size):
    try:
        import libcachesim
    except ImportError:
        lacks("needs libcachesim, which scripts/test.sh installs on x86-64 Linux")
    if name == "slru":  # by default it has four equal segments, and its class takes no other sizes
        common = libcachesim.cache._create_common_params(limit, 10**9, 16, False, None)
        policy = libcachesim.CacheBase(libcachesim.cache.SLRU_init(common, "seg-size=1:4"))
    else:
        policy = getattr(libcachesim, NAMES.get(name, name.upper()))(limit, hashpower=16)
    objects, sizes = trace(file, size)
    request, hits = libcachesim.Request(), 0
    for obj, next_use in zip(objects, next_uses(file), strict=True):
        request.obj_id, request.obj_size, request.next_access_vtime = obj + 1, sizes[obj], next_use
        hits += policy.get(request)
    return hits


@cache
def next_uses(file):
    upcoming, found = {}, []
    for number, obj in reversed(list(enumerate(trace(file, 1)[0], 1))):
        found.append(upcoming.get(obj, 2**63 - 1))
        upcoming[obj] = number
    return found[::-1]


def ratios(name, cases, policy=None):
    return [ours(policy or POLICIES[name], *case) / theirs(name, *case) for case in cases]


@pytest.mark.parametrize("name", ["lru", "fifo", "lfu", "sieve", "s3fifo", "gdsf"])
@real_and_generated(CASES, GENERATED + GENERATED_IN_OBJECTS)
def test_the_hits_are_the_same(name, cases):
    assert set(ratios(name, cases)) == {1}


@real_and_generated(IN_OBJECTS, GENERATED_IN_OBJECTS)
def test_arc_is_the_same_in_objects_and_only_ours_stays_so_when_they_are_counted_in_bytes(cases):
    assert set(ratios("arc", cases)) == {1}
    file, limit, _ = cases[0]
    as_pages = file, limit * 1024, 1024
    assert ours(POLICIES["arc"], *as_pages) == theirs("arc", *cases[0]) != theirs("arc", *as_pages)


def test_arc_and_slru_are_close_on_real_traces():
    assert all(0.975 < ratio < 1.04 for ratio in ratios("slru", CASES))
    assert all(0.99 < ratio < 1.025 for ratio in ratios("arc", IN_BYTES))


class SlruOfFixedSegments(Slru):
    """A miss may enter the protected segment while that has room, and a hit may evict while the cache has room."""

    def on_hit(self, request):
        weight = self._capacity.weights[request.obj]
        demotes = request.obj in self._probation.objects and self._protected.weight + weight > self._protected_limit
        super().on_hit(request)
        while demotes and self._probation.weight > self._capacity.limit - self._protected_limit:
            self.pushed_out.append(self._probation.pop())

    def on_insert(self, request):
        weight = self._capacity.weights[request.obj]
        fits_below = self._probation.weight + weight <= self._capacity.limit - self._protected_limit
        fits_above = self._protected.weight + weight <= self._protected_limit
        (self._protected if fits_above and not fits_below else self._probation).push(request.obj)


class EvictingOnHits(PolicyPart):
    def on_request(self, request, held, role):
        self._policy.pushed_out = pushed_out = []
        actions = super().on_request(request, held, role)
        for obj in pushed_out:
            self.free += self.held.pop(obj)
        return [*actions, *map(Drop, pushed_out)]


@real_and_generated(CASES, GENERATED + GENERATED_IN_OBJECTS)
def test_slru_differs_only_by_segments_of_a_fixed_size(cases):
    assert set(ratios("slru", cases, SlruOfFixedSegments)) == {1}


class TinyLfuOfSmallObjects(WindowTinyLfu):
    def admit(self, request):
        return self._capacity.weights[request.obj] <= self._window_limit and super().admit(request)


def test_wtinylfu_is_within_a_percent_but_for_objects_above_its_window():
    assert ratios("wtinylfu", IN_OBJECTS[:3]) == pytest.approx([1] * 3, abs=0.01)
    assert min(ratios("wtinylfu", CASES)) > 0.96
    assert ratios("wtinylfu", IN_BYTES, TinyLfuOfSmallObjects) == pytest.approx([1] * len(IN_BYTES), abs=0.01)


class TinyLfuThatFillsBothSegments(WindowTinyLfu):
    def _enter_main_cache(self, obj):
        is_full = self._probation.weight >= self._capacity.limit - self._window_limit - self._protected_limit
        (self._protected if is_full and self._protected.weight < self._protected_limit else self._probation).push(obj)


class CrowdedSketch:
    """libCacheSim has 14.4 counters for each unit of capacity, and each use raises all ten of its object's counters."""

    def __init__(self, limit):
        draw = random.Random(1)
        self.counters = [0] * int(14.4 * limit)
        self.places = defaultdict(lambda: draw.choices(range(len(self.counters)), k=10))

    def get(self, obj, _):
        return min(self.counters[place] for place in self.places[obj])


class TinyLfuWithACrowdedSketch(TinyLfuThatFillsBothSegments):
    def __init__(self, world, node, options):
        super().__init__(world, node, options)
        self._counts = CrowdedSketch(self._capacity.limit)

    def _count(self, obj):
        for place in self._counts.places[obj]:
            self._counts.counters[place] += 1


def test_wtinylfus_lead_on_youtube_comes_of_how_the_segments_fill_and_of_exact_counts():
    variants = (WindowTinyLfu, TinyLfuThatFillsBothSegments, TinyLfuWithACrowdedSketch)
    leads = [ratios("wtinylfu", IN_OBJECTS[3:], variant)[0] for variant in variants]
    assert leads == pytest.approx([1.19, 1.07, 1], abs=0.02)


@pytest.mark.parametrize(
    ("name", "variant", "lowest", "highest"),
    [
        ("slru", None, 0.88, 1.00),
        ("arc", None, 0.98, 1.17),
        ("wtinylfu", None, 0.69, 1.43),
        ("wtinylfu", TinyLfuOfSmallObjects, 0.97, 1.00),
        ("belady", None, 1.00, 1.70),
    ],
)
def test_the_manual_gives_the_gaps_with_heavy_tails(name, variant, lowest, highest):
    gaps = ratios(name, GENERATED, variant)
    assert (min(gaps), max(gaps)) == pytest.approx((lowest, highest), abs=0.005)


def test_random_is_close_on_real_traces():
    assert ratios("random", CASES) == pytest.approx([1] * len(CASES), abs=0.03)


def test_random_is_close_on_average_with_heavy_tails():
    assert statistics.mean(ratios("random", GENERATED)) == pytest.approx(1, abs=0.03)


@real_and_generated(IN_OBJECTS, GENERATED_IN_OBJECTS)
def test_belady_gains_only_by_leaving_a_newcomer_out(cases):
    for file, limit, size in cases:
        assert (
            theirs("belady", file, limit, size)
            <= ours(Belady, file, limit, size)
            <= theirs("belady", file, limit + 1, size)
        )


@real_and_generated(IN_BYTES, GENERATED)
def test_belady_is_no_worse_in_bytes(cases):
    assert min(ratios("belady", cases)) >= 1
