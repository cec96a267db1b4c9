"""Importing the packages that ship beside this one, even where a user's file has taken their name.

A user's `designs.py` comes before our package of that name on the import path. Both must work: theirs as
`import designs`, and ours through `simstudy`. Python finds a submodule that is already loaded without looking at
its parent. So ours is loaded whole while it borrows the name, and the name then goes back to the user.
"""

import importlib
import importlib.util
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy.errors import InputError

ROOT = Path(__file__).resolve().parents[1]
_set_aside: dict[str, ModuleType] = {}  # Our packages whose names belong to the user.


def import_sibling(name: str) -> ModuleType:
    """Our package of this name, whatever `import name` would give."""
    make_importable(name)
    if name in _set_aside:
        return _set_aside[name]
    return importlib.import_module(name)


def make_importable(name: str) -> None:
    """Make `from name.module import ...` reach our package. This does nothing unless the name is taken."""
    if name in _set_aside:
        return
    theirs = _users_module(name)
    if theirs is None:
        return
    for module in pkgutil.iter_modules(theirs.submodule_search_locations or []):
        if (ROOT / name / module.name).is_dir() or (ROOT / name / f"{module.name}.py").exists():
            raise _clash(f"{name}.{module.name}", theirs)
    imported = sys.modules.get(name)
    try:
        _set_aside[name] = _load_whole(name)
    finally:
        if imported is not None:
            sys.modules[name] = imported
        elif not _is_running_script(theirs):
            sys.modules[name] = _run_on_first_use(theirs)


def refuse_if_taken(name: str) -> None:
    """For a package that is too large to load whole."""
    theirs = _users_module(name)
    if theirs is not None:
        raise _clash(name, theirs)


def _clash(name: str, theirs: ModuleSpec) -> InputError:
    return InputError(f"Your module {name!r} ({theirs.origin}) hides a part of simstudy with that name. Rename yours.")


def _users_module(name: str) -> ModuleSpec | None:
    """What `import name` finds, unless that is ours."""
    found = importlib.util.find_spec(name)
    if found is None or found.origin is None or Path(found.origin).resolve().parent == ROOT / name:
        return None
    return found


def _load_whole(name: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, ROOT / name / "__init__.py")
    assert spec is not None and spec.loader is not None
    package = importlib.util.module_from_spec(spec)
    sys.modules[name] = package
    spec.loader.exec_module(package)
    for module in pkgutil.walk_packages(package.__path__, f"{name}."):
        importlib.import_module(module.name)
    return package


def _is_running_script(spec: ModuleSpec) -> bool:
    script = getattr(sys.modules["__main__"], "__file__", None)
    return script is not None and Path(script).resolve() == Path(str(spec.origin)).resolve()


def _run_on_first_use(spec: ModuleSpec) -> ModuleType:
    """The user's module, not yet run.

    Pickle imports the parent of each of our submodules. That must not run a file which the user never asked for.
    """
    module = importlib.util.module_from_spec(spec)

    def first_use(attribute: str) -> Any:
        if attribute.startswith("__") and attribute != "__all__":
            raise AttributeError(attribute)
        del vars(module)["__getattr__"]
        assert spec.loader is not None
        spec.loader.exec_module(module)
        return getattr(module, attribute)

    vars(module)["__getattr__"] = first_use
    return module
