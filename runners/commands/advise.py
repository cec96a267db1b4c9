"""The command advise."""

import shlex
from argparse import Namespace

from runners.commands._file import table_of
from runners.field.advice import Advice, advise
from runners.output import console, trials


def main(args: Namespace) -> int:
    advice = advise(
        table_of(args),
        args.outcome,
        args.covariates,
        treated=args.treated,
        accept=args.accept,
        n=args.n,
        effect=args.effect,
        reps=args.reps,
        seed=args.seed,
        categorical=args.categorical,
        missing=args.missing,
        where=args.where,
        arms=args.arms,
        factors=args.factors,
        cluster=args.cluster,
    )
    console.print_notes(advice.notes)
    console.print_table(trials.advice_table(advice.table, advice.n, advice.effect, clustered=bool(args.cluster)))
    print(f"Recommended:\n  {_assign_command(args, advice)}")
    print("Add --id with your ID column, so that the order of the rows does not matter later.")
    print(f"If {args.outcome} is known for every unit before treatment, match on it too: it usually predicts best.")
    return 0


def _assign_command(args: Namespace, advice: Advice) -> str:
    options = {
        "--match-on": ",".join(advice.match_on),
        "--balance": ",".join(advice.balance),
        "--treated": None if args.arms or args.factors else args.treated,
        "--arms": args.arms,
        "--factors": args.factors,
        "--accept": args.accept if advice.balance else None,
        "--categorical": args.categorical,
        "--cluster": args.cluster,
        "--encoding": args.encoding,
        "--decimal": args.decimal,
        "--sheet": args.sheet,
        "--header-rows": args.header_rows,
        "--dates": args.dates,
    }
    words = ["simstudy", "assign", str(args.file)]
    for option, value in options.items():
        if value:
            words += [option, str(value)]
    words += [f"--missing={codes}" for codes in args.missing or []]
    words += [f"--where={condition}" for condition in args.where or []]
    return shlex.join(
        [*words, "--out", "assigned.dta" if args.file.suffix.lower() in (".dta", ".sav") else "assigned.csv"]
    )
