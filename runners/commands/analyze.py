"""The command analyze."""

from argparse import Namespace

from runners.api.analyzing import analyze
from runners.commands._file import table_of
from runners.files.documents import to_json
from runners.output import console, trials


def main(args: Namespace) -> int:
    analysis = analyze(
        table_of(args),
        args.outcome,
        design=args.design,
        treatment=args.treatment,
        group=args.group,
        match_on=args.match_on,
        cluster=args.cluster,
        adjust=args.adjust,
        takeup=args.takeup,
        heterogeneity=args.heterogeneity,
        weight_by=args.weight_by,
        level=args.level,
        large_sample=args.large_sample,
        test=args.test,
        seed=args.seed,
        categorical=args.categorical,
        control=args.control,
        missing=args.missing,
        where=args.where,
        factors=args.factors,
        contrasts=args.contrast,
    )
    console.print_notes(analysis.notes)
    if args.json:
        print(to_json({"estimates": analysis.estimates.to_dict("records")}))
    else:
        console.print_table(trials.estimates_table(analysis.estimates, args.outcome, args.level, args.test))
    return 0
