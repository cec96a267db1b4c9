"""Digests of the code and data behind a component, so that stored results are never reused after a change."""

import ast
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import joblib

from runners.sweep.spec import is_data, open_up

PACKAGES = ("simstudy", "designs", "dgps", "runners", "conf")
READERS = ("reader.py", "layout.py", "delimited.py")  # They turn a file into a population.


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def package_digest() -> str:
    """Of every file of ours that can change a replication."""
    root = Path(__file__).parents[2]
    files = [path for package in PACKAGES[:3] for path in sorted((root / package).rglob("*.py"))]
    readers = [root / "runners/field" / name for name in READERS]
    return digest(*(path.read_text(encoding="utf-8") for path in [*files, *readers]))


def fingerprint(value: Any, depth: int = 0) -> object:
    """What `spec.describe` leaves out: source code, arrays, private state, and the content of named files."""
    if isinstance(value, str | os.PathLike):
        if not os.path.isfile(value):
            return None
        with open(value, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if is_data(value):
        return joblib.hash(value)
    if depth > 8:
        return digest(cloudpickle.dumps(value))
    if isinstance(value, list | tuple | Mapping):
        return [fingerprint(item, depth + 1) for item in (value.values() if isinstance(value, Mapping) else value)]
    opened = open_up(value)
    if opened is None:
        return None
    target, parameters = opened
    parts = [_code(base) for base in (target.__mro__[:-1] if inspect.isclass(target) else [target])]
    if type(value) is target and not _is_ours(target) and not hasattr(value, "__dataclass_fields__"):
        parts.append(digest(cloudpickle.dumps({k: v for k, v in vars(value).items() if k.startswith("_")})))
    return parts, [fingerprint(parameters[name], depth + 1) for name in sorted(parameters, key=str)]


def _is_ours(target: Any) -> bool:
    return str(getattr(target, "__module__", "")).split(".")[0] in PACKAGES


def _code(target: Any) -> str:
    """A definition, and whatever it reaches in its own file or imports from the user's other files."""
    module = str(getattr(target, "__module__", ""))
    if _is_ours(target) or module.split(".")[0] in sys.stdlib_module_names - {"__main__"}:
        return ""
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    reached = []
    if path.suffix == ".py" and path.is_file() and "<" not in target.__qualname__:
        reached = _reached(ast.parse(path.read_bytes()), target.__qualname__.split(".")[0])
    if not reached:  # A closure, a lambda or a notebook cell.
        return digest(cloudpickle.dumps(target))
    seen = {path}
    return digest(*map(ast.dump, reached), *(text for node in reached for text in _neighbours(node, path, seen)))


def _reached(module: ast.Module, name: str) -> list[ast.stmt]:
    """The top-level statements that define or alter `name`, or anything that those mention."""
    functions = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    touched = [(node, _touches(node, functions)) for node in module.body]
    needed = {name, "*"}
    chosen: list[ast.stmt] = []
    while True:
        found = [node for node, names in touched if names & needed]
        if len(found) == len(chosen):
            return found
        chosen = found
        needed |= {inner.id for node in found for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def _touches(statement: ast.stmt, functions: set[str]) -> set[str]:
    """The global names that a statement may bind or alter; "*" if it could be any."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = set()
    for node in ast.walk(statement):
        root: ast.AST | None = None
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.split(".")[0])
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            root = node
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            root = node.value.func
            if node is statement and isinstance(root, ast.Name) and root.id in functions:
                names.add("*")
        while isinstance(root, ast.Attribute | ast.Subscript):
            root = root.value
        if isinstance(root, ast.Name):
            names.add(root.id)
    return names


def _neighbours(tree: ast.AST, home: Path, seen: set[Path]) -> Iterator[str]:
    """The code of the local modules that a tree imports, and that those import."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        if getattr(node, "level", 0):  # A relative import: take the whole package.
            yield from (file.read_text(encoding="utf-8") for file in sorted(home.parent.rglob("*.py")))
            continue
        modules = [getattr(node, "module", None), *(alias.name for alias in node.names)]
        for top in [module.split(".")[0] for module in modules if module and module not in PACKAGES]:
            for folder in _user_folders():
                package = sorted((folder / top).rglob("*.py")) if (folder / top / "__init__.py").is_file() else []
                for path in [folder / f"{top}.py", *package]:
                    if path not in seen and path.is_file():
                        seen.add(path)
                        imported = ast.parse(path.read_bytes())
                        yield ast.dump(imported)
                        yield from _neighbours(imported, path, seen)


def _user_folders() -> list[Path]:
    """The import path, without Python's own folders and installed packages."""
    folders = [Path(entry).resolve() for entry in sys.path]
    return [
        folder
        for folder in folders
        if not folder.is_relative_to(sysconfig.get_path("stdlib")) and not folder.name.endswith("-packages")
    ]
