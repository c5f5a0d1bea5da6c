"""The network and workloads of the Octopus paper's evaluation, as scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from edgebed.reproduce.findings import GivenTrace
from edgebed.reproduce.papers.lab import Tables

CELLS = 7
OBJECTS, REQUESTS, EMULATED_REQUESTS = 10_000, 100_000, 1000
TOPOLOGY = {"cells": CELLS, "t0": "0ms", "dr": [f"{dr}ms" for dr in (10, 13, 17, 20, 23, 27, 30)], "d0": "80ms"}

_EDGE_ONLY = ("edgenc", "edgecp")


@dataclass(frozen=True)
class Demand:
    """A workload of the Octopus paper, from which its scenarios are made."""

    about: str
    table: Mapping[str, Any]
    objects: int
    requests: int

    @classmethod
    def zipf(cls, alpha: float, requests: int | None = None) -> "Demand":
        table = {"objects": OBJECTS, "alpha": alpha}
        return cls(f"Zipf on {OBJECTS:,} objects, one ranking", table, OBJECTS, requests or REQUESTS)

    @classmethod
    def shuffled(cls, trace: GivenTrace | None) -> "Demand":
        """Returns what stands for the paper's day of the UMass trace, which is not public."""
        if trace is None:
            about = f"Synthetic: Zipf 0.8 on {OBJECTS:,} objects, ranked anew in each cell"
            return cls(about, {**cls.zipf(0.8).table, "locality": "100%"}, OBJECTS, REQUESTS)
        table = {"kind": "trace", "file": str(trace.file), "columns": dict(trace.columns), "locality": "100%"}
        return cls(f"The trace {trace.file.name}, ranked anew in each cell", table, trace.objects, trace.requests)

    def scenario(self, scheme: str | Mapping[str, Any], percent: int = 20, **workload: object) -> Tables:
        """Returns the scenario for a scheme.

        The caches hold this share of the catalogue in all: 30% of it at the core, unless only the edge caches.
        """
        total = self.objects * percent // 100
        is_edge_only = scheme in _EDGE_ONLY
        return {
            "schemes": [scheme],
            "topology": TOPOLOGY,
            "caches": {"edge": total // CELLS} if is_edge_only else {"edge": total // 10, "core": 3 * total // 10},
            "workload": {
                **self.table,
                "size": "20MB",
                "warmup": 0,
                "requests": self.requests,
                "popularity": "known",
                **workload,
            },
            "run": {"pace": "sequential"},
        }

    def emulated(self, scheme: str, percent: int = 20) -> Tables:
        """Returns the scenario that measures the last requests alone, after all the others as a warm-up.

        The figures are first bytes, so 8 kB will do.
        """
        count = min(EMULATED_REQUESTS, self.requests)
        few = {"warmup": self.requests - count, "requests": count, "rate": "400/s", "size": "8kB"}
        return {**self.scenario(scheme, percent, **few), "run": {}}
