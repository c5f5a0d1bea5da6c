"""A synthetic day of an operator's video and web requests, and a network of 100 cells to replay it on."""

from pathlib import Path

import numpy as np
import pandas

CELLS, CELLS_PER_REGION, CLIENTS = 100, 20, 20_000
REGIONS = CELLS // CELLS_PER_REGION
VIEWINGS, VIDEOS, LOCAL_VIDEOS, MOST_SEGMENTS, SEGMENT_S = 45_000, 4000, 400, 150, 4
BITRATES = np.array([0.8e6, 2e6, 5e6])
WEB_REQUESTS, WEB_OBJECTS = 1_100_000, 300_000
MIDNIGHT, DAY_S = 1_767_225_600, 86_400


def write_day(path: Path, one_in: int = 1) -> None:
    """Writes the log, with the requests for one in so many objects."""
    draw = np.random.default_rng(7)
    crowding = draw.lognormal(0, 0.6, CELLS)
    home_cells = draw.choice(CELLS, CLIENTS, p=crowding / crowding.sum())
    log = pandas.concat([_video_requests(draw, home_cells), _web_requests(draw)]).sort_values("second")
    log = log[log.second < DAY_S]
    log = log[pandas.factorize(log.url)[0] % one_in == 0]
    columns = {
        "time": (MIDNIGHT + log.second).round(3),
        "client": "u" + log.client.astype(str),
        "cell": home_cells[log.client],
        "status": 200,
    }
    log.assign(**columns)[["time", "client", "cell", "url", "status", "bytes"]].to_csv(path, index=False)


def scenario(log: Path) -> dict:
    def link(a: str, b: str, rtt_ms: int, rate: str) -> dict:
        return {"between": [a, b], "rtt": f"{rtt_ms}ms", "rate": rate}

    links = [link(f"cell{cell}", f"agg{cell // CELLS_PER_REGION}", 4, "1Gbit/s") for cell in range(CELLS)]
    links += [link(f"agg{region}", "core", 6 + 2 * region, "10Gbit/s") for region in range(REGIONS)]
    links.append(link("core", "origin", 40, "1Gbit/s"))
    nodes = {f"cell{cell}": "station" for cell in range(CELLS)}
    nodes |= {f"agg{region}": "core" for region in range(REGIONS)}
    nodes |= {"core": "core", "origin": "origin"}
    return {
        "seed": 1,
        "schemes": ["lce:lru"],
        "topology": {"kind": "file", "t0": "20ms", "access": {"rate": "150Mbit/s"}, "links": links, "nodes": nodes},
        "caches": {"edge": "1GB", "core": "20GB"},
        "workload": {"kind": "trace", "file": str(log), "warmup": "12h"},
        "run": {"engine": "model"},
    }


def _seconds(draw: np.random.Generator, count: int) -> np.ndarray:
    """Draw times of day, with the busiest hour at 21:00."""
    hours = np.arange(1440) / 60
    daily = 1 + 0.45 * np.cos((hours - 21) / 24 * 2 * np.pi)
    load = daily + 0.35 * np.exp(-(((hours - 21) % 24) ** 2) / 6) + 0.35 * np.exp(-(((21 - hours) % 24) ** 2) / 6)
    return draw.choice(1440, count, p=load / load.sum()) * 60 + draw.random(count) * 60


def _zipf(draw: np.random.Generator, count: int, objects: int, alpha: float) -> np.ndarray:
    weights = np.arange(1.0, objects + 1) ** -alpha
    return draw.choice(objects, count, p=weights / weights.sum())


def _video_requests(draw: np.random.Generator, home_cells: np.ndarray) -> pandas.DataFrame:
    """A quarter of the viewings are of the region's own videos. A player fetches its first four segments quickly."""
    starts = _seconds(draw, VIEWINGS)
    clients = draw.integers(0, CLIENTS, VIEWINGS)
    videos = _zipf(draw, VIEWINGS, VIDEOS, 0.95)
    is_local = draw.random(VIEWINGS) < 0.25
    first_local = VIDEOS + home_cells[clients] // CELLS_PER_REGION * LOCAL_VIDEOS
    videos = np.where(is_local, first_local + _zipf(draw, VIEWINGS, LOCAL_VIDEOS, 1.0), videos)
    lengths = np.minimum(draw.geometric(1 / 22, VIEWINGS), MOST_SEGMENTS)
    qualities = draw.choice(len(BITRATES), VIEWINGS, p=[0.25, 0.45, 0.3])

    viewing = np.repeat(np.arange(VIEWINGS), lengths)
    segment = np.concatenate([np.arange(length) for length in lengths])
    video, quality = videos[viewing], qualities[viewing]
    catalogue = VIDEOS + REGIONS * LOCAL_VIDEOS, len(BITRATES), MOST_SEGMENTS
    spread = np.random.default_rng(1).lognormal(0, 0.25, catalogue)
    return pandas.DataFrame(
        {
            "second": starts[viewing] + np.where(segment < 4, segment * 0.5, (segment - 3) * SEGMENT_S),
            "client": clients[viewing],
            "url": [f"/vod/{v}/{q}/seg{s}.m4s" for v, q, s in zip(video, quality, segment, strict=True)],
            "bytes": (BITRATES[quality] * SEGMENT_S / 8 * spread[video, quality, segment]).astype(int),
        }
    )


def _web_requests(draw: np.random.Generator) -> pandas.DataFrame:
    """One object in 500 is a download of 2 to 400 MB."""
    sizes = draw.lognormal(np.log(15e3), 1.6, WEB_OBJECTS).clip(min=200)
    is_download = draw.random(WEB_OBJECTS) < 0.002
    sizes[is_download] = np.minimum(2e6 * (1 + draw.pareto(1.1, is_download.sum())), 4e8)
    objects = _zipf(draw, WEB_REQUESTS, WEB_OBJECTS, 0.9)
    return pandas.DataFrame(
        {
            "second": _seconds(draw, WEB_REQUESTS),
            "client": draw.integers(0, CLIENTS, WEB_REQUESTS),
            "url": [f"/web/{obj}" for obj in objects],
            "bytes": sizes[objects].astype(int),
        }
    )
