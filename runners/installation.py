"""This copy of simstudy: where it is, and what it runs on."""

from importlib.metadata import version
from pathlib import Path
from platform import python_version
from types import ModuleType

from simstudy.siblings import ROOT, make_importable

CONF = ROOT / "conf"
LIBRARY_PACKAGES = ("simstudy", "designs", "dgps")
PACKAGES = (*LIBRARY_PACKAGES, "runners", "conf")


def reach_our_packages() -> None:
    """Call this before importing from `designs` or `dgps`, since a user's files may have those names."""
    make_importable("designs")
    make_importable("dgps")


def is_ours(module: ModuleType | None) -> bool:
    """By its file, since its name proves nothing."""
    file = getattr(module, "__file__", None)
    if file is None:
        return False
    return any(Path(file).resolve().is_relative_to(ROOT / package) for package in PACKAGES)


def versions() -> dict[str, str]:
    packages = ("simstudy", "numpy", "numba", "scipy", "pandas", "scikit-learn", "hydra-core")
    return {"python": python_version(), **{name: version(name) for name in packages}}
