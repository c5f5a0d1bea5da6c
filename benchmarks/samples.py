"""Samples of a day's log beside the whole log. Run: .venv/bin/python benchmarks/samples.py

`operator_day.py` generates the log. A sample that is accepted must have the whole log's savings inside its 95%
intervals, which come from five seeds.
"""

import tempfile
from pathlib import Path

import operator_day

import edgebed
from edgebed.common.errors import BadInput
from edgebed.results.intervals import Estimate

CACHES = [("edge", "20MB"), ("edge", "100MB"), ("edge", "1GB"), ("core", "1GB"), ("core", "20GB")]
SHARES = ["1%", "3%", "10%", "30%"]
SAVINGS = ["saving.delay", "saving.origin_bytes"]
SEEDS = 5


def savings(log, tier, size, share=None):
    """Return each saving's mean and interval."""
    scenario = operator_day.scenario(log)
    scenario["caches"] = {"edge": 0, "core": 0, tier: size}
    scenario["run"] |= {"pace": "sequential", "transfers": "ideal", "report": False, "bound": False}
    if share:
        scenario["workload"]["sample"] = share
    with tempfile.TemporaryDirectory() as out:
        rows = edgebed.run_sweep(scenario, seeds=SEEDS if share else 1, jobs=1, out=out).rows()
    return [Estimate.of(rows[name]) for name in SAVINGS]


def compare(log, tier, size):
    whole = [estimate.mean for estimate in savings(log, tier, size)]
    print(f"{tier} = {size}, whole log: delay {whole[0]:.1%}, bytes {whole[1]:.1%}", flush=True)
    for share in SHARES:
        try:
            sampled = savings(log, tier, size, share)
        except BadInput as refusal:
            print(f"  {share}: {refusal}", flush=True)
            continue
        holds = all(abs(mean - truth) <= (ci95 or 0) for (mean, ci95), truth in zip(sampled, whole, strict=True))
        delay, volume = (f"{mean:.1%} ± {ci95 or 0:.1%}" for mean, ci95 in sampled)
        print(f"  {share}: delay {delay}, bytes {volume}: {'holds' if holds else 'MISSED'}", flush=True)


with tempfile.TemporaryDirectory() as folder:
    operator_day.write_day(Path(folder, "day.csv"))
    for tier, size in CACHES:
        compare(Path(folder, "day.csv"), tier, size)
