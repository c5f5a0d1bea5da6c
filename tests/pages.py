"""Reads the code blocks of the manual's pages, and runs their commands word for word."""

import os
import re
import subprocess
import sys
from pathlib import Path

from support import ROOT


def blocks(page, language):
    """Return the text of each fenced block whose language matches the pattern. `page` is relative to the checkout."""
    text = (ROOT / page).read_text(encoding="utf-8")
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [block for name, block in fenced if re.fullmatch(language, name)]


def run_in_shell(commands):
    """Run the commands in bash, with this environment's programs on the PATH, and return what they print."""
    # The tests that emulate are root already, and the machine may have no sudo.
    script = 'sudo() { "$@"; }\n' + "\n".join(commands)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PIP_NO_INDEX": "1"}
    done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
