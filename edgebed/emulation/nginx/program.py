"""Finds nginx, tries a configuration on it, and says how it is started."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from edgebed.common.errors import BadInput, BadKey
from edgebed.common.textfile import read_lines
from edgebed.emulation.nginx.configuration import filled, template_path, values_for
from edgebed.emulation.sandbox.commands import SYSTEM_PATH
from edgebed.experiment.build import Experiment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.plan import Plan
from edgebed.schemes.nginx import Nginx
from edgebed.schemes.store import Store
from edgebed.workloads.base import Workload

GET_NGINX = (
    "In edgebed's folder, run: bash scripts/provision.sh --nginx. "
    "Or, which also starts a web server: sudo apt-get install nginx"
)
CONFIGURATION = "nginx.conf"

_COMPLAINT = re.compile(rf"\[emerg\] (?:\d+#\d+: )?(.*?)(?: in \S*{CONFIGURATION}:(\d+))?$", re.MULTILINE)


def find_nginx() -> str | None:
    return shutil.which("nginx", path=os.pathsep.join([str(Path(sys.prefix, "bin")), SYSTEM_PATH]))


def command(folder: Path) -> list[str]:
    """Returns the command that starts nginx with the configuration in this folder.

    A template cannot make nginx leave its parent, or log elsewhere.
    """
    globally = "daemon off; pid nginx.pid; error_log stderr;"
    return [find_nginx() or "nginx", "-p", f"{folder}/", "-c", CONFIGURATION, "-g", globally]


def nginx_version() -> str:
    return subprocess.run([find_nginx() or "nginx", "-v"], capture_output=True, text=True, check=True).stderr.split()[2]


def require_nginx(experiment: Experiment) -> None:
    """Refuses a run whose nginx is missing or cannot read its configuration.

    Only root can try a configuration, and only root can emulate.
    """
    is_root = sys.platform == "linux" and os.geteuid() == 0
    for place, choice in enumerate(experiment.scenario.schemes):
        if choice.entry.make is not Nginx:
            continue
        scheme, node = experiment.scheme(choice), experiment.topology.caches[0]
        empty = Deployment(choice.label, scheme, {}, {node: Store(node, scheme.world)})
        template = template_path(choice.options)
        text = filled(template, values_for(Plan.of(experiment), empty, node) | {"address": 80})
        _require_rules_for_ranges(experiment.workload, template)
        if is_root and not find_nginx():
            raise BadKey(f"schemes[{place}]", f"needs the nginx package. {GET_NGINX}")
        if is_root and (complaint := _complaint_about(text)):
            where = f"{template}, line {complaint[2]}" if complaint[2] else template
            raise BadInput(f"{where}: nginx says: {complaint[1]}. Correct the template.")


def _require_rules_for_ranges(workload: Workload, template: Path) -> None:
    needs_rules = workload.slices or (workload.portions and workload.portions.caching.any())
    if needs_rules and not any("$upstream_range" in line for line in read_lines(template)):
        raise BadInput(
            f"{template}: lacks the lines for slices and bypasses, which this trace has. "
            "Copy the built-in template again, and repeat your changes."
        )


def _complaint_about(text: str) -> re.Match[str] | None:
    """Returns nginx's complaint about a configuration, if any.

    Even a trial opens its ports, so it gets a network of its own.
    """
    with TemporaryDirectory() as folder:
        Path(folder, CONFIGURATION).write_text(text, encoding="utf-8")
        trial = ["unshare", "--net", *command(Path(folder)), "-t"]
        said = subprocess.run(trial, env={"PATH": SYSTEM_PATH}, capture_output=True, errors="replace", check=False)
    return _COMPLAINT.search(said.stderr)
