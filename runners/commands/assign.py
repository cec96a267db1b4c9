"""The command assign."""

import json
from argparse import Namespace

import numpy as np
import pandas as pd

from designs.criteria.base import Criterion
from designs.criteria.calibrated import Calibrated
from designs.criteria.minimax import Ball, Rectangle
from designs.matching.distances import NAMES
from runners.api.assigning import assign
from runners.commands._file import table_of
from runners.components.spec import Spec, build
from runners.files.reader import read_table
from runners.files.safely import user_path
from runners.output import console, trials
from runners.output.assignment_files import files_for
from simstudy import values
from simstudy.errors import InputError, proportion
from simstudy.frames import name_list
from simstudy.siblings import import_sibling


def main(args: Namespace) -> int:
    if args.file.resolve() in [path.resolve() for path in files_for(args.out, force=True)]:
        raise InputError("--out would replace the input file. Choose another name.")
    files_for(args.out, args.force)  # Refuse now, and not after the work.
    weights = _weights(args.weights)
    assigned = assign(
        table_of(args),
        id=args.id,
        match_on=args.match_on,
        balance=args.balance,
        treated=args.treated,
        seed=args.seed,
        strata=args.strata,
        cluster=args.cluster,
        weights=weights,
        group_size=args.group_size,
        criterion=_criterion(args),
        categorical=args.categorical,
        missing=args.missing,
        where=args.where,
        distance=_distance(args),
        caliper=_caliper(args.caliper),
        together=args.together,
        apart=args.apart,
        effort=args.effort,
        arms=args.arms,
        factors=args.factors,
        n_treated=args.n_treated,
    )
    paths = assigned.save(args.out, args.force)
    console.print_notes(assigned.record.notes)
    print("\n".join(trials.assignment_summary(assigned.record)))
    if not assigned.balance.empty:
        console.print_table(trials.balance_table(assigned.balance))
    print("Wrote " + ", ".join(map(str, paths)))
    return 0


def _weights(text: str | None) -> list[float] | None:
    try:
        return [float(weight) for weight in name_list(text)] or None
    except ValueError:
        raise InputError(f"--weights must be numbers, such as 2,1; got {text!r}.") from None


def _distance(args: Namespace) -> str | pd.DataFrame | None:
    """A name, or the matrix in a file whose first column and header hold the IDs."""
    if args.distance is None or args.distance in NAMES:
        return args.distance
    if not user_path(args.distance).is_file():
        raise InputError(f"--distance must be one of {', '.join(NAMES)}, or a file; got {args.distance!r}.")
    table = read_table(args.distance, args.encoding, args.decimal, header_rows=1)
    columns = []
    for _, column in table.iloc[:, 1:].items():
        is_forbidden = np.isin(values.labels(column), ("inf", "infinity"))
        found = values.numbers(column.mask(is_forbidden), table.attrs["decimal"])
        if found is None:
            raise InputError(f"Column {column.name!r} of {args.distance} must hold numbers, or inf.")
        columns.append(np.where(is_forbidden, np.inf, found))
    return pd.DataFrame(columns, index=table.columns[1:], columns=table.iloc[:, 0]).T


def _caliper(text: str | None) -> float | dict[str, float] | None:
    if text is None:
        return None
    try:
        if "=" not in text:
            return float(text)
        return {name: float(width) for name, width in (part.rsplit("=", 1) for part in name_list(text))}
    except ValueError:
        raise InputError(f"--caliper must be a number, or like age=5,pay=90; got {text!r}.") from None


def _criterion(args: Namespace) -> Criterion | None:
    """None if no option asks for anything but the default."""
    options = {"acceptance_rate": args.accept, "threshold": args.threshold, "splines": args.splines}
    settings = {name: value for name, value in options.items() if value is not None}
    if (args.criterion == "minimax") != (args.beliefs is not None):
        raise InputError("--criterion minimax and --beliefs go together.")
    if args.criterion == "mahalanobis" and args.threshold is None:
        return build(Spec(Calibrated, settings)) if settings else None
    if args.criterion == "minimax":
        settings["beliefs"] = _beliefs(args.beliefs)
    if args.criterion == "best-of":
        settings["k"] = round(1 / proportion("--accept", settings.pop("acceptance_rate", "1/500")))
    class_name = args.criterion.title().replace("-", "")
    return build(Spec(getattr(import_sibling("designs"), class_name), settings))


def _beliefs(text: str) -> Spec:
    try:
        settings = dict(json.loads(text))
    except (ValueError, TypeError):
        raise InputError('--beliefs must be JSON, such as {"low": [0, 0], "high": [1, 2]}.') from None
    return Spec(Rectangle if "low" in settings else Ball, settings)
