"""The commands assign, analyze, advise and verify."""

import json
import math
import shlex
from argparse import Namespace
from typing import Any

import pandas as pd

import designs
from runners import console
from runners.field import advice, analysis, assigning, verification, writer
from runners.field.reader import read_table
from runners.files import to_json
from runners.output.formats import with_error
from runners.sweep.spec import Spec, build
from simstudy.errors import InputError, proportion
from simstudy.frames import name_list

WHICH_INTERVAL = (
    "Report the adjusted estimate. Use the finite interval for the effect on these units, and the\n"
    "superpopulation interval if they are a random sample of a population that you want to speak for."
)


def _read(args: Namespace) -> pd.DataFrame:
    return read_table(args.file, args.encoding, args.decimal, args.sheet)


def _pick(args: Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names.split()}


def _notices(notes: list[str]) -> None:
    for note in notes:
        console.notice(note if note.startswith("Warning: ") else f"Note: {note}")


def _criterion(args: Namespace) -> Any:
    name = args.criterion.title().replace("-", "")
    settings = {"acceptance_rate": args.accept, "threshold": args.threshold, "splines": args.splines}
    settings = {key: value for key, value in settings.items() if value is not None}
    if (name == "Minimax") != (args.beliefs is not None):
        raise InputError("--criterion minimax and --beliefs go together.")
    if name == "Minimax":
        try:
            beliefs = dict(json.loads(args.beliefs))
        except (ValueError, TypeError):
            raise InputError('--beliefs must be JSON, such as {"low": [0, 0], "high": [1, 2]}.') from None
        settings["beliefs"] = Spec(designs.Rectangle if "low" in beliefs else designs.Ball, beliefs)
    if name == "Mahalanobis" and args.threshold is None:
        name = "Calibrated"
    if name == "BestOf":
        settings["k"] = round(1 / proportion("--accept", settings.pop("acceptance_rate", "1/500")))
    return build(Spec(getattr(designs, name), settings)) if settings or name != "Calibrated" else None


def assign(args: Namespace) -> int:
    if args.file.resolve() in [path.resolve() for path in writer.targets(args.out, force=True)]:
        raise InputError("--out would replace the input file. Choose another name.")
    writer.targets(args.out, args.force)
    try:
        weights = [float(weight) for weight in name_list(args.weights)] or None
    except ValueError:
        raise InputError(f"--weights must be numbers, such as 2,1; got {args.weights!r}.") from None
    settings = _pick(args, "id match_on balance treated seed strata cluster group_size categorical")
    assigned = assigning.assign(_read(args), weights=weights, criterion=_criterion(args), **settings)
    paths, record = assigned.save(args.out, args.force), assigned.record
    _notices(record.notes)
    print(
        f"Treated {record.treatment.sum():,} of {len(record.treatment):,} {'clusters' if args.cluster else 'units'} in "
        f"{record.groups.max() + 1:,} group(s), after {record.draws:,} draw(s), with seed {record.seed}."
    )
    if record.acceptance is not None:
        rate, mcse = record.acceptance["rate"], record.acceptance["rate_mcse"]
        share = f"{with_error(rate, mcse, None)}, with its Monte Carlo error" if mcse else f"{rate:.3g}"
        print(f"Acceptance rate: {share}.")
    if record.matching is not None:
        cost, bound = record.matching["cost"], record.matching["lower_bound"]
        proof = (
            "proved optimal" if bound >= cost * (1 - 1e-9) else f"at most {1 - bound / cost:.0%} of it could be saved"
        )
        print(f"Match cost: {cost:.4g} for each unit; {proof}.")
    rows = [
        [name, role, *(f"{x:.4g}" for x in means), f"{gap:+.3f}"]
        for name, role, *means, gap in assigned.balance.to_numpy()
    ]
    if rows:
        console.print_table(["covariate", "role", "treated", "control", "difference in SDs"], rows, 2)
    print("Wrote " + ", ".join(map(str, paths)))
    return 0


def analyze(args: Namespace) -> int:
    options = (
        "design treatment group match_on cluster adjust takeup heterogeneity weight_by level large_sample test seed "
        "categorical"
    )
    result = analysis.analyze(_read(args), args.outcome, **_pick(args, options))
    _notices(result.notes)
    estimates = result.estimates.to_dict("records")
    if args.json:
        print(to_json({"estimates": estimates}))
        return 0
    rows = []
    for row in estimates:
        for name, column, prefix in (("unadjusted", "unadjusted", "unadjusted_"), ("adjusted", "estimate", "")):
            cells = [row["term"], name, f"{row[column]:.4g}"]
            for target in ("finite", "super"):
                error, low, high = (row[f"{prefix}{part}_{target}"] for part in ("se", "low", "high"))
                cells += ["n/a", "n/a"] if math.isnan(error) else [f"{error:.3g}", f"[{low:.4g}, {high:.4g}]"]
            rows.append(cells)
    level = f"{100 * args.level:g}%"
    header = ["term", "estimator", "estimate", "SE", f"finite {level}", "SE", f"superpopulation {level}"]
    console.print_table(header, rows, 2, f"Effect on {args.outcome}, from {estimates[0]['n']:,} units of randomization")
    if args.test:
        p = with_error(estimates[-1]["p_value"], estimates[-1]["p_value_mcse"], None)
        print(f"Randomization test of no effect, {args.test:,} redraws: p = {p}, with its Monte Carlo error.")
        for row in estimates:
            if not math.isnan(row["low_randomization"]):
                ends = f"[{row['low_randomization']:.4g}, {row['high_randomization']:.4g}]"
                print(f"{level} randomization interval for the {row['term']}, if the effect is constant: {ends}")
    print(WHICH_INTERVAL)
    return 0


def advise(args: Namespace) -> int:
    found = advice.advise(
        _read(args), **_pick(args, "outcome covariates treated accept n effect reps seed categorical cluster")
    )
    _notices(found.notes)
    rows = [
        [
            row.design,
            row.match_on if len(row.match_on) < 45 else row.match_on[:42] + "...",
            with_error(row.width, row.width_mcse, None),
            with_error(row.power, row.power_mcse),
            f"{row.sample_saved:.1%} ({row.sample_saved_mcse:.1%})",
        ]
        for row in found.table.itertuples()
    ]
    size = f"{found.n:,} clusters" if args.cluster else f"n = {found.n:,}"
    title = f"At {size}, for an effect of {found.effect:.3g} (Monte Carlo errors in parentheses)"
    console.print_table(["design", "match on", "95% width", "power", "sample saved"], rows, 2, title)
    options = {"--match-on": ",".join(found.match_on), "--balance": ",".join(found.balance), "--treated": args.treated}
    options |= {"--accept": args.accept if found.balance else None, "--categorical": args.categorical}
    options |= {f"--{name}": value for name, value in _pick(args, "cluster encoding decimal sheet").items()}
    words = [word for option, value in options.items() if value for word in (option, value)]
    print("Recommended:\n  " + shlex.join(["simstudy", "assign", str(args.file), *words, "--out", "assigned.csv"]))
    print("Add --id with your ID column, so that the order of the rows does not matter later.")
    print(f"If {args.outcome} is known for every unit before treatment, match on it too: it usually predicts best.")
    return 0


def verify(args: Namespace) -> int:
    problems = verification.verify(_read(args), args.design)
    print(
        "\n".join(problems)
        or "Verified: these data, with the recorded groups and seed, give exactly the recorded assignment."
    )
    return int(bool(problems))
