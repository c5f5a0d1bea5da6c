"""Draws tiny scenarios. Some combine what edgebed refuses, and the caller then draws again."""

import csv
from itertools import accumulate

POLICIES = ("lru", "lru", "fifo", "random", "lfu", "slru", "arc", "gdsf", "s3fifo", "sieve", "wtinylfu")
STRATEGIES = ("edge", "lce", "lcd", "prob", "probcache", "cl4m", "nrr", "nrr", "hash")
PAPERS = ("ich", "cch", "octopus", "uhpcd", "femtox", "exmpc", "lcc", "edgecp", "edgenc", "hrchnc", "lru", "lfu")
PEER_TO_PEER = ("p2pgreedy", "p2phybrid")
MULTITIER = ("cf", "icc", "ccc", "itctc", "mitctc", "cap-cf", "pure-cf", "ground-truth")
LAYERED = ("lvc", "lvc-noupn", "randomcache")
OVERLAP = ("multilru", "qlru-delta", "femtocaching")
ANSWERS = ("not modified", "range", "range", "range with no offset", "aborted", "uncacheable", "expiring")
TRACE_COLUMNS = ("time", "client", "url", "status", "bytes", "object_size", "content_range", "cache_control")
TWIN = "twin with a longer label"  # it names the same algorithm as the scenario's first scheme


class ScenarioDraw:
    """One scenario's choices. `folder` takes the files that it names."""

    def __init__(self, random, engine, folder):
        self.random = random
        self.folder = folder
        self.engine = engine
        self.is_timed = self.chance(0.85)
        self.cells = random.randint(2, 4)
        self.links = []  # those that an event may name
        self.caches = []
        self.has_radio = False

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return self.random.choice(choices)

    def sometimes(self, probability, **choices):
        """Return a table that has each key with this probability, and one of its choices as the value."""
        return {key: self.pick(*values) for key, values in choices.items() if self.chance(probability)}

    def scenario(self):
        kinds = (self.tree, self.tree, self.tree, self.mesh, self.mesh, self.graph, self.multitier, self.hetnet)
        topology = self.pick(*kinds)()
        workload = self.workload(topology["kind"])
        return {
            "seed": self.random.randrange(1000),
            "schemes": self.schemes(topology["kind"], workload["kind"]),
            "topology": topology,
            "caches": self.cache_sizes(topology["kind"]),
            "workload": workload,
            "run": self.run(),
            "events": [self.event() for _ in range(self.pick(0, 0, 1, 1, 2, 3))],
        }

    def tree(self):
        self.caches = ["core", *(f"bs{cell}" for cell in range(self.cells))]
        self.links = [("core", "cdn"), ("bs0", "core"), ("bs1", "core"), ("ue0", "bs0")]
        table = {"kind": "tree", "cells": self.cells, **self.delays("t0", "t1", "t2")}
        return table | self.access(spacing_m=(100, 1000)) | self.shapes("fronthaul", "backhaul")

    def access(self, **choices):
        """Return the shape of the users' links, or a radio model that may also have these keys."""
        self.has_radio = self.chance(0.3)
        if not self.has_radio:
            return self.shapes("access")
        radio = self.sometimes(0.6, coverage_m=(0, 120, 1500), **choices)
        radio |= self.sometimes(0.3, stay=("300ms",), interference=(False,), shadowing_db=(0,), hysteresis_db=(0, 9))
        return {"radio": radio}

    def mesh(self):
        self.cells += 1
        self.caches = [f"bs{cell}" for cell in range(self.cells)]
        self.links = [("bs0", "bs1"), ("bs1", "bs2"), ("bs0", "cdn"), ("ue1", "bs1")]
        table = {"kind": "mesh", "cells": self.cells, **self.delays("t0", "t1", "t2")}
        return table | self.access(spacing_m=(100, 1000)) | self.shapes("sidehaul", "backhaul")

    def graph(self):
        """Return a random network with a router, two cores and a loop or two."""
        nodes = {"cdn": "origin", "core": "core", "hub": "router", "agg": "core"}
        nodes |= {f"bs{cell}": "station" for cell in range(self.cells)}
        names = list(nodes)
        pairs = [("core", "cdn")]
        pairs += [(name, self.pick(*names[1:place])) for place, name in enumerate(names) if place > 1]
        for _ in range(self.pick(0, 1, 2)):
            a, b = self.random.sample(names[1:], 2)
            if (a, b) not in pairs and (b, a) not in pairs:
                pairs.append((a, b))
        self.caches = [name for name, role in nodes.items() if role in ("core", "station")]
        self.links = pairs
        links = [{"between": list(pair), "rtt": self.pick("2ms", "5ms", "30ms")} for pair in pairs]
        for link in links:
            link |= self.sometimes(0.25, rate=("3Mbit/s", "30Mbit/s"))
        access = self.access()
        for cell in range(self.cells) if self.has_radio else ():
            nodes[f"bs{cell}"] = {"role": "station", "latitude": 0.001 * (cell % 2), "longitude": 9 + 0.001 * cell}
        return {"kind": "file", "nodes": nodes, "links": links} | access

    def multitier(self):
        self.cells = 5
        self.caches = ["core", "bs0", "bs2"]
        self.links = [("bs0", "bs2"), ("bs2", "core"), ("core", "cdn")]
        table = {"kind": "multitier", "picos": 2, "micros": 2, **self.delays("t0", "t_pico", "t_micro", "t2")}
        return table | self.shapes("access", "fronthaul", "backhaul")

    def hetnet(self):
        self.caches = ["bs0", "ue0"]
        self.links = [("core", "cdn"), ("bs0", "core")]
        table = {"kind": "hetnet", "ues": self.cells + 1, "small_cells": self.pick(1, 2), "radius_m": 30}
        return table | {"macro": {"rate": "8Mbit/s"}, "fronthaul": {"rate": "8Mbit/s"}} | self.shapes("backhaul")

    def delays(self, *keys):
        """The last key is the origin's."""
        near = {key: self.pick("2ms", "5ms", "10ms", "30ms") for key in keys[:-1]}
        return near | {keys[-1]: self.pick("20ms", "100ms", "400ms")}

    def shapes(self, *keys):
        shapes = {key: self.shape() for key in keys}
        return {key: shape for key, shape in shapes.items() if shape}

    def shape(self):
        shape = self.sometimes(0.35, rate=("3Mbit/s", "10Mbit/s", "100Mbit/s"))
        if shape:
            shape |= self.sometimes(0.15, uplink_rate=("1Mbit/s",))
        if shape and self.engine == "emulate":
            shape |= self.sometimes(0.15, queue=(20, 50))
        elif not shape and self.chance(0.06):
            shape["trace_file"] = self.link_trace()
        if self.engine == "model":
            return shape
        return shape | self.sometimes(0.08, loss=("0.5%", "2%"), jitter=("1ms",))

    def link_trace(self):
        path = self.folder / "link.down"
        gaps_ms = self.random.choices((0, 1, 2, 40), weights=(30, 40, 20, 1), k=400)
        path.write_text("".join(f"{1 + time_ms}\n" for time_ms in accumulate(gaps_ms)))
        return str(path)

    def cache_sizes(self, kind):
        groups = {"mesh": ["edge"], "multitier": ["pico", "micro", "macro"], "hetnet": ["edge", "ue"]}
        sizes = self.pick((0, 1, 2, 3, 6), ("70kB", "150kB", "400kB"), (2, "100kB", "30%"))
        table = {group: self.pick(*sizes) for group in groups.get(kind, ["edge", "core"])}
        return table | self.sometimes(0.07, largest=("30kB",))

    def workload(self, topology_kind):
        kinds = [self.zipf, self.zipf, self.zipf, self.trace, self.trace, self.video, self.layered, self.shot_noise]
        if topology_kind == "hetnet":
            kinds += [self.layered] * 4
        table = self.pick(*kinds)() | self.sometimes(0.4, popularity=("known", "learned"))
        if self.chance(0.35):
            table["ttl"] = self.pick("1s", "2s")
            table |= self.sometimes(0.4, stale_while_revalidate=("1s",), updates=("3/s", "20/s"), purge=(True,))
        if self.has_radio and self.chance(0.6):
            return table | {"mobility": self.movement(table["kind"], topology_kind)}
        return table | self.sometimes(0.1, mobility=({"dwell": "500ms", "users_per_cell": 2},))

    def movement(self, workload_kind, topology_kind):
        if self.chance(0.6):
            users = {} if workload_kind == "trace" else {"users_per_cell": self.pick(1, 3)}
            return {"speed": self.pick("0m/s", "30m/s", "300m/s"), **users}
        is_on_map = topology_kind == "file"
        lines = ["time,user,longitude,latitude" if is_on_map else "time,user,x,y"]
        for user in range(6):  # so two of a trace's clients have no track
            for time_s in sorted(self.random.sample(range(5), 3)):
                x, y = self.random.uniform(-100, 200), self.random.uniform(-100, 200)
                lines.append(f"{time_s},c{user},{9 + x / 1e5},{y / 1e5}" if is_on_map else f"{time_s},c{user},{x},{y}")
        path = self.folder / "tracks.csv"
        path.write_text("\n".join(lines))
        return {"file": str(path)}

    def zipf(self):
        table = {"kind": "zipf", "objects": self.pick(4, 12, 40), "size": self.pick("1kB", "8kB", "40kB")}
        table |= {
            "requests": self.request_count(),
            "warmup": self.pick(0, 60, "auto"),
            "rate": self.pick("15/s", "60/s"),
        }
        if self.chance(0.4):
            table |= {"size_law": "pareto", "size_max": "300kB"}
        return table | self.sometimes(0.2, locality=("50%", "100%"))

    def shot_noise(self):
        return self.zipf() | {"kind": "shotnoise", "lifetime": "1s"}

    def video(self):
        table = {"kind": "video", "videos": 2, "length": "3s", "segment": "500ms", "buffer": "2s", "rate": "3/s"}
        table |= {"requests": self.pick(2, 5), "warmup": self.pick(0, 4), "bitrates": ["200kbit/s", "800kbit/s"]}
        return table | self.sometimes(0.3, rule=("buffer",), watch=("1s",))

    def layered(self):
        table = {"kind": "layered", "videos": 5, "layers": ["30kB", "20kB", "10kB"], "rate": self.pick("5/s", "30/s")}
        return table | {"requests": self.request_count() // 2, "warmup": self.pick(0, 20)}

    def trace(self):
        sizes = [self.pick(300, 5000, 20_000, 90_000) for _ in range(self.pick(4, 15))]
        answers = ["whole", "whole", *self.random.sample(ANSWERS, self.pick(0, 1, 2, 4))]
        warmup, time_s = self.pick(0, 20), 0
        path = self.folder / "trace.csv"
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, TRACE_COLUMNS)
            writer.writeheader()
            for _ in range(warmup + self.request_count()):
                time_s += self.pick(0, 0.001, 0.02, 0.1)
                obj = min(self.random.choices(range(len(sizes)), k=2))
                request = {"time": f"{time_s:.3f}", "client": f"c{self.random.randrange(8)}", "url": f"/o{obj}"}
                writer.writerow(request | self.logged_answer(self.pick(*answers), sizes[obj]))
        table = {"kind": "trace", "file": str(path), "warmup": warmup}
        return table | self.sometimes(0.7 if "range" in answers else 0.1, slice=("8kB", "32kB"))

    def logged_answer(self, kind, size):
        first, last = sorted(self.random.choices(range(size), k=2))
        part = last - first + 1
        differences = {
            "whole": {},
            "not modified": {"status": 304, "bytes": 0},
            "range": {"status": 206, "bytes": part, "content_range": f"bytes {first}-{last}/{size}"},
            "range with no offset": {"status": 206, "bytes": part},
            "aborted": {"bytes": part},
            "uncacheable": {"cache_control": "no-store"},
            "expiring": {"cache_control": "max-age=1"},
        }
        return {"status": 200, "bytes": size, "object_size": size} | differences[kind]

    def request_count(self):
        return self.pick(40, 120) if self.engine == "model" else self.pick(20, 40)

    def schemes(self, topology_kind, workload_kind):
        policy = self.pick(*POLICIES)
        if self.chance(0.4):
            schemes = [f"lce:{policy}", {"name": f"prob:{policy}", "p": 1, "label": TWIN}]
        else:
            name = self.scheme_name(topology_kind, workload_kind)
            schemes = [name, {"name": name, "label": TWIN}]
        if schemes[0] == "multilru" and self.chance(0.5):
            schemes = [{"name": "multilru", "update": "all", "label": label} for label in ("all", TWIN)]
        other = self.pick("nocache", "lce:belady", *(self.scheme_name(topology_kind, workload_kind) for _ in range(3)))
        return schemes if other == schemes[0] else [*schemes, other]

    def scheme_name(self, topology_kind, workload_kind):
        if workload_kind == "video" and self.chance(0.3):
            return "prefetch"
        if self.has_radio and self.chance(0.6):
            return self.pick(*OVERLAP)
        if self.chance(0.45):
            return f"{self.pick(*STRATEGIES)}:{self.pick(*POLICIES)}"
        if topology_kind == "hetnet" and workload_kind == "layered":
            return self.pick(*LAYERED)
        if topology_kind == "multitier" and self.chance(0.6):
            return self.pick(*MULTITIER)
        return self.pick(*PEER_TO_PEER) if self.chance(0.25) else self.pick(*PAPERS)

    def run(self):
        table = {"engine": self.engine, "pace": "timed" if self.is_timed else "sequential", "report": False}
        table["bound"] = self.chance(0.1)
        table |= self.sometimes(0.15, connections=("kept",), within=("60ms",))
        table |= self.sometimes(0.05, steering=(False,))
        table |= self.sometimes(0.1, initial_window=(2, 40), fast_open=(False,))
        if self.engine == "model":
            table |= self.sometimes(0.2, transfers=("ideal", "tcp"))
        return table | self.sometimes(0.15, control_delay=(True,)) | self.sometimes(0.05, pcap=(True,))

    def event(self):
        kinds = ["handover", "flash_crowd", "purge", "cache_fails", "cache_fails", "link_down", "link_changes"]
        event = {"kind": self.pick(*kinds), "at": self.pick("50ms", "200ms", "300ms")}
        if event["kind"] == "purge":
            return event | {"share": "50%"}
        if event["kind"] in ("flash_crowd", "link_down") or self.chance(0.6):
            event["lasts"] = self.pick("100ms", "400ms")
        if event["kind"] == "handover":
            return event | {"from_cell": 0, "to_cell": 1, "share": self.pick("50%", "100%")}
        if event["kind"] == "flash_crowd":
            return event | {"rate": "20/s", "objects": self.pick(1, 2)}
        if event["kind"] == "cache_fails":
            return event | {"cache": self.pick(*self.caches)}
        event["between"] = list(self.pick(*self.links))
        if event["kind"] == "link_changes":
            event |= self.pick({"rtt": "60ms"}, {"rtt": "2ms"}, {"rate": "2Mbit/s"})
        return event


def features_of(scenario):
    """Name the features that a scenario combines."""
    topology, workload = scenario["topology"], scenario["workload"]
    shapes = [value for value in topology.values() if isinstance(value, dict)]
    features = {topology["kind"], workload["kind"], *(event["kind"] for event in scenario["events"])}
    features |= {key for shape in shapes for key in shape} & {
        "rate",
        "loss",
        "jitter",
        "queue",
        "trace_file",
        "coverage_m",
    }
    features |= topology.keys() & {"radio"}
    features |= workload.keys() & {"ttl", "updates", "mobility", "slice"}
    features |= workload.get("mobility", {}).keys() & {"speed"}
    features |= {scheme for scheme in (*OVERLAP, "prefetch") if scheme in scenario["schemes"]}
    return features | (scenario["run"].keys() & {"control_delay", "connections"})
