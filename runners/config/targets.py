"""Finding the class or function that a `_target_` names, in the user's files or in installed packages."""

import importlib
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from runners.sweep.fingerprint import PACKAGES, digest
from simstudy.errors import InputError, unknown


def resolve(target: str, folders: Sequence[Path]) -> Any:
    module_name, _, name = str(target).rpartition(".")
    if not module_name:
        raise InputError(f"_target_ must look like file.Name; got {target!r}.")
    ours = _import(module_name, target) if module_name.split(".")[0] in PACKAGES else None
    if ours is not None and name in getattr(ours, "__all__", vars(ours)):
        return getattr(ours, name)
    # Last on the path, so that a user's designs.py or dgps.py never hides ours.
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    files = [folder.joinpath(*module_name.split(".")).with_suffix(".py") for folder in folders]
    own = next((path for path in files if path.is_file()), None)
    in_package = own is not None and "." in module_name and module_name.split(".")[0] not in PACKAGES
    module = _run_file(own) if own and not in_package else ours or _import(module_name, target)
    if module is None:
        raise unknown("module", module_name, [*PACKAGES[:3], *(p.stem for f in folders for p in f.glob("*.py"))])
    _ship_by_value(folders)
    if not callable(getattr(module, name, None)):
        names = [
            n for source in (module, ours) if source for n in getattr(source, "__all__", vars(source)) if n[0] != "_"
        ]
        raise unknown("_target_", target, [f"{module_name}.{known}" for known in names])
    return getattr(module, name)


def _import(module_name: str, target: str) -> ModuleType | None:
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            return None
        raise InputError(f"Importing {target} failed: {type(error).__name__}: {error}") from error


def _run_file(path: Path) -> ModuleType:
    """Load a file under a private name, and from its source, since cached bytecode can miss a quick edit."""
    source = path.read_bytes()
    name = f"simstudy_user_{path.stem}_{digest(str(path), source)}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"Loading {path} failed: {type(error).__name__}: {error}") from error
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]


def _ship_by_value(folders: Sequence[Path]) -> None:
    """Send the user's modules to workers as code, since workers may not see the files."""
    homes = {str(folder) for folder in folders}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(file, str) and file.endswith(".py") and "." not in name and name not in (*PACKAGES, "__main__"):
            path = Path(file)
            if str(path.parents[path.name == "__init__.py"]) in homes:
                cloudpickle.register_pickle_by_value(module)
