"""The assignment record: all that analysis and verification need, as versioned JSON."""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from designs.criteria.base import Redraw
from designs.criteria.drawers import Draw
from designs.criteria.linear import BestOf, BestOfAsRounded
from designs.draws import Layout
from designs.draws.arms import candidates_for
from designs.groups import Groups
from runners.files.documents import Document, read_versioned
from runners.files.safely import PathLike, user_path
from runners.files.writer import SUFFIXES
from simstudy.arms import Arms, read_arms
from simstudy.arrays import Floats, Ints, floats
from simstudy.assignment import Assignment
from simstudy.errors import InputError
from simstudy.siblings import import_sibling

KIND = "assignment record"
VERSION = 3
ADDED = ("treatment", "group")  # The columns that an assignment adds to its input.
_VECTORS = ("treatment", "groups", "cells", "merged_strata", "strata")
_MATRICES = ("psi", "h")
_SINCE_VERSION = {"acceptance": 2, "roles": 2, "codebook": 3}


@dataclass(frozen=True)
class Options:
    """The arguments of `assign`, as a record stores them. `criterion` describes the rule that was applied."""

    id: str | None
    match_on: list[str]
    balance: list[str]
    treated: float | str
    strata: list[str]
    cluster: str | list[str] | None
    weights: Sequence[float] | None
    group_size: int | None
    criterion: Document | None
    categorical: list[str]
    missing: Sequence[Any] = field(default_factory=list)  # Each is a `NamedCode`, or its fields.
    where: Sequence[Any] = field(default_factory=list)  # Each is a `Condition`, or its fields.
    dates: str | None = None
    distance: str | None = None  # Its name, or "matrix".
    caliper: float | dict[str, float] | None = None
    together: list[list[str]] = field(default_factory=list)
    apart: list[list[str]] = field(default_factory=list)
    effort: int | None = None
    arms: list[list[Any]] | None = None  # Each one's label and count.
    treated_by_stratum: dict[str, str] | str | None = None  # As it was asked for: by stratum, or in a column.
    n_treated: int | dict[str, str] | str | None = None
    stratum_shares: list[str] = field(default_factory=list)  # What those came to, for each of the record's strata.

    def named_arms(self) -> Arms | None:
        return None if self.arms is None else read_arms(dict(self.arms))

    def covariates(self) -> list[str]:
        """All that the design reads."""
        return [*self.match_on, *self.balance, *(self.caliper if isinstance(self.caliper, dict) else ())]

    def key_columns(self) -> list[str]:
        """Those that the units are known by."""
        key = self.cluster or self.id or []
        return [key] if isinstance(key, str) else key


@dataclass(frozen=True, eq=False)
class Record:
    """How a real experiment was assigned: all that `analyze` and `verify` need.

    `assign` makes one, and `Assigned.save` writes it as JSON. Its arrays have a row for each unit of randomization,
    which is a cluster if there are clusters, in the order of `units`.

    Parameters
    ----------
    settings : dict
        The arguments of `assign`. Its "criterion" is the rule that was applied.
    seed : int
        The seed of the matching and the draws.
    input : dict
        The number of "rows", and the hashes "file_sha256" of the file and "values_sha256" of the values used.
    versions : dict
        Of Python and the libraries.
    draws : int
        How many assignments were drawn, the accepted one included.
    matching : dict or None
        The match "cost" for each unit, and a "lower_bound" on it. None if nothing was matched.
    notes : list of str
        What `assign` had to assume or change.
    leftover : list of str
        The units that did not fill a group.
    h_names : list of str
        The name of each column of `h`.
    units : list of str or None
        The IDs, in sorted order. None if units are known only by their row.
    treatment : ndarray
        1 for treated and 0 for control. With named arms, the place of each unit's among them, from 0.
    groups : ndarray
        The group that each unit's treatment was drawn in, from 0.
    cells : ndarray
        The groups after any that are too short to hold both arms were joined to another.
    merged_strata : ndarray
        Unions of groups with two units in each arm, for the paper's variance.
    strata : ndarray
        The coarse strata that matching stayed within.
    psi : ndarray
        The matching covariates, as they were scaled.
    h : ndarray
        The balance covariates.
    acceptance : dict, optional
        The "threshold" of the acceptance rule, the "rate" that it gives, and its error "rate_mcse".
    roles : dict, optional
        Whether each covariate was "matched", "rerandomized" or "not used".
    version : int
        Of the stored format.
    codebook : dict, optional
        The labels and missing codes of the columns that were used, for reading a file that has lost them.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstudy
    >>> units = pd.DataFrame({"age": [31, 55, 29, 58]})
    >>> _ = simstudy.assign(units, match_on="age", seed=1).save("trial.csv")
    >>> record = simstudy.Record.load("trial.json")
    >>> record.seed, record.settings["match_on"], int(record.treatment.sum())
    (1, ['age'], 2)
    """

    settings: Document
    seed: int
    input: Document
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
    codebook: dict[str, Document] | None = None

    @property
    def options(self) -> Options:
        """The `settings`, as named fields."""
        return Options(**self.settings)

    def to_json(self) -> str:
        """The record as it is stored.

        Returns
        -------
        str
            JSON, with a checksum that `load` verifies.
        """
        body = {name: getattr(self, name) for name in _stored_fields(self.version)}
        for name in _VECTORS:
            body[name] = body[name].tolist()
        for name in _MATRICES:
            body[name] = base64.b64encode(body[name].astype("<f8").tobytes()).decode()
        document = {"format": f"simstudy {KIND}", "version": self.version, "checksum": _checksum(body), **body}
        lines = [f' "{key}": {json.dumps(value)}' for key, value in document.items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def load(cls, path: PathLike) -> "Record":
        """Read a record that this or any earlier release wrote.

        Parameters
        ----------
        path : str or path
            The JSON file.

        Returns
        -------
        Record

        Raises
        ------
        InputError
            If the file is missing, was changed, or is from a later release.
        """
        path = user_path(path)
        if path.suffix.lower() in SUFFIXES and not _starts_like_json(path):
            record = path.with_suffix(".json")
            raise InputError(f"{path} is a table. The design is in the record that assign wrote beside it: {record}.")
        document = read_versioned(path, KIND, VERSION, (*_stored_fields(1), "checksum"))
        body: Document = {name: document.get(name) for name in _stored_fields(document["version"])}
        if _checksum(body) != document["checksum"]:
            raise InputError(f"{path} was changed after it was written. Restore it from a copy.")
        n = len(body["treatment"])
        for name in _VECTORS:
            body[name] = np.array(body[name], np.int64)
        for name in _MATRICES:
            flat = np.frombuffer(base64.b64decode(body[name]), "<f8")
            body[name] = floats(flat.reshape(n, len(flat) // n))
        return cls(**body, version=document["version"])

    def criterion(self, own: Any = None) -> Any:
        """The rule that accepted the assignment.

        Parameters
        ----------
        own : Criterion, optional
            The same criterion again. One that holds a user's code cannot be stored, so it must be given here.

        Returns
        -------
        Criterion or None
            None if treatment was drawn once.
        """
        described = self.options.criterion
        if own is None or described is None:
            return _rebuild(described)
        return own

    def formed_groups(self) -> Groups:
        """The groups as they stood before treatment was drawn.

        Returns
        -------
        object
            What `Grouping.form` returns.
        """
        return Groups(
            labels=self.groups,
            joined=self.cells,
            merged_strata=self.merged_strata,
            share=Fraction(self.options.treated),
            psi=self.psi,
            strata=self.strata,
            leftover=np.empty(0, np.int64),
            arms=self.options.named_arms(),
            stratum_shares=tuple(map(Fraction, self.options.stratum_shares)),
        )

    def assignment(self) -> Assignment:
        """The assignment as the design made it, ready for an estimator.

        Returns
        -------
        Assignment
            Of every unit.
        """
        return self.formed_groups().assignment(Draw(self.treatment, self.draws), self.h, tuple(self.h_names), ())

    def redraw(self, layout: Layout, own_criterion: Any = None) -> Redraw:
        """A way to draw treatment again by the recorded acceptance rule.

        Parameters
        ----------
        layout : object
            The groups and the number to treat in each, such as `formed_groups().layout(rng)`.
        own_criterion : Criterion, optional
            As for `criterion`.

        Returns
        -------
        callable
            It takes a random generator, and returns an accepted treatment vector.
        """
        criterion = self.criterion(own_criterion)
        if self.version < 3 and type(criterion) is BestOf:
            criterion = BestOfAsRounded(criterion.k)
        return Redraw(candidates_for(self.h, layout), criterion)


def _starts_like_json(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(1) == b"{"


def _stored_fields(version: int) -> list[str]:
    names = [stored.name for stored in fields(Record) if stored.name != "version"]
    return [name for name in names if _SINCE_VERSION.get(name, 1) <= version]


def _checksum(body: Document) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _rebuild(described: Any) -> Any:
    """The inverse of `spec.describe`, for the public classes of `designs` alone."""
    if described == "inf":
        return np.inf
    if not isinstance(described, dict):
        return described
    designs = import_sibling("designs")
    name = described.get("_target_")
    kind = getattr(designs, str(name)) if name in designs.__all__ else None
    if not isinstance(kind, type) or "<data>" in described.values():
        raise InputError("This assignment used a criterion made in Python. Pass the same one as criterion=.")
    return kind(**{key: _rebuild(value) for key, value in described.items() if key != "_target_"})
