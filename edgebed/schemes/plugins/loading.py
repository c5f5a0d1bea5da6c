"""Users' own schemes: from a Python file, from an installed package, or given as a class."""

import hashlib
import sys
from importlib import metadata
from pathlib import Path
from types import ModuleType

from edgebed.common.errors import BadKey, suggest
from edgebed.schemes.base import Options, Part, Scheme
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.classic.base import paired
from edgebed.schemes.plugins.hooks import miscalled, misspelt
from edgebed.schemes.plugins.tracebacks import own_traceback, raised_at
from edgebed.schemes.plugins.watchdog import Timeout, call_in_time, watch_for_hangs
from edgebed.schemes.policies import Policy
from edgebed.schemes.registry import Entry, Program, first_line

ENTRY_POINTS = "edgebed.schemes"
_IMPORT_TIMEOUT_S = 600


def installed() -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=ENTRY_POINTS)}


def split_name(name: str) -> tuple[str | None, str]:
    """Returns the strategy in a name like "nrr:mine", if it has one, and the rest."""
    strategy, colon, rest = name.partition(":")
    return (strategy, rest) if colon and strategy in STRATEGIES else (None, name)


def from_package(name: str, key: str) -> Entry:
    strategy, name = split_name(name)
    point = installed()[name]
    try:
        return from_class(point.load(), key, strategy=strategy)
    except BadKey:
        raise
    except (Exception, SystemExit) as error:
        raise BadKey(key, f"cannot load {point.value}: {raised_at(error)}") from None


def from_file(path: Path, name: str, key: str) -> Entry:
    """Loads the file's only scheme, or else the one whose class has this name. After a strategy, it names a policy."""
    strategy, name = split_name(name)
    try:
        program = Program(path, path.read_bytes())
    except (OSError, ValueError) as error:
        advice = suggest(path.name.partition(":")[0], STRATEGIES) if ":" in path.name else "Check the path."
        raise BadKey(key, f"cannot read {path} ({getattr(error, 'strerror', error)}). {advice}") from None
    watch_for_hangs()
    try:
        module = call_in_time(_IMPORT_TIMEOUT_S, "", "the import", execute, (program,))
    except Timeout as timeout:
        raise BadKey(key, timeout.problem) from None
    except (Exception, SystemExit) as error:
        raise BadKey(key, raised_at(error) + own_traceback(error)) from None
    defined = [cls for cls in vars(module).values() if isinstance(cls, type) and cls.__module__ == module.__name__]
    base = Policy if strategy else Scheme
    candidates = [cls for cls in defined if issubclass(cls, base)]
    if not candidates:
        advice = f"Write a subclass of edgebed.{base.__name__} in it."
        if any(issubclass(cls, Policy) for cls in defined):
            advice = f'Its policy needs a strategy, as in "lce:{path.name}".'
        raise BadKey(key, f"{path} defines no {base.__name__.lower()}. {advice}")
    chosen = candidates if len(candidates) == 1 else [cls for cls in candidates if cls.__name__.lower() == name.lower()]
    if not chosen:
        names, example = (
            ", ".join(cls.__name__ for cls in candidates),
            ":".join(filter(None, [strategy, candidates[-1].__name__])),
        )
        raise BadKey(key, f'{path} defines {names}. Choose one, like {{ file = "…", name = "{example}" }}')
    return from_class(chosen[0], key, program, strategy)


def from_class(cls: object, key: str, program: Program | None = None, strategy: str | None = None) -> Entry:
    if not (isinstance(cls, type) and issubclass(cls, Policy if strategy else Scheme)):
        kind = "Policy" if strategy else "Scheme, or a strategy with an edgebed.Policy"
        raise BadKey(key, f"{cls!r} does not belong here. Give a subclass of edgebed.{kind}.")
    assert issubclass(cls, Scheme | Policy)
    if not (isinstance(cls.takes, type) and issubclass(cls.takes, Options)):
        raise BadKey(key, f"{cls.__name__}.takes is {cls.takes!r}. Make it a subclass of edgebed.Options.")
    beside = vars(sys.modules[cls.__module__]).values() if program else ()
    classes = [cls, *(part for part in beside if isinstance(part, type) and issubclass(part, Part))]
    for user_class in classes:
        if fault := misspelt(user_class, classes):
            raise BadKey(key, fault)
    if issubclass(cls, Policy):
        if wrong := miscalled(cls):
            raise BadKey(key, wrong)
        return Entry(first_line(cls), *paired(STRATEGIES[str(strategy)], cls), is_plugin=True, program=program)
    return Entry(first_line(cls), cls.takes, cls, cls.offline, is_plugin=True, program=program)


def execute(program: Program) -> ModuleType:
    """Runs a user's file as a module whose name follows from its text.

    So every process finds the same classes, and an edit is noticed.
    """
    name = f"edgebed_scheme_{hashlib.sha256(repr(program).encode()).hexdigest()[:16]}"
    if name not in sys.modules:
        if str(program.path.parent) not in sys.path:
            sys.path.append(str(program.path.parent))  # for the modules beside it
        sys.modules[name] = module = ModuleType(name)
        module.__file__ = str(program.path)
        try:
            exec(compile(program.text, program.path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
