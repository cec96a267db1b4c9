"""Finding the code that a user's definition depends on, so that a change elsewhere in the file costs nothing."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from runners.installation import PACKAGES
from simstudy.siblings import ROOT

ANY_NAME = "*"


def code_reached(path: Path, name: str) -> list[str]:
    """What `name` reaches in its own file, and the user's files that this imports. Comments do not count."""
    statements = _statements_reached(ast.parse(path.read_bytes()), name)
    texts = list(map(ast.dump, statements))
    seen = {path}
    for statement in statements:
        texts += _imported_code(statement, path, seen)
    return texts


def _statements_reached(module: ast.Module, name: str) -> list[ast.stmt]:
    """The top-level statements that define or alter `name`, or anything that those mention."""
    functions = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    touched = {statement: _touches(statement, functions) for statement in module.body}
    needed = {name, ANY_NAME}
    chosen: list[ast.stmt] = []
    while True:
        found = [statement for statement, names in touched.items() if names & needed]
        if len(found) == len(chosen):
            return found
        chosen = found
        for statement in found:
            needed |= {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


def _touches(statement: ast.stmt, functions: set[str]) -> set[str]:
    """The global names that a statement may bind or alter; ANY_NAME if it could be any."""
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
                names.add(ANY_NAME)
        while isinstance(root, ast.Attribute | ast.Subscript):
            root = root.value
        if isinstance(root, ast.Name):
            names.add(root.id)
    return names


def _imported_code(tree: ast.AST, home: Path, seen: set[Path]) -> Iterator[str]:
    """The code of the user's modules that a tree imports, and that those import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:  # A relative import: take the whole package.
            for file in sorted(home.parent.rglob("*.py")):
                yield file.read_text(encoding="utf-8")
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for path in _users_files(node):
                if path not in seen:
                    seen.add(path)
                    imported = ast.parse(path.read_bytes())
                    yield ast.dump(imported)
                    yield from _imported_code(imported, path, seen)


def _users_files(statement: ast.Import | ast.ImportFrom) -> Iterator[Path]:
    """The files of the user's that an import statement may mean."""
    modules = [alias.name for alias in statement.names]
    if isinstance(statement, ast.ImportFrom):
        modules.insert(0, str(statement.module))
    for module in modules:
        top = module.split(".")[0]
        for folder in _users_folders():
            if (folder / f"{top}.py").is_file():
                yield folder / f"{top}.py"
            is_ours = folder == ROOT and top in PACKAGES
            if not is_ours and (folder / top / "__init__.py").is_file():
                yield from sorted((folder / top).rglob("*.py"))


def _users_folders() -> Iterator[Path]:
    """The import path, without Python's own folders and installed packages."""
    for entry in sys.path:
        folder = Path(entry).resolve()
        if not folder.is_relative_to(sysconfig.get_path("stdlib")) and not folder.name.endswith("-packages"):
            yield folder
