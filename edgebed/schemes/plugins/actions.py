"""The actions that users' schemes give. Each remembers the line that made it, for the message if it is impossible."""

import sys
from collections.abc import Iterable
from typing import Any

from edgebed.schemes import base
from edgebed.schemes.base import ObjectId
from edgebed.topologies.network import Host


class Written:
    def _remember_caller(self) -> None:
        caller = sys._getframe(2)
        self._code, self._offset = caller.f_code, caller.f_lasti  # its line takes a search

    def _written_at(self) -> str:
        line = next(line for start, end, line in self._code.co_lines() if start <= self._offset < end)
        return f"{self._code.co_filename}, line {line}, in {self._code.co_name}"


class Keep(base.Keep, Written):
    """Hold this object here. Unless its bytes are passing through, they are fetched as a fill."""

    def __init__(self, obj: ObjectId) -> None:
        self.obj = obj
        self._remember_caller()


class Drop(base.Drop, Written):
    """Stop holding this object."""

    def __init__(self, obj: ObjectId) -> None:
        self.obj = obj
        self._remember_caller()


class Send(base.Send, Written):
    """Give a copy of the message to another cache's part."""

    def __init__(self, node: Host, message: Any) -> None:
        self.node, self.message = node, message
        self._remember_caller()


class Hold(base.Keep, Written):
    """Hold exactly these objects: drop all others, and fetch those that are missing."""

    def __init__(self, objects: Iterable[ObjectId]) -> None:
        self.objects = list(objects)
        self._remember_caller()

    def __repr__(self) -> str:
        return f"Hold({self.objects})"
