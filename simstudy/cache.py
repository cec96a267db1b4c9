"""Things that are slow to make, kept on disk between runs: compiled kernels and fitted populations.

The cache only saves time, so nothing that is wrong with it is an error. An entry that is damaged or missing is made
again, and one that cannot be written is done without.

An entry is a pickle, and loading one runs code. So it is loaded only if no other user could have written it.
Windows has no such check, but its usual cache folder belongs to one user.
"""

import hashlib
import os
import pickle
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

CHECKSUM_BYTES = 32


@cache
def cache_folder() -> Path | None:
    """The first of the usual places that only this user can write to, or None if there is none."""
    places = [
        os.environ.get("SIMSTUDY_CACHE_DIR"),
        os.environ.get("NUMBA_CACHE_DIR"),
        platformdirs.user_cache_dir("simstudy"),
    ]
    for place in places:
        if not place:
            continue
        folder = Path(os.path.expanduser(place))
        usable = folder if _is_usable(folder) else _own_corner(folder)
        if usable is not None:
            return usable
    with suppress(OSError):  # There may be no temporary folder.
        return _own_corner(Path(tempfile.gettempdir()))
    return None


def _own_corner(shared: Path) -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    corner = shared / f"simstudy-{user}"
    if not os.path.islink(corner) and _is_usable(corner):
        return corner
    return None


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _is_private(folder.stat()) and os.access(folder, os.W_OK)
    except OSError:
        return False


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        return True
    others_may_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.getuid() and not others_may_write


def load(name: str, key: object) -> Any:
    """What was saved under this name and key, or None. Keys are told apart by their `repr`."""
    path = _path(name, key)
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(CHECKSUM_BYTES)
            pickled = file.read()
    except OSError:
        return None
    if checksum != _checksum(path, pickled):  # Damaged machine code could crash, or give wrong numbers.
        return None
    return pickle.loads(pickled)


def save(name: str, key: object, pickled: bytes) -> None:
    """Keep a pickle for `load`, if there is room."""
    path = _path(name, key)
    if path is None:
        return
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=path.parent)  # Only this user may read or write it.
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(path, pickled) + pickled)
            os.replace(scratch, path)
        finally:
            Path(scratch).unlink(missing_ok=True)


def _path(name: str, key: object) -> Path | None:
    folder = cache_folder()
    if folder is None:
        return None
    return folder / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def _checksum(path: Path, pickled: bytes) -> bytes:
    """It covers the file's name, so that one entry cannot pass for another."""
    return hashlib.sha256(path.name.encode() + pickled).digest()
