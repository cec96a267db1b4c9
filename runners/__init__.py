"""Studies and real experiments. Names load on first use, so that the command starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from runners.api.analyzing import Analysis, analyze
    from runners.api.assigning import Assigned, assign
    from runners.api.populations import imputed_population
    from runners.api.sizing import smallest_n
    from runners.api.studies import Result, load, replay, run
    from runners.field.advice import Advice, advise
    from runners.field.verification import verify
    from runners.files.reader import read_table
    from runners.results.manifest import Table
    from runners.results.record import Record
    from runners.sweep.backends import Dask
    from runners.sweep.study import Precision, Study
else:  # Hidden from type checkers, so that they still catch a misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                import_module("runners.installation").reach_our_packages()
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'runners' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


_HOMES = {
    "runners.api.assigning": ("Assigned", "assign"),
    "runners.api.populations": ("imputed_population",),
    "runners.api.sizing": ("smallest_n",),
    "runners.api.studies": ("Result", "load", "replay", "run"),
    "runners.field.advice": ("Advice", "advise"),
    "runners.api.analyzing": ("Analysis", "analyze"),
    "runners.field.verification": ("verify",),
    "runners.files.reader": ("read_table",),
    "runners.results.manifest": ("Table",),
    "runners.results.record": ("Record",),
    "runners.sweep.backends": ("Dask",),
    "runners.sweep.study": ("Precision", "Study"),
}
__all__ = [
    "Advice",
    "Analysis",
    "Assigned",
    "Dask",
    "Precision",
    "Record",
    "Result",
    "Study",
    "Table",
    "advise",
    "analyze",
    "assign",
    "imputed_population",
    "load",
    "read_table",
    "replay",
    "run",
    "smallest_n",
    "verify",
]
