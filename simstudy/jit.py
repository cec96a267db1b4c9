"""Numba compilation with a cache that is safe to trust.

Numba does not notice when a kernel's callee in another file changes, and fails at import when it has
nowhere to write. So each folder of kernels is cached under a digest of all its kernel sources, in the first
writable place. The rule that makes this sound: a kernel calls only kernels in its own folder, and `lanes`.
Those in a folder inside `simstudy` may also call those at its top.
"""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels and fitted populations are kept, or None if nothing is writable."""
    places = [
        os.environ.get("SIMSTUDY_CACHE_DIR"),
        os.environ.get("NUMBA_CACHE_DIR"),
        platformdirs.user_cache_dir("simstudy"),
    ]
    for place in places:
        if place and _writable(Path(place)):
            return Path(place)
    # The cache holds pickles, so a folder in the shared temporary area must be our own.
    user = os.getuid() if hasattr(os, "getuid") else 0
    scratch = Path(tempfile.gettempdir()) / f"simstudy-{user}"
    if _writable(scratch) and scratch.lstat().st_uid == user:
        return scratch
    return None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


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


def _compile(function: F, **options: Any) -> F:
    root = cache_folder()
    if root is None:
        return cast(F, numba.njit(error_model="numpy", **options)(function))
    source_folder = Path(inspect.getfile(function)).parent
    # Numba has one global setting for its cache, which it reads as it decorates a function.
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(root / "kernels" / _source_digest(source_folder))
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy", **options)(function))
    finally:
        config.CACHE_DIR = previous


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
    if hasattr(compiled, "get_call_template"):  # It has none when compilation is switched off.
        # Numba would compile a copy for every mix of int32, int64 and literal arguments. One will do.
        resolve = compiled.get_call_template

        def resolve_widened(args: Any, kws: Any) -> Any:
            return resolve(tuple(map(_widen, args)), kws)

        compiled.get_call_template = resolve_widened
    return cast(F, compiled)


def _widen(argument_type: Any) -> Any:
    is_signed_integer = getattr(argument_type, "signed", False)
    return numba.int64 if is_signed_integer else argument_type
