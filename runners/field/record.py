"""The assignment record: all that analysis and verification need, as versioned JSON."""

import base64
import hashlib
import json
from dataclasses import dataclass, fields
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import designs
from designs.criteria.base import Draw, Redraw
from designs.draws import Candidates, Layout
from designs.grouping import Groups
from runners.files import PathLike, read_versioned
from simstudy.arrays import Floats, Ints, floats
from simstudy.assignment import Assignment
from simstudy.errors import InputError

KIND, VERSION = "assignment record", 2
ADDED = ("treatment", "group")  # The columns that an assignment adds to its input.
_VECTORS, _MATRICES = ("treatment", "groups", "cells", "merged_strata", "strata"), ("psi", "h")
_SINCE_VERSION_2 = ("acceptance", "roles")


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays have a row for each unit of randomization, in the order of `units`.

    `settings["criterion"]` is the rule that was applied. `acceptance` has the threshold and the resulting rate,
    where they were calibrated. `roles` says what was done with each covariate.
    """

    settings: dict[str, Any]
    seed: int
    input: dict[str, Any]
    versions: dict[str, str]
    draws: int
    matching: dict[str, float] | None
    notes: list[str]
    leftover: list[str]
    h_names: list[str]
    units: list[str] | None
    treatment: Ints
    groups: Ints
    cells: Ints
    merged_strata: Ints
    strata: Ints
    psi: Floats
    h: Floats
    acceptance: dict[str, float] | None = None
    roles: dict[str, str] | None = None
    version: int = VERSION

    def to_json(self) -> str:
        body = {name: getattr(self, name) for name in _stored_fields(self.version)}
        body |= {name: body[name].tolist() for name in _VECTORS}
        body |= {name: base64.b64encode(body[name].astype("<f8").tobytes()).decode() for name in _MATRICES}
        document = {"format": f"simstudy {KIND}", "version": self.version, "checksum": _checksum(body), **body}
        return "{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in document.items()) + "\n}\n"

    @classmethod
    def load(cls, path: PathLike) -> "Record":
        document = read_versioned(Path(path), KIND, VERSION, (*_stored_fields(1), "checksum"))
        body: dict[str, Any] = {name: document.get(name) for name in _stored_fields(document["version"])}
        if _checksum(body) != document["checksum"]:
            raise InputError(f"{path} was changed after it was written. Restore it from a copy.")
        body |= {name: np.array(body[name], np.int64) for name in _VECTORS}
        for name in _MATRICES:
            flat, n = np.frombuffer(base64.b64decode(body[name]), "<f8"), len(body["treatment"])
            body[name] = floats(flat.reshape(n, len(flat) // n))
        return cls(**body, version=document["version"])

    def criterion(self, own: Any = None) -> Any:
        """The recorded criterion. One that holds a user's code cannot be stored, and must be given as `own`."""
        if own is None or self.settings["criterion"] is None:
            return _rebuild(self.settings["criterion"])
        return own

    def formed_groups(self) -> Groups:
        """The groups as they stood before treatment was drawn."""
        share = Fraction(self.settings["treated"])
        return Groups(self.groups, self.cells, self.merged_strata, share, self.psi, self.strata, np.empty(0, np.int64))

    def assignment(self) -> Assignment:
        """As the design made it, for every unit."""
        return self.formed_groups().assignment(Draw(self.treatment, self.draws), self.h, tuple(self.h_names), ())

    def redraw(self, layout: Layout, own_criterion: Any = None) -> Redraw:
        """Draws by the recorded acceptance rule, with the numbers treated that `layout` gives."""
        return Redraw(Candidates(self.h, layout), self.criterion(own_criterion))


def _stored_fields(version: int) -> list[str]:
    names = [field.name for field in fields(Record) if field.name != "version"]
    return [name for name in names if version >= 2 or name not in _SINCE_VERSION_2]


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _rebuild(described: Any) -> Any:
    if not isinstance(described, dict):
        return np.inf if described == "inf" else described
    name = described.get("_target_")
    if name not in designs.__all__ or not isinstance(getattr(designs, name), type) or "<data>" in described.values():
        raise InputError("This assignment used a criterion made in Python. Pass the same one as criterion=.")
    return getattr(designs, name)(**{key: _rebuild(value) for key, value in described.items() if key != "_target_"})
