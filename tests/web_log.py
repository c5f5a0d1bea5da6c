"""A generated web log, for the tests and benchmarks that must also run without the real ones."""

import gzip
from datetime import datetime, timedelta

import numpy as np

REQUESTS, OBJECTS, CLIENTS = 10_000, 1500, 1600


def write_web_log(path, seed=1):
    """Write a request a second in Common Log Format. Popularity follows Zipf's law, and sizes are lognormal."""
    draw = np.random.default_rng(seed)
    weights = 1 / np.arange(1, OBJECTS + 1)
    objects = draw.choice(OBJECTS, REQUESTS, p=weights / weights.sum())
    clients = draw.integers(CLIENTS, size=REQUESTS)
    sizes = 100 + draw.lognormal(np.log(8000), 1.3, OBJECTS).astype(int)
    with gzip.open(path, "wt", encoding="ascii") as log:
        for second, (client, obj) in enumerate(zip(clients, objects, strict=True)):
            time = datetime(2020, 8, 1) + timedelta(seconds=second)
            request = f'"GET /page{obj}.html HTTP/1.1" 200 {sizes[obj]}'
            log.write(f"host{client}.example - - [{time:%d/Aug/%Y:%H:%M:%S} +0000] {request}\n")
