"""JSON documents that declare their format and version."""

import json
import math
from pathlib import Path
from typing import Any

from simstudy.errors import InputError

Document = dict[str, Any]  # JSON as it is read or written. Turn it into a class before passing it on.


class Unreadable(InputError):
    """A document's file is there, but is not whole JSON."""


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: NaN becomes null."""
    return json.dumps(_plain(value), indent=indent, ensure_ascii=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if hasattr(value, "item"):  # A NumPy number.
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def read_versioned(path: Path, kind: str, version: int, keys: tuple[str, ...]) -> Document:
    """A JSON document that declares its `format`, a version no later than `version`, and has the given keys."""
    try:
        document = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"There is no {kind} at {path}. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"{path} is not a readable {kind} ({error}). Restore it from a copy.") from None
    if not isinstance(document, dict) or document.get("format") != f"simstudy {kind}":
        raise InputError(f"{path} is not a simstudy {kind}. Check the path.")
    found = document.get("version")
    if type(found) is not int or found < 1:
        raise InputError(f"The {kind} {path} is damaged: its version is {found!r}. Restore it from a copy.")
    if found > version:
        raise InputError(
            f"{path} has format version {found}, but this release reads up to {version}. Upgrade simstudy."
        )
    for key in keys:
        if key not in document:
            raise InputError(f"The {kind} {path} is damaged: it has no {key!r}. Restore it from a copy.")
    return document
