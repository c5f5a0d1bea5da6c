"""What a part can tell its cache to do. Built-in and users' schemes return the same actions."""

from collections.abc import Iterable, Sequence
from sys import _getframe
from types import CodeType
from typing import Any

from edgebed.topologies.network import Host

ObjectId = int  # from 0, in an order that says nothing about the requests: see workloads/numbering.py


class Written:
    """Remembers the line that made an action, for the message if a cache cannot carry it out."""

    __slots__ = ("_code", "_offset")
    # Each action sets these itself, as a shared method would double its cost.
    _code: CodeType
    _offset: int

    def written_at(self) -> str:
        line = next(line for start, end, line in self._code.co_lines() if start <= self._offset < end)
        return f"{self._code.co_filename}, line {line}, in {self._code.co_name}"

    def _arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()  # code cannot be pickled

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Written) and self.__reduce__() == other.__reduce__()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._arguments()))})"


class _OnObject(Written):
    """The base class of the actions that concern one object."""

    __slots__ = ("obj",)

    def __init__(self, obj: ObjectId) -> None:
        self.obj = obj
        caller = _getframe(1)
        self._code, self._offset = caller.f_code, caller.f_lasti

    def _arguments(self) -> tuple[Any, ...]:
        return (self.obj,)


class Keep(_OnObject):
    """Stores this object in the cache. Unless its bytes are passing through, they are prefetched."""

    __slots__ = ()


class Drop(_OnObject):
    """Evicts this object from the cache."""

    __slots__ = ()


class Send(Written):
    """Sends a message to another cache's part. The message never overtakes the request that caused it."""

    __slots__ = ("message", "node")

    def __init__(self, node: Host, message: Any) -> None:
        self.node, self.message = node, message
        caller = _getframe(1)
        self._code, self._offset = caller.f_code, caller.f_lasti

    def _arguments(self) -> tuple[Any, ...]:
        return self.node, self.message


class Place(Send):
    """Tells another cache to hold exactly these objects."""

    def __init__(self, node: Host, objects: Iterable[ObjectId]) -> None:
        self.node, self.message = node, list(objects)
        caller = _getframe(1)
        self._code, self._offset = caller.f_code, caller.f_lasti


class Hold(Keep):
    """Holds exactly these objects: drops all others, and fetches those that are missing."""

    def __init__(self, objects: Iterable[ObjectId]) -> None:
        self.objects = list(objects)
        caller = _getframe(1)
        self._code, self._offset = caller.f_code, caller.f_lasti

    def _arguments(self) -> tuple[Any, ...]:
        return (self.objects,)


Action = Keep | Drop | Send
Actions = Sequence[Action]  # these are carried out before the part is called again, so a part may reuse its list
