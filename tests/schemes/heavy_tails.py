"""Generated traces in which a few objects have most of the bytes, and one cache that replays a trace."""

from functools import cache
from typing import NamedTuple

import numpy as np

from edgebed.schemes.base import RELAY, Capacity, Keep, Options, Request, World
from edgebed.schemes.policies import Belady
from edgebed.schemes.policies.part import part_for

OBJECTS, REQUESTS = 2000, 6000


class SizeLaw(NamedTuple):
    name: str
    shape: float
    seed: int


LAWS = [SizeLaw("lognormal", 2, 1), SizeLaw("lognormal", 3, 2), SizeLaw("pareto", 1.1, 3), SizeLaw("pareto", 0.7, 4)]
HEAVY_TAILS = [
    (law, limit) for law in LAWS for limit in (300_000, 1_500_000, 10_000_000)
]  # the limit is a capacity in bytes


@cache
def generated_trace(law):
    """Return the objects that are asked for, by Zipf's law, and each object's size."""
    draw = np.random.default_rng(law.seed)
    weights = np.arange(1, OBJECTS + 1) ** -0.8
    objects = draw.choice(OBJECTS, REQUESTS, p=weights / weights.sum())
    if law.name == "lognormal":
        sizes = draw.lognormal(np.log(8000), law.shape, OBJECTS)
    else:
        sizes = 1000 * (1 + draw.pareto(law.shape, OBJECTS))
    return objects.tolist(), sizes.clip(1, 10**9).astype(int).tolist()


def hit_or_miss(policy, objects, sizes, limit, part_class=part_for):
    """Return whether each request was a hit, where every fetch ends before the next request."""
    capacity, held, outcomes = Capacity(limit, sizes), set(), []
    if policy is Belady:
        part = Belady(capacity, range(len(objects)), objects)
    else:
        part = part_class(policy(World(None, sizes, {"bs0": capacity}, None, 1), "bs0", Options()), "bs0", capacity)
    for index, obj in enumerate(objects):
        outcomes.append(obj in held)
        for action in part.on_request(Request(index, 0.0, "", 0, obj, sizes[obj]), obj in held, RELAY):
            (held.add if isinstance(action, Keep) else held.remove)(action.obj)
    return outcomes
