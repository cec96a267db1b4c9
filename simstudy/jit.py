"""Numba compilation with a cache that is safe to trust.

Numba's own cache does not notice when a kernel's callee in another file changes, raises if it is damaged or the disk is
full, and loads whatever it finds. So kernels are kept in `simstudy.cache`, each folder of them under a digest of all
its kernel sources. The rule that makes this sound: a kernel calls only kernels in its own folder, and `lanes`.
Those in a folder inside `simstudy` may also call those at its top.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from simstudy.cache import load, save

F = TypeVar("F", bound=Callable[..., Any])
_TOOLS = (sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__)


class _KernelCache(NullCache):
    """What Numba asks before it compiles a function, and tells afterwards. It keeps what Numba's own cache would."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.sources = _source_digest(Path(inspect.getfile(function)).parent)
        self.name = f"kernels-{self.sources}/{function.__name__}"

    def _key(self, argument_types: Any, codegen: Any) -> object:
        processor = codegen.magic_tuple()
        checks_bounds = getattr(numba.config, "BOUNDSCHECK", None)
        return (self.function.__module__, argument_types, processor, checks_bounds, _TOOLS)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        entry = load(self.name, self._key(sig, target_context.codegen()))
        if entry is None:
            return None
        argument_types, compiled = entry
        if argument_types != sig:  # Two types may print alike.
            return None
        return CompileResult._rebuild(target_context, *compiled)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # Those are addresses, which hold only in this process.
            save(self.name, self._key(sig, cres.codegen), dumps((sig, cres._reduce())))


@cache
def _source_digest(folder: Path) -> str:
    """Of every file that may hold code which the folder's kernels compile."""
    top = Path(__file__).parent
    paths = {Path(__file__), top / "lanes.py", *folder.glob("*.py")}
    if folder.parent == top:
        paths |= set(top.glob("*.py"))
    digest = hashlib.sha256()
    for path in sorted(paths):
        source = path.read_bytes()
        if b"simstudy.jit" in source or b"numba" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def compiles() -> bool:
    """False under NUMBA_DISABLE_JIT=1, which runs every kernel as Python, for a debugger."""
    return not getattr(numba.config, "DISABLE_JIT", False)


def _compile(function: F, **options: Any) -> F:
    if not compiles():
        return np.errstate(all="ignore")(function)  # A kernel never warns, and random bits overflow on purpose.
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    if function.__name__ == function.__qualname__:  # A nested function may close over anything.
        compiled._cache = _KernelCache(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls.

    Left unstated, `fastmath` would be inherited from whichever caller happened to compile it first.
    """
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """As `kernel`, with sums free to be reordered so that they vectorize. NaN keeps its meaning.

    A caller inlines it. A call would go to whichever copy the process loaded first, and the copies may sum in different
    orders, so the run that compiles would differ in the last digit from those that load the cache.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, forceinline=True)


def step(function: F) -> F:
    """Compile a helper that only kernels call and that allocates nothing.

    Without reference counting, passing arrays between helpers costs no atomic operations.
    """
    compiled: Any = _compile(function, fastmath=False, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    if compiles():
        # Numba would compile a copy for every mix of int32, int64 and literal arguments. One will do.
        resolve = compiled.get_call_template

        def resolve_widened(args: Any, kws: Any) -> Any:
            return resolve(tuple(map(_widen, args)), kws)

        compiled.get_call_template = resolve_widened
    return cast(F, compiled)


def _widen(argument_type: Any) -> Any:
    is_signed_integer = getattr(argument_type, "signed", False)
    return numba.int64 if is_signed_integer else argument_type
