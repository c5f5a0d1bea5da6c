"""`edgebed size --budget` beside a grid, on two web logs. Run: .venv/bin/python benchmarks/size.py [CHECKOUT]

The grid gives the edge and the core every multiple of 2.5% of the budget that fits: 861 splits. Both run `lce:lru`,
whose figures jump most, on the sweep's runner with one worker. Times are processor time, the worker's included.
A generated log stands in for a real one that is absent (see docs/internals/tested.md).

With another checkout that has its own `.venv`, it instead times the whole command in both, with `cch` on the NASA log.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edgebed
from edgebed.api import source_of
from edgebed.runs.progress import silent
from edgebed.runs.size.plan import SizePlan
from edgebed.runs.size.question import Question
from edgebed.runs.sweep.grid import Grid

ROOT = Path(__file__).absolute().parents[1]
sys.path.append(str(ROOT / "tests"))
from web_log import write_web_log  # noqa: E402

LOGS = ROOT.parent / "shared" / "data" / "requests"
BUDGETS = {"apache_combined.log.gz": 80_000_000, "nasa_aug95.log.gz": 20_000_000}
STEPS, CELLS = 40, 7
SCENARIO = edgebed.load("sizing") | {"schemes": ["lce:lru"]}
SCENARIO["run"]["report"] = False


def processor_s():
    return sum(os.times()[:4])


def grid(log, budget):
    """The mean delay of each split, by its total in steps and the edge's."""
    source = Grid(source_of(SCENARIO), {}, 1)
    plan = SizePlan(source, log, Question.read(None, None, "delay", ()), False, silent)
    jobs = {
        (total, edge): plan.job(
            plan.scenario, "lce:lru", (budget * edge // STEPS // CELLS, budget * (total - edge) // STEPS), 1
        )
        for total in range(STEPS + 1)
        for edge in range(total + 1)
    }
    return {key: plan.sweep.inputs.do(job)["mean_access_delay_ms"] for key, job in jobs.items()}


def searched(log, budget):
    """The mean delay of the answer, and the number of runs."""
    with tempfile.TemporaryDirectory() as out:
        results = edgebed.size(SCENARIO, trace=log, budget=f"{budget}B", seeds=1, jobs=1, out=out)
        runs = len(Path(out, "runs.jsonl").read_text().splitlines())
        return results.answer()["schemes"][0]["figures"]["mean_access_delay_ms"]["mean"], runs


def compare(log, budget):
    start = processor_s()
    delays = grid(log, budget)
    grid_s = processor_s() - start
    for steps in (STEPS, STEPS * 3 // 4, STEPS // 2):  # the grid holds those of smaller budgets too
        start = processor_s()
        answer_ms, runs = searched(log, budget * steps // STEPS)
        share = (processor_s() - start) / grid_s
        excess = answer_ms / min(delay for (total, _), delay in delays.items() if total <= steps) - 1
        line = f"{log.name}, {budget * steps / STEPS / 1e6:g} MB: {answer_ms:.3f} ms in {runs} runs"
        line += f", {excess:+.2%} on the grid's best (goal +1%: {'holds' if excess <= 0.01 else 'MISSED'})"
        if steps == STEPS:
            line += f", in {share:.2f} of its {grid_s:.0f} s (goal 0.2: {'holds' if share <= 0.2 else 'MISSED'})"
        print(line, flush=True)


def command_s(checkout, log):
    """The least processor time of three searches, from the command's start to its page."""
    command = [Path(checkout, ".venv/bin/edgebed"), "size", "--trace", log, "--set", "schemes=cch", "--budget", "20MB"]
    seconds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as out:
            start = processor_s()
            subprocess.run([*command, "--jobs", "1", "--out", out], check=True, capture_output=True)
            seconds.append(processor_s() - start)
    return min(seconds)


def real_or_generated(name, folder):
    if (LOGS / name).exists():
        return LOGS / name
    seed = list(BUDGETS).index(name)
    log = Path(folder, f"generated-{seed}.log.gz")
    write_web_log(log, seed)
    return log


with tempfile.TemporaryDirectory() as folder:
    if sys.argv[1:]:
        log = real_or_generated("nasa_aug95.log.gz", folder)
        here_s, there_s = (command_s(checkout, log) for checkout in (ROOT, sys.argv[1]))
        print(f"{log.name}: {here_s:.1f} s here and {there_s:.1f} s there, so {there_s / here_s:.2f} times as fast")
    else:
        for name, budget in BUDGETS.items():
            compare(real_or_generated(name, folder), budget)
