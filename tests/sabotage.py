"""Runs edgebed with a fault that was put in on purpose."""

from pathlib import Path
from textwrap import dedent

from support import edgebed

from edgebed.emulation import engine
from edgebed.emulation.sandbox.namespaces import Sandbox


def run_sabotaged(monkeypatch, program, *arguments):
    """Run edgebed with a sandbox that runs this program first."""
    Path("sabotaged.py").write_text(f"from edgebed.emulation import conductor\n{dedent(program)}\nconductor.main()\n")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(engine, "Sandbox", lambda _, **how: Sandbox("sabotaged", **how))
    outcome = edgebed("run", *arguments, "--engine", "emulate", "--out", "out")
    return outcome.exit_code, " ".join(outcome.stderr.split())
