"""Reproduces papers into a folder."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from edgebed.common.errors import BadInput, brief, suggest
from edgebed.reproduce.findings import Conclude, GivenTrace
from edgebed.reproduce.outcome import require_no_outcome, write_claims, write_paper_figure
from edgebed.reproduce.papers import cch, lvc, multitier, octopus, p2p
from edgebed.reproduce.papers.cloud_ran import CELLS
from edgebed.reproduce.papers.lab import Lab
from edgebed.results.folder import SWEEP, claim, require_free
from edgebed.runs.jobs.machines import Machines
from edgebed.runs.progress import Begin
from edgebed.runs.runner import interrupts_deferred
from edgebed.workloads.trace.cells import cell_number
from edgebed.workloads.trace.options import ReadingOptions
from edgebed.workloads.trace.reader import TraceFile

PAPERS: Mapping[str, Callable[[Lab, GivenTrace | None], Conclude]] = {
    "cch": cch.study,
    "octopus": octopus.study,
    "p2p": p2p.study,
    "multitier": multitier.study,
    "lvc": lvc.study,
}

_CELLS_FOR_A_TRACE = {"octopus": CELLS, "multitier": 51}  # of the papers that take one


def names_a_file(paper: str) -> bool:
    """Returns whether the argument names a claims file.

    A built-in name wins, and a name with a dot or a folder is a file even if it is absent.
    """
    looks_like_one = "." in paper or len(Path(paper).parts) > 1 or os.path.isfile(paper)  # noqa: PTH113 (never raises)
    return paper != "all" and paper not in PAPERS and looks_like_one


class Reproduction:
    """Reproduces built-in papers into a folder. The constructor checks all input, and claims the folder."""

    def __init__(self, paper: str, lab: Lab, out: Path | None, trace: Path | None, columns: Mapping[str, str]) -> None:
        if paper != "all" and paper not in PAPERS:
            raise BadInput(f"unknown paper {paper!r}. {suggest(paper, [*PAPERS, 'all'])} Or give a TOML file.")
        papers = list(PAPERS) if paper == "all" else [paper]
        cells = [_CELLS_FOR_A_TRACE[name] for name in papers if name in _CELLS_FOR_A_TRACE]
        if trace and not cells:
            raise BadInput(f"--trace: the {paper} paper uses no trace. Remove it.")
        if columns and not trace:
            raise BadInput("--column names the columns of a trace. Add --trace FILE.")
        if out:
            require_no_outcome(out, papers)
            require_free(out, [SWEEP])  # a sweep's runs.jsonl is its own
        self.notes: list[str] = []
        read = self._read(trace, columns, min(cells)) if trace else None
        self._lab = lab
        self._studies = {name: PAPERS[name](lab, read) for name in papers}
        self.path = claim(out, f"reproduce-{paper}")

    def run(self, machines: Machines, begin: Begin) -> list[dict[str, Any]]:
        """Returns what claims.json holds."""
        self._lab.run(self.path, machines, begin)
        findings = {paper: conclude() for paper, conclude in self._studies.items()}
        with interrupts_deferred():  # a folder with only some of the figures could not go on
            for paper, (figures, _) in findings.items():
                for figure in figures:
                    write_paper_figure(self.path, paper, figure, len(self._lab.seeds))
            return write_claims(self.path, {paper: claims for paper, (_, claims) in findings.items()})

    def _read(self, path: Path, columns: Mapping[str, str], cells: int) -> GivenTrace:
        trace = TraceFile(ReadingOptions.read({"file": str(path), "columns": dict(columns)}, "--trace"))
        names = trace.cell_names
        for row, value in enumerate(names.column() if names.is_certain else ()):
            if value and cell_number(value) not in range(cells):
                raise BadInput(
                    f"{names.where(row)}: has cell {brief(value)}, and the paper's network has cells 0 to {cells - 1}. "
                    "Rename the column to client."
                )
        self.notes = [f"{path.name}: {note}" for note in trace.notes()]
        return GivenTrace(path.absolute(), columns, len(trace.objects), len(trace.object_names))
