"""Fills a template in for each cache, with no I/O beyond reading it."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

from edgebed.common.errors import BadInput, suggest
from edgebed.common.textfile import read_lines
from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.build import Experiment
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.plan import Plan
from edgebed.schemes.base import Options
from edgebed.schemes.nginx import Nginx, NginxOptions
from edgebed.topologies.network import Host

_PLACEHOLDER = re.compile(r"\{\{\s*(.*?)\s*\}\}")
_PAGE_BYTES = 4096
_HEAD_BYTES = 640  # roughly what a cache file adds to a body: nginx's own header, the key and the HTTP headers
_KEYS_PER_MB = 4000  # half of what fits
_SAMPLE = 10_000
_NO_LIMIT = 2**60


def template_path(options: Options) -> Path:
    assert isinstance(options, NginxOptions)
    return Path(options.template_file) if options.template_file else Path(__file__).with_name("template.conf")


def filled(template: Path, values: Mapping[str, object]) -> str:
    """Returns the template with its values.

    Each line keeps its number, so that nginx's errors hold for the template too.
    """
    lines = []
    for number, line in enumerate(read_lines(template), 1):
        for name in _PLACEHOLDER.findall(line):
            if name not in values:
                raise BadInput(f"{template}, line {number}: {{{{{name}}}}} is unknown. {suggest(name, values)}")
        lines.append(_PLACEHOLDER.sub(lambda match: str(values[match[1]]), line))
    return "".join(lines)


def values_for(plan: Plan, deployment: Deployment, node: Host) -> dict[str, object]:
    parent, origin = deployment.scheme.upstream(node).host, plan.topology.origin
    backup = f" server {plan.ips[origin]}:{HTTP_PORT} backup;" if parent != origin else ""
    has_room = deployment.scheme.world.capacities[node].limit > 0
    return {
        "node": node,
        "address": f"{plan.ips[node]}:{HTTP_PORT}",
        "servers": f"server {plan.ips[parent]}:{HTTP_PORT};{backup}",
        "cache": "objects" if has_room else "off",
        "slice": plan.layout.slice_size if has_room else 0,
        "revalidate": "on" if parent == origin else "off",
        "max_size": (max_size(plan, deployment, node) or _NO_LIMIT) + _PAGE_BYTES,  # nginx evicts once it reaches this
        "keys_zone_size": f"{len(plan.names) // _KEYS_PER_MB + 1}m",
        "timeout": f"{math.ceil(plan.wall_patience_s)}s",
    }


def configuration(plan: Plan, deployment: Deployment, node: Host) -> str:
    return filled(template_path(deployment.scheme.options), values_for(plan, deployment, node))


def files_to_keep(experiment: Experiment, deployment: Deployment) -> dict[Path, str]:
    """Returns each cache's configuration by its place in the result folder, if the scheme is nginx."""
    if not isinstance(deployment.scheme, Nginx):
        return {}
    place = [choice.label for choice in experiment.scenario.schemes].index(deployment.label)
    plan, folder = Plan.of(experiment), Path(re.sub(r"[^\w-]", "_", f"{place}-{deployment.label}", flags=re.ASCII))
    return {folder / f"{node}.conf": configuration(plan, deployment, node) for node in plan.topology.caches}


def max_size(plan: Plan, deployment: Deployment, node: Host) -> int | None:
    """Returns the memory that objects take when they fill the capacity. None where all of them fit, or none.

    nginx counts whole pages and its headers too, and would otherwise hold less than the schemes beside it.
    """
    capacity = deployment.scheme.world.capacities[node]
    if not 0 < capacity.limit < sum(capacity.weights):
        return None
    typical = deployment.stores[node].kept or range(min(_SAMPLE, len(plan.names)))  # ids are in random order
    pages = sum(math.ceil((plan.wall_size(obj) + _HEAD_BYTES) / _PAGE_BYTES) for obj in typical)
    return _PAGE_BYTES * math.ceil(capacity.limit * pages / max(1, sum(capacity.weights[obj] for obj in typical)))
