"""The page of result folders and sweeps."""

from collections.abc import Callable, Sequence
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.results import fidelity
from edgebed.results.folder import SIZE
from edgebed.results.reading import title_of
from edgebed.results.report.claims import CLAIMS, write_claims_page
from edgebed.results.report.folders import sort_out
from edgebed.results.report.html import write_page
from edgebed.results.report.output import PAGE
from edgebed.results.report.run_tables import outcome_names
from edgebed.results.report.runs import compare


def try_report(folder: Path, warn: Callable[[str], object]) -> Path | None:
    """Writes the report after a run, and only warns if that fails, as the results stand without it."""
    try:
        return write_report([folder])
    except BadInput as error:
        warn(f"there is no report. {error}")
        return None


def write_report(folders: Sequence[Path], out: Path | None = None, title: str | None = None) -> Path:
    """Writes the report, and returns its path.

    By default it is in the folder, or for several folders in the current one.
    """
    if len(folders) == 1 and (folders[0] / CLAIMS).exists():
        return write_claims_page(folders[0], out, title)
    if len(folders) == 1 and (folders[0] / SIZE).exists():
        from edgebed.results.report.size_page import write_size_page

        return write_size_page(folders[0], out, title)
    results, sweeps = sort_out(folders)
    titles = {title_of(stored.scenario) for stored in results} | {title_of(stored.scenario) for stored in sweeps}
    studies = []
    if sweeps:
        from edgebed.results.report.sweeps import study  # scipy takes a second to import, and a run does not need it

        alike = dict.fromkeys(frozenset(sweep.keys) for sweep in sweeps)
        studies = [study([sweep for sweep in sweeps if frozenset(sweep.keys) == keys]) for keys in alike]
    return write_page(
        out or (folders[0] if len(folders) == 1 else Path()) / PAGE,
        "report.html",
        title=title or (titles.pop() if len(titles) == 1 else None),
        names=[result.name for result in results] + [sweep.name for sweep in sweeps],
        comparison=compare(results) if results else None,
        studies=studies,
        most_share=fidelity.MOST_SHARE,
        outcome_names=outcome_names,
    )
