"""What a network is: nodes, links, delays and rates. Plain data, one file per kind."""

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
