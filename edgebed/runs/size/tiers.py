"""Finds the tiers of a network that a search may give storage to."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from edgebed.common.errors import BadInput, suggest
from edgebed.scenarios.settings.reader import Overrides
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.file.settings import FromFile
from edgebed.topologies.network import Node, Topology

REGIONAL = "regional"


def searched_tiers(groups: Sequence[str], topology: Topology, wanted: Sequence[str]) -> dict[str, int]:
    """Counts the caches of each tier, from the users up. A node with a `cache` of its own keeps it, and is left out."""
    nodes = _free_nodes(topology)
    counts = Counter(str(node.cache_group) for node in nodes)
    if not counts:
        raise BadInput("every cache of this network has a size of its own, so there is nothing to size. Remove some.")
    unknown = [tier for tier in wanted if tier not in counts]
    if unknown:
        raise BadInput(f"--tier {unknown[0]}: this network has no such caches to size. {suggest(unknown[0], counts)}")
    return {tier: counts[tier] for tier in groups if tier in (wanted or counts)}


def regional_nodes(scenario: Scenario, topology: Topology) -> list[Node]:
    """Returns the core caches that lie below another, in a network that names no tiers.

    One size for both levels would be worse than either level alone.
    """
    if not isinstance(scenario.topology, FromFile) or scenario.topology.named_groups:
        return []
    cores = {node.name: node for node in _free_nodes(topology) if node.cache_group == "core"}
    return [node for name, node in cores.items() if cores.keys() & topology.path(name, topology.origin)[1:]]


def as_regional(nodes: Sequence[Node], scenario: Scenario) -> Overrides:
    """Returns the overrides that make a tier of these nodes. What the scenario says of the core holds for it too."""
    tables = scenario.tables()
    listed = tables["topology"].get("nodes", {})
    for node in nodes:
        label = next((label for label in node.labels if label in listed), node.name)
        listed[label] = listed.get(label, {}) | {"group": REGIONAL}
    overrides: dict[str, object] = {"topology.nodes": listed}

    by_tier: dict[str, Any] = {"caches.largest": tables["caches"].get("largest")}
    by_tier |= {f"prices.{name}": price for name, price in tables.get("prices", {}).items()}
    for choice in scenario.schemes:
        by_tier[f"schemes.{choice.label}.caches.largest"] = choice.written().get("caches", {}).get("largest")
    for key, values in by_tier.items():
        if isinstance(values, dict) and "core" in values:
            overrides[key] = values | {REGIONAL: values["core"]}
    return overrides


def _free_nodes(topology: Topology) -> list[Node]:
    return [node for node in topology.nodes.values() if node.cache_group and node.cache is None]
