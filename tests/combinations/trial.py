"""Runs a random scenario through the public API, and checks its results."""

import random
import tempfile
import traceback
import warnings
from pathlib import Path

import edgebed
from combinations import checks
from combinations.folder import Folder
from combinations.scenarios import ScenarioDraw

_MOST_DRAWS = 100


def try_seed(seed, engine, folder):
    """Return the seed's first scenario that is not refused, and its faults by name. `folder` takes its files."""
    draws = random.Random(f"{engine} {seed}")
    for _ in range(_MOST_DRAWS):
        scenario = ScenarioDraw(draws, engine, folder).scenario()
        try:
            return scenario, faults_of(scenario)
        except edgebed.BadInput as error:
            refusal = error
    raise AssertionError(f"Every scenario of seed {seed} was refused, the last with: {refusal}")


def faults_of(scenario):
    """Return the details of each kind of fault in a scenario's run. Raise BadInput if it is refused."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)  # numpy's, of a division by zero or an overflow
        try:
            folder = Folder(edgebed.run(scenario, out=Path(scratch, "all")).folder)
            faults = dict(checks.contradictions(folder))
            second_run = _against_the_model if folder.is_emulated else _against_no_cache
            faults.update(second_run(scenario, folder, Path(scratch, "second")))
        except edgebed.BadInput:
            raise
        except Exception as error:
            return {f"crash: {type(error).__name__}": traceback.format_exc()}
    return faults


def _against_the_model(scenario, folder, out):
    """With one request at a time, the switch must lead each to the server that the scheme names in the model."""
    if scenario["run"]["pace"] != "sequential":
        return
    try:
        model = Folder(edgebed.run(scenario, engine="model", out=out).folder)
    except edgebed.BadInput:  # it has loss, or something else that only the emulation has
        return
    for label, rows in folder.rows.items():
        servers = ([row["served_by"] for row in either] for either in (rows, model.rows[label]))
        yield from checks.same_rows("servers in the model", *servers)


def _against_no_cache(scenario, folder, out):
    """A scheme's rows do not depend on the others, and a saving that needed no `nocache` agrees with a run of it."""
    if "nocache" in folder.runs:
        return
    second = Folder(edgebed.run(scenario | {"schemes": [scenario["schemes"][-1], "nocache"]}, out=out).folder)
    label = next(iter(second.runs))
    yield from checks.same_rows("rows beside other schemes", folder.rows[label], second.rows[label])
    yield from checks.savings(folder, no_cache=second.runs["nocache"])
