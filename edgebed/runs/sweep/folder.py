"""A sweep's folder."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from edgebed.common.errors import BadInput
from edgebed.results import owner
from edgebed.results.folder import (
    CAPTURES,
    DIFFERENCES,
    FORMAT,
    REQUESTS,
    SCENARIO,
    SIZE,
    SUMMARY,
    SWEEP,
    SWEEP_ROWS,
    require_free,
)
from edgebed.runs.jobs.journal import RUNS, Journal
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.runs.sweep.tables import figures_of

_OTHER_RESULTS = (SCENARIO, REQUESTS, SUMMARY, CAPTURES, SWEEP_ROWS, DIFFERENCES, SWEEP, SIZE, "claims.json")
_KEPT_FACTS = ("started", "versions", "machine", "dilation")

Facts = Mapping[str, Any]  # sweep.json


def earlier_facts(path: Path, plan: SweepPlan) -> Facts:
    """Returns the sweep.json of a sweep that this one continues or extends, if any. Any other result is refused."""
    if not (path / SWEEP).is_file():
        # A sweep that began on a full disk leaves an empty journal.
        has_empty_journal = (path / RUNS).is_file() and not (path / RUNS).stat().st_size
        require_free(path, _OTHER_RESULTS if has_empty_journal else (*_OTHER_RESULTS, RUNS))
        return {}
    try:
        earlier: Facts = json.loads((path / SWEEP).read_bytes())
        difference = next(_differences(earlier, plan), None)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise BadInput(f"--out {path}: holds a {SWEEP} that cannot be read. Choose another folder.") from None
    if difference:
        raise BadInput(
            f"--out {path}: holds a sweep with {difference}, and nothing is overwritten. "
            "Choose another folder, or repeat the command that began it, with more values or seeds if you like."
        )
    for name in (SWEEP, RUNS, SWEEP_ROWS, DIFFERENCES, SCENARIO, SIZE):
        file = path / name
        if file.is_symlink() or (file.exists() and not file.is_file()):
            raise BadInput(
                f"--out {path}: {name} is no file that this sweep wrote. Remove it, or choose another folder."
            )
    return earlier


def _differences(earlier: Facts, plan: SweepPlan) -> Iterator[str]:
    """Yields the reasons why the plan's tables would lack a run of the earlier sweep, the most telling first."""
    facts = plan.facts
    if earlier.get("question") != facts.get("question"):  # of `edgebed size`
        yield "another question"
    if earlier["keys"] != facts["keys"]:
        yield "other varied keys"
    if not all(set(then) <= set(now) for then, now in zip(earlier["values"], facts["values"], strict=True)):
        yield "other values"
    if not set(earlier["seeds"]) <= set(facts["seeds"]):
        yield "other seeds"
    if not {file["sha256"] for file in earlier["inputs"]} <= {file["sha256"] for file in facts["inputs"]}:
        yield "other input files"
    if earlier["versions"]["edgebed"] != facts["versions"]["edgebed"]:
        yield "another version of edgebed"
    for module, fingerprint in earlier.get("code", {}).items():
        if facts["code"].get(module) != fingerprint:
            yield f"other code in the module {module}"
    if earlier["scenarios_sha256"] != plan.digest(earlier["values"], earlier["seeds"]):
        yield "another scenario"


class SweepFolder:
    """A sweep's folder, which one command holds until `close`."""

    def __init__(self, path: Path, plan: SweepPlan, scenario_toml: str) -> None:
        self.path = path
        earlier_facts(path, plan)
        self.journal = Journal(path, figures_of)
        try:
            earlier = earlier_facts(path, plan)  # again, as only the journal's lock keeps other commands out
            kept = {name: earlier[name] for name in _KEPT_FACTS if name in earlier}
            self._facts: dict[str, Any] = {"format": FORMAT, **plan.facts, **kept}
            self.note(complete=False, failed=[])
            self.restate(scenario_toml)
        except BaseException:
            self.close()
            raise

    @property
    def dilation(self) -> float | None:
        """Returns what `dilation = "auto"` came to. A sweep that goes on keeps it."""
        return self._facts.get("dilation")

    def note(self, **facts: object) -> None:
        self._facts.update(facts)
        self.write_json(SWEEP, self._facts)

    def restate(self, scenario_toml: str) -> None:
        self._replace(SCENARIO, scenario_toml)

    def write_json(self, name: str, content: object) -> None:
        self._replace(name, json.dumps(content, indent=1) + "\n")

    def write_table(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        self._replace(name, text.getvalue())

    def close(self) -> None:
        self.journal.close()

    def _replace(self, name: str, text: str) -> None:
        with owner.writing(self.path):
            owner.replace(self.path / name, text)
