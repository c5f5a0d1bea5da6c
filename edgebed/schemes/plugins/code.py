"""What a user's code defines and mentions, read from its functions."""

import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def own_classes(cls: type) -> list[type]:
    """Returns the class and its bases, apart from edgebed's and Python's."""
    return [base for base in cls.__mro__ if base.__module__.partition(".")[0] not in _FOREIGN]


_FOREIGN = sys.stdlib_module_names | {"edgebed"}


def functions_of(classes: Iterable[type]) -> list[FunctionType]:
    """Returns the classes' methods, and those of the user's functions and classes that these mention, in turn."""
    visited: dict[object, None] = {}
    waiting: list[object] = list(classes)
    homes = {cls.__module__ for cls in classes}
    while waiting:
        item = waiting.pop()
        if item in visited:
            continue
        visited[item] = None
        for inner in _leads_to(item):
            inner = getattr(inner, "__func__", inner) if isinstance(inner, classmethod | staticmethod) else inner
            inner = inner.fget if isinstance(inner, property) else inner
            if isinstance(inner, type | FunctionType) and (inner.__module__ in homes or is_plugin(inner.__module__)):
                waiting.append(inner)
    return [item for item in visited if isinstance(item, FunctionType)]


def _leads_to(item: object) -> list[object]:
    if isinstance(item, type):
        return [*vars(item).values(), *item.__bases__]
    assert isinstance(item, FunctionType)
    names = mentioned(item.__code__)
    wrapped = vars(item).get("__wrapped__")
    return [wrapped, *(space[name] for space in namespaces_of(item) for name in names if name in space)]


def namespaces_of(function: FunctionType) -> list[dict[str, object]]:
    """Returns its globals, and those of the user's modules that it mentions."""
    values = (function.__globals__.get(name) for name in mentioned(function.__code__))
    modules = (value for value in values if isinstance(value, ModuleType) and is_plugin(value.__name__))
    return [function.__globals__, *map(vars, modules)]


def is_plugin(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return bool(file) and module.partition(".")[0] not in _FOREIGN and not str(file).startswith(_LIBRARIES)


@cache
def mentioned(code: CodeType) -> frozenset[str]:
    """Returns the globals, attributes and strings that it uses."""
    return frozenset(
        name for inner in nested(code) for name in (*inner.co_names, *inner.co_consts) if isinstance(name, str)
    )


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)
