"""Fingerprints the code that a user's scheme imports, so that a change to it is noticed."""

import ast
import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path

INSTALLED = "installed "  # a library counts by its version, and the user's own module by its bytes
_SITES = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
_IMPORTERS = ("import_module", "__import__")


def imported_code(source: bytes | None, module: str) -> dict[str, str]:
    """Returns a fingerprint for each module that a file's source, or else a module, imports.

    Imports in functions count.
    """
    fingerprints: dict[str, str] = {}
    home = module.partition(".")[0]
    waiting = list(_imports(source, "")) if source is not None else [module]
    while waiting:
        name = waiting.pop()
        top, parent = name.partition(".")[0], name.rpartition(".")[0]
        if name in fingerprints or top in sys.stdlib_module_names or top in ("edgebed", "__main__"):
            continue
        waiting += [parent] if parent else []
        spec = _spec(name)
        if not spec or not spec.origin or not Path(spec.origin).is_file():
            continue
        if top != home and spec.origin.startswith(_SITES):
            fingerprints[top] = INSTALLED + ", ".join(map(metadata.version, _distributions().get(top, ())))
            continue
        text = Path(spec.origin).read_bytes()
        fingerprints[name] = hashlib.sha256(text).hexdigest()
        waiting += _imports(text, name if spec.submodule_search_locations else parent)
    return dict(sorted(fingerprints.items()))


def modules_beside(program: Path) -> list[Path]:
    """Returns the Python files in a program's folder, or below it, that it imports directly or through each other."""
    modules: list[Path] = []
    waiting = list(_imports(program.read_bytes(), ""))
    while waiting:
        name = waiting.pop()
        parent, place = name.rpartition(".")[0], program.parent.joinpath(*name.split("."))
        if parent:
            waiting.append(parent)
        for file, package in ((place / "__init__.py", name), (place.parent / f"{place.name}.py", parent)):
            if name.replace(".", "").isidentifier() and file.is_file() and file not in (program, *modules):
                modules.append(file)
                waiting += _imports(file.read_bytes(), package)
    return modules


def edgebed_source() -> str:
    """Returns a digest of edgebed's own source. In a checkout the code changes while the version stays."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(path for entry in root.iterdir() for path in (entry, *entry.rglob("*")) if path.suffix == ".py"):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _imports(source: bytes, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # such as a compiled module
        for node in ast.walk(ast.parse(source)):
            with suppress(ImportError):
                yield from _named_by(node, package)


def _named_by(node: ast.AST, package: str) -> Iterable[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = resolve_name("." * node.level + (node.module or ""), package)
        return [base, *(f"{base}.{alias.name}" for alias in node.names)]
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_IMPORTERS):
        return [arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant) and isinstance(arg.value, str)]
    return ()


def _spec(name: str) -> ModuleSpec | None:
    """Finds a module without importing its parents, as `find_spec` would."""
    parent, _, last = name.rpartition(".")
    if not parent:
        with suppress(ImportError, ValueError):
            return find_spec(name)
        return None
    above = _spec(parent)
    for folder in (above and above.submodule_search_locations) or ():
        place = Path(folder, last)
        for file in (place / "__init__.py", *place.parent.glob(f"{last}.*")):
            if file.is_file() and file.suffix in (".py", ".so", ".pyd"):
                spec = ModuleSpec(name, None, origin=str(file))
                spec.submodule_search_locations = [str(place)] if file.parent == place else None
                return spec
        if place.is_dir():
            spec = ModuleSpec(name, None)
            spec.submodule_search_locations = [str(place)]
            return spec
    return None


_distributions = cache(metadata.packages_distributions)
