"""The command advise."""

import shlex
from argparse import Namespace

from runners.field.advice import Advice, advise
from runners.files.reader import read_table
from runners.output import console, trials


def main(args: Namespace) -> int:
    advice = advise(
        read_table(args.file, args.encoding, args.decimal, args.sheet),
        args.outcome,
        args.covariates,
        treated=args.treated,
        accept=args.accept,
        n=args.n,
        effect=args.effect,
        reps=args.reps,
        seed=args.seed,
        categorical=args.categorical,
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
        "--treated": args.treated,
        "--accept": args.accept if advice.balance else None,
        "--categorical": args.categorical,
        "--cluster": args.cluster,
        "--encoding": args.encoding,
        "--decimal": args.decimal,
        "--sheet": args.sheet,
        "--out": "assigned.csv",
    }
    words = ["simstudy", "assign", str(args.file)]
    for option, value in options.items():
        if value:
            words += [option, value]
    return shlex.join(words)
