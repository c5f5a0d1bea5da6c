"""Writes one scheme's rows and figures while it runs, so that a kill loses only the last seconds."""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.columns import rows
from edgebed.results.folder import REQUESTS, VIEWINGS, Folder
from edgebed.results.savings import enter_savings
from edgebed.results.summary import summarise
from edgebed.results.video import viewing_rows

_EVERY_S = 1.0
_SUMMARY_SHARE = 0.05  # the share of the time that summaries may take, as each goes over all requests so far


class LiveResults:
    """Saves one scheme's rows and summary to the folder as they grow."""

    def __init__(self, folder: Folder, experiment: Experiment, label: str, record: Record) -> None:
        self._folder, self._experiment, self._label, self._record = folder, experiment, label, record
        self._starts = {name: table.size for name, table in folder.tables.items()}
        self._out_of_order: set[str] = set()
        self._written = 0  # all requests before this one have their rows
        self._waiting = np.empty(0, np.intp)  # requests that have ended, but wait for an earlier one
        self._ahead = np.empty(0, np.intp)  # requests beyond `_written` whose rows were written anyway
        self._viewings: set[object] = set()
        self._has_gap = False  # a write has failed
        self._rows_at = self._summary_at = time.monotonic() + _EVERY_S

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._rows_at

    def save(self) -> None:
        self._append(is_last=False)
        start = time.monotonic()
        if start >= self._summary_at:
            self._folder.set_run(summarise(self._experiment, self._label, self._record))
            self._folder.note()
            self._summary_at = start + (time.monotonic() - start) / _SUMMARY_SHARE
        self._rows_at = time.monotonic() + _EVERY_S

    def finish(self) -> None:
        """Saves the last rows and the summary, however the scheme ended.

        If the rows do not fit, the folder's last note still saves the figures.
        """
        run = summarise(self._experiment, self._label, self._record)
        self._folder.set_run(run.model_copy(update={"complete": False}))
        if self._has_gap:
            self._out_of_order.update(self._folder.tables)
        self._append(is_last=True)
        for name in self._out_of_order:
            self._folder.tables[name].rewrite(self._starts[name], self._all_rows(name))
        self._folder.set_run(run)
        enter_savings(self._folder.summary.runs)
        self._folder.note()

    def _append(self, is_last: bool) -> None:
        tables, self._has_gap = self._folder.tables, True
        if REQUESTS in tables:
            tables[REQUESTS].append(rows(self._experiment, self._label, self._record, self._take_ended(is_last)))
        if VIEWINGS in tables:
            new = [row for row in self._all_rows(VIEWINGS) if row[1] not in self._viewings]
            if new and self._viewings:
                self._out_of_order.add(VIEWINGS)
            self._viewings.update(row[1] for row in new)
            tables[VIEWINGS].append(new)
        self._has_gap = False

    def _take_ended(self, is_last: bool) -> NDArray[np.intp]:
        """Returns the rows to write next.

        A row waits one turn for those before it, so that a quick run's file is in order at once.
        """
        has_ended = self._record.route[self._written :] >= 0
        ended = np.setdiff1d(np.flatnonzero(has_ended) + self._written, self._ahead, assume_unique=True)
        self._written += len(has_ended) if has_ended.all() else int(has_ended.argmin())
        is_due = is_last | (ended < self._written) | np.isin(ended, self._waiting)
        due, self._waiting = ended[is_due], ended[~is_due]
        if len(due) and len(self._ahead) and due[0] < self._ahead[-1]:
            self._out_of_order.add(REQUESTS)
        self._ahead = np.union1d(self._ahead[self._ahead >= self._written], due[due >= self._written])
        return due

    def _all_rows(self, name: str) -> Iterator[tuple[object, ...]]:
        if name == VIEWINGS:
            return viewing_rows(self._experiment, self._label, self._record)
        return rows(self._experiment, self._label, self._record, np.flatnonzero(self._record.route >= 0))
