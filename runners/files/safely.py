"""Writing files so that a crash leaves the old one or the new one, and a user's own file is never replaced."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simstudy.errors import InputError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """With a leading ~ for the home folder. A shell expands it in some words and not in others."""
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` only once it is whole and on disk."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}. Nothing saved earlier was lost; fix that and rerun.") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def occupied(path: Path, mark: bytes, kind: str, within: int = 1000) -> bool:
    """Whether there is something to replace at `path`. It is refused unless `mark` is in its first bytes."""
    if not path.exists():
        return False
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(within)
        if not start:
            return False
        if mark in start:
            return True
    raise InputError(f"{path} is not a {kind} from simstudy, so it is left alone. Choose another name.")
