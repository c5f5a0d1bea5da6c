"""Worker processes, their limits, and progress in a log."""

import os
import resource
import subprocess
from contextlib import closing
from pathlib import Path

from support import COMMAND, scenario_file, table

from edgebed.runs import progress
from edgebed.runs.jobs.workers import Pool


def sweep_with_open_files(soft, hard, jobs):
    command = [*COMMAND, "sweep", scenario_file(), "--jobs", str(jobs), "--out", "s"]
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
    )


def test_too_few_descriptors_are_refused_with_the_number_and_a_soft_limit_is_raised():
    refused = sweep_with_open_files(64, 64, jobs=20)
    assert refused.returncode == 2 and "20 workers need 100 open files, and the limit is 64" in refused.stderr
    assert not Path("s").exists()
    assert sweep_with_open_files(9, 100, jobs=20).returncode == 0
    assert len(table("s/sweep.csv")) == 1


def test_a_pool_keeps_its_process_for_more_jobs():
    with closing(Pool()) as pool:
        first, second = (dict(pool.spread(os.readlink, ["/proc/self"], 1)) for _ in range(2))
    assert first == second and not Path("/proc", first["/proc/self"]).exists()


def test_a_long_step_writes_a_line_twice_a_minute(monkeypatch):
    lines, times = [], iter(range(0, 1000, 20))
    monkeypatch.setattr(progress, "monotonic", lambda: next(times))
    advance = progress.logged(lines.append)("Running", 5000)
    for _ in range(5):
        advance(1000)
    assert lines == [
        "Running (5,000)",
        "Running: 2,000 of 5,000 after 0:00:40, about 0:01:00 left",
        "Running: 4,000 of 5,000 after 0:01:20, about 0:00:20 left",
    ]
