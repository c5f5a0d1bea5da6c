import csv
import pickle
from functools import cache
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import model, shared

from edgebed.schemes.base import Capacity, Drop, Keep, Options, Request, Role, World
from edgebed.schemes.policies import POLICIES, Belady
from edgebed.schemes.policies.part import part_for

ONLINE = [name for name in POLICIES if name != "belady"]


def part_of(name, limit, weights, objects, warmup=0, seed=1, node="bs0"):
    capacity = Capacity(limit, weights)
    if name == "belady":
        return Belady(capacity, range(-warmup, len(objects) - warmup), objects)
    policy = POLICIES[name](World(None, weights, {node: capacity}, None, seed), node, Options())
    return part_for(policy, node, capacity)


def replay(name, limit, weights, objects, warmup=0, pickled_at=None, **more):
    """What the cache holds before each request, and at the end."""
    part, held = part_of(name, limit, weights, objects, warmup, **more), set()
    states = [set()]
    for place, obj in enumerate(objects):
        if place == pickled_at:
            part = pickle.loads(pickle.dumps(part))
        for action in part.on_request(Request(place - warmup, 0.0, "", 0, obj, 1), obj in held, Role.RELAY):
            if isinstance(action, Drop):
                held.remove(action.obj)
            else:
                assert action == Keep(obj) and obj not in held
                held.add(obj)
            assert sum(weights[kept] for kept in held) <= limit
        states.append(set(held))
    return states


def hits(name, limit, objects, warmup=0):
    states = replay(name, limit, [1] * (max(objects) + 1), objects, warmup)
    return sum(obj in held for obj, held in zip(objects[warmup:], states[warmup:], strict=False))


def held_after(name, limit, letters, **sizes):
    weights = [sizes.get(chr(ord("a") + obj), 1) for obj in range(26)]
    final = replay(name, limit, weights, [ord(letter) - ord("a") for letter in letters])[-1]
    return "".join(chr(ord("a") + obj) for obj in sorted(final))


def test_a_run_with_one_cache_has_the_hits_of_libcachesim():
    file, capacity = "youtube.parsed.012908.S1.dat", 1000
    with shared("data/expected_hits.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["file"].endswith(file)]
    expected = {f"lce:{row['policy']}": int(row["hits"]) for row in rows if int(row["capacity_objects"]) == capacity}
    assert len(expected) == 6
    results = model(
        schemes=expected,
        topology={"cells": 1},
        caches={"edge": capacity, "core": 0},
        workload={"file": str(shared(f"data/requests/{file}")), "sort": False},
        run={"pace": "sequential", "rows": False},
    )
    assert {name: run["served_by"]["edge"] for name, run in results.runs.items()} == expected


@pytest.mark.parametrize("name", POLICIES)
@given(
    limit=st.integers(0, 400),
    weights=st.lists(st.integers(1, 4) | st.integers(1, 450), min_size=30, max_size=30),
    random=st.randoms(use_true_random=True),
)
def test_no_policy_exceeds_a_capacity_in_bytes_or_changes_when_pickled(name, limit, weights, random):
    objects = [int(30 * random.random() ** 2) for _ in range(200)]
    assert replay(name, limit, weights, objects) == replay(name, limit, weights, objects, pickled_at=100)


@pytest.mark.parametrize("name", ONLINE)
def test_a_lost_copy_frees_its_room_and_is_never_evicted(name):
    part, held = part_of(name, 20, [1] * 60, []), set()
    for place in range(2000):
        obj = place * place // 7 % 60
        actions = part.on_request(Request(place, 0.0, "", 0, obj, 1), obj in held, Role.RELAY)
        for action in actions:
            (held.add if isinstance(action, Keep) else held.remove)(action.obj)
        if place % 100 == 50:
            lost = sorted(held)[::3]
            assert part.on_lost(lost, 0.0) == [Drop(obj) for obj in lost]
            held.difference_update(lost)
    assert len(held) == 20


@pytest.mark.parametrize("name", ONLINE)
@pytest.mark.parametrize(("limit", "size"), [(1, 1), (3, 1), (20, 1), (160_000, 8000)])
def test_every_policy_uses_all_the_room(name, limit, size):
    states = replay(name, limit, [size] * 50, [*range(50)] * 2)
    assert {len(held) for held in states[limit // size :]} == {limit // size}


@pytest.mark.parametrize(
    ("name", "limit", "requests", "sizes", "held"),
    [
        # Four places are protected. The fifth promotion sends a back on probation, where the scan finds it.
        ("slru", 5, "aabbccddxyz", {}, "abcdz"),
        ("slru", 5, "aabbccddeexyz", {}, "bcdez"),
        # a has 3 uses for 6 bytes, and b has 1 for 1.
        ("gdsf", 8, "baaac", {"a": 6, "c": 2}, "bc"),
        # Each eviction raises the clock, until newcomers pass a's three uses. LFU would keep a for ever.
        ("gdsf", 2, "aaabcdef", {}, "af"),
        ("gdsf", 2, "aaabcdefg", {}, "fg"),
        # A newcomer is ranked before any goes, so the large c is its own victim.
        ("gdsf", 8, "abc", {"c": 7}, "ab"),
        # It is too large for the small queue, and for probation.
        ("s3fifo", 100, "abc", {"b": 10, "c": 9}, "ac"),
        ("slru", 100, "abc", {"b": 21, "c": 20}, "ac"),
        ("lfu", 2, "aaabcde", {}, "ae"),
        # The window holds one object. c leaves it with no more uses than a, and then with more.
        ("wtinylfu", 3, "abcd", {}, "abd"),
        ("wtinylfu", 3, "abcdce", {}, "bce"),
        # A large object must be used more than all its victims together.
        ("wtinylfu", 100, "abcc", {"a": 50, "b": 50, "c": 90}, "ab"),
        ("wtinylfu", 100, "abccc", {"a": 50, "b": 50, "c": 90}, "c"),
        # Counts are halved, so b overtakes a with far fewer uses than a ever had.
        ("wtinylfu", 2, "a" * 100 + "bc" * 15, {}, "bc"),
    ],
)
def test_a_policy_keeps_what_its_rule_says(name, limit, requests, sizes, held):
    assert held_after(name, limit, requests, **sizes) == held


@pytest.mark.parametrize("name", ["lru", "fifo", "lfu", "slru", "arc", "gdsf", "s3fifo", "sieve"])
def test_bytes_and_objects_give_the_same_choices_when_sizes_are_equal(name):
    objects = [(step * step // 7) % (20 + step % 90) for step in range(3000)]
    assert replay(name, 20 * 1024, [1024] * 110, objects) == replay(name, 20, [1] * 110, objects)


def test_random_eviction_is_uniform_and_follows_the_seed_and_the_cache():
    def victim(**more):
        (evicted,) = {0, 1, 2, 3} - replay("random", 4, [1] * 5, range(5), **more)[-1]
        return evicted

    victims = [victim(seed=seed) for seed in range(400)]
    assert all(70 < victims.count(obj) < 130 for obj in range(4))
    assert [victim(seed=seed) for seed in range(20)] == victims[:20]
    assert [victim(seed=seed, node="bs1") for seed in range(20)] != victims[:20]


@given(objects=st.lists(st.integers(0, 5), min_size=8, max_size=24), limit=st.integers(1, 3), warmup=st.integers(0, 7))
def test_belady_has_the_most_hits_of_all_possible_choices(objects, limit, warmup):
    @cache
    def most(place, held):
        if place == len(objects):
            return 0
        at_hand = sorted({*held, objects[place]})
        later = max(most(place + 1, kept) for kept in combinations(at_hand, min(limit, len(at_hand))))
        return later + (objects[place] in held and place >= warmup)

    assert hits("belady", limit, objects, warmup) == most(0, ())


def test_belady_lets_go_of_an_object_whose_foreseen_request_never_came():
    part = Belady(Capacity(1, [1, 1]), range(4), [0, 0, 1, 1])
    assert part.on_request(Request(0, 0.0, "", 0, 0, 1), False, Role.RELAY) == [Keep(0)]
    assert part.on_request(Request(2, 0.0, "", 0, 1, 1), False, Role.RELAY) == [Drop(0), Keep(1)]
