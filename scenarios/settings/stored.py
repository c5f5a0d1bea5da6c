"""Refuses to repeat a result's scenario on inputs that have changed since."""

import json
from contextlib import suppress
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.scenarios.settings.files import digest
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.plugins.imports import INSTALLED


def require_same_inputs(path: Path, scenario: Scenario) -> None:
    if path.name != "scenario.toml":
        return
    for facts in (path.with_name("summary.json"), path.with_name("sweep.json")):
        then: dict[str, str] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # then it is no result of ours
            stored = json.loads(facts.read_bytes())
            then = {one["file"]: one["sha256"] for one in stored["inputs"]} | stored.get("code", {})
        files = (file for file in scenario.files() if then.get(str(file)) and file.exists())
        now = {str(file): digest(file) for file in files} | (scenario.imported_code() if then else {})
        for name, found in now.items():
            if then.get(name, found) != found and not found.startswith(INSTALLED):
                raise BadInput(
                    f"{path}: {name} has changed since this result was made, so the run would not repeat it. "
                    "Put it back, or copy the scenario out of the folder to run on what is there now."
                )
