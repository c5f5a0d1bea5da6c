"""What a network is: nodes, links, delays and rates. Plain data, one file per kind."""

from edgebed.topologies.network import TopologySettings
from edgebed.topologies.tree import Tree

KINDS: dict[str, type[TopologySettings]] = {"tree": Tree}
