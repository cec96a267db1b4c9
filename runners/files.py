"""Writing files so that a crash leaves the old one or the new one, and reading versioned ones."""

import json
import math
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

CONF = Path(__file__).parent.parent / "conf"
PathLike = str | os.PathLike[str]
# What a spreadsheet would run. A signed number, or a lone dash, is harmless.
FORMULA = r"^\s*(?:[=@]|[+-].*[^\d\s.,%eE+-]|[+-].*\d\s*[+-])"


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
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return False
    if path.is_file():
        with path.open("rb") as file:
            if mark in file.read(within):
                return True
    raise InputError(f"{path} is not a {kind} from simstudy, so it is left alone. Choose another name.")


def as_text(cell: Any) -> Any:
    """An apostrophe makes a spreadsheet show a cell that it would otherwise run."""
    return "'" + cell if isinstance(cell, str) and re.search(FORMULA, cell) else cell


def write_csv(path: Path, frame: "pd.DataFrame") -> None:
    """For small tables of results."""
    write_text(path, frame.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n"))


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: NaN becomes null."""

    def clean(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: clean(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [clean(inner) for inner in item]
        item = item.item() if hasattr(item, "item") else item
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(clean(value), indent=indent, ensure_ascii=False)


def read_versioned(path: Path, kind: str, version: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """A JSON document that declares its `format`, a version no later than `version`, and has the given keys."""
    try:
        document = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"There is no {kind} at {path}. Check the path.") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a readable {kind} ({error}). Restore it from a copy.") from None
    if not isinstance(document, dict) or document.get("format") != f"simstudy {kind}":
        raise InputError(f"{path} is not a simstudy {kind}. Check the path.")
    found = document.get("version")
    if type(found) is not int or found < 1:
        raise InputError(f"The {kind} {path} is damaged: its version is {found!r}. Restore it from a copy.")
    if found > version:
        raise InputError(
            f"{path} has format version {found}, but this release reads up to {version}. Upgrade simstudy."
        )
    if missing := [key for key in keys if key not in document]:
        raise InputError(f"The {kind} {path} is damaged: it has no {missing[0]!r}. Restore it from a copy.")
    return document


def versions() -> dict[str, str]:
    from importlib.metadata import version
    from platform import python_version

    packages = ("simstudy", "numpy", "numba", "scipy", "pandas", "scikit-learn", "hydra-core")
    return {"python": python_version(), **{name: version(name) for name in packages}}
