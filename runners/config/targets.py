"""Finding the class or function that a `_target_` names, in the user's files or in installed packages."""

import importlib
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from runners.components.fingerprint import digest
from runners.installation import LIBRARY_PACKAGES, PACKAGES
from simstudy.errors import InputError, unknown
from simstudy.siblings import import_sibling


def resolve(target: str, folders: Sequence[Path]) -> Any:
    """A name of ours comes first, then a file in `folders`, then an installed module."""
    module_name, _, name = str(target).rpartition(".")
    if not module_name:
        raise InputError(f"_target_ must look like file.Name; got {target!r}.")
    ours = _our_module(module_name, target)
    if ours is not None and name in _names(ours):
        return getattr(ours, name)

    # Last on the path, so that a user's designs.py or dgps.py never hides ours.
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    file = _users_file(module_name, folders)
    if file is not None:
        module: ModuleType | None = _run_file(file)
    else:
        module = ours or _import(module_name, target)
    if module is None:
        users_modules = [path.stem for folder in folders for path in folder.glob("*.py")]
        raise unknown("module", module_name, [*LIBRARY_PACKAGES, *users_modules])
    _ship_by_value(folders)
    if not callable(getattr(module, name, None)):
        names = _names(module) if ours is None else _names(module) + _names(ours)
        raise unknown("_target_", target, [f"{module_name}.{known}" for known in names if not known.startswith("_")])
    return getattr(module, name)


def _names(module: ModuleType) -> list[str]:
    return list(getattr(module, "__all__", vars(module)))


def _our_module(module_name: str, target: str) -> ModuleType | None:
    if module_name in LIBRARY_PACKAGES:
        return import_sibling(module_name)
    if module_name.split(".")[0] in PACKAGES:
        return _import(module_name, target)
    return None


def _users_file(module_name: str, folders: Sequence[Path]) -> Path | None:
    """None for a module in a package of the user's, which Python imports so that its relative imports work."""
    parts = module_name.split(".")
    if len(parts) > 1 and parts[0] not in PACKAGES:
        return None
    for folder in folders:
        path = folder.joinpath(*parts).with_suffix(".py")
        if path.is_file():
            return path
    return None


def _import(module_name: str, target: str) -> ModuleType | None:
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            return None
        remedy = ""
        if isinstance(error, ModuleNotFoundError) and module_name.startswith("conf.gallery"):
            remedy = ". Install simstudy with its gallery extra."
        raise InputError(f"Importing {target} failed: {type(error).__name__}: {error}{remedy}") from error


def _run_file(path: Path) -> ModuleType:
    """Load a file under a private name, and from its source, since cached bytecode can miss a quick edit."""
    source = path.read_bytes()
    name = f"simstudy_user_{path.stem}_{digest(str(path), source)}"
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = str(path)
        sys.modules[name] = module
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"Loading {path} failed: {type(error).__name__}: {error}") from error
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]


def _ship_by_value(folders: Sequence[Path]) -> None:
    """Send the user's modules to workers as code, since workers may not see the files."""
    for name, module in list(sys.modules.items()):
        if "." in name or name in (*PACKAGES, "__main__") or not isinstance(module, ModuleType):
            continue
        file = vars(module).get("__file__")
        if not isinstance(file, str) or not file.endswith(".py"):
            continue
        home = Path(file).parent
        if Path(file).name == "__init__.py":
            home = home.parent
        if home in folders:
            cloudpickle.register_pickle_by_value(module)
