"""Reads the network files of Mini-NDN."""

import re
from collections.abc import Sequence
from pathlib import Path

from edgebed.common.errors import BadInput, brief
from edgebed.topologies.file.graphs import Edge, Graph

_SECTION = re.compile(r"\[\s*(\w+)\s*\]")
_SECTIONS = ("nodes", "switches", "stations", "cars", "accesspoints", "links")
_ENTRY = re.compile(r"([^\s:=]+)(?:\s*:\s*([^\s:=]+(?![^\s:]))?)?(.*)")
_SETTING = re.compile(r"([^\s=]+) ?= ?([^\s=]+(?: (?:[mu]?s)\b)?)")


def read_mini_ndn(lines: Sequence[str], path: Path) -> Graph:
    """Reads the file. Names ignore letter case, and a bare time is in microseconds, as Mini-NDN's `tc` takes it."""
    graph, section = Graph({}, [], {"delay_unit": "us"}), None
    for number, written in enumerate(lines, 1):
        line = " ".join(written.split()).partition(" # ")[0]
        if not line or line.startswith(("#", ";")):
            continue
        if heading := _SECTION.fullmatch(line):
            section = heading[1].lower()
            if section not in _SECTIONS:
                graph.notes.append(f"Left out the section [{brief(section)}].")
        elif section in _SECTIONS:
            entry = _ENTRY.fullmatch(line)
            if not entry or (section == "links" and (not entry[2] or _SETTING.sub("", entry[3]).strip())):
                raise BadInput(f"{path}, line {number}: cannot read {brief(line)!r}. Write a link like a:b delay=10ms")
            if section == "links":
                graph.edges.append(Edge(entry[1].lower(), entry[2].lower(), dict(_SETTING.findall(entry[3])), number))
            elif entry[1].lower() in graph.nodes:
                raise BadInput(f"{path}, line {number}: lists {brief(entry[1])!r} again. Keep one.")
            else:
                graph.nodes[entry[1].lower()] = {"label": entry[1], "isswitch": section == "switches"}
    for edge in graph.edges:
        unknown = [str(end) for end in edge[:2] if end not in graph.nodes]
        if unknown:
            raise BadInput(f"{path}, line {edge.line}: no node is named {brief(unknown[0])!r}. Add it under [nodes].")
    return graph
