"""Describes networks as plain data: nodes, links, delays and rates. Each kind of topology has a file of its own."""

from edgebed.topologies.file.settings import FromFile
from edgebed.topologies.hetnet import Hetnet
from edgebed.topologies.mesh import Mesh
from edgebed.topologies.multitier import Multitier
from edgebed.topologies.network import TopologySettings
from edgebed.topologies.tree import Tree

KINDS: dict[str, type[TopologySettings]] = {
    "tree": Tree,
    "mesh": Mesh,
    "multitier": Multitier,
    "hetnet": Hetnet,
    "file": FromFile,
}
