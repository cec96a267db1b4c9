"""The command size."""

from argparse import Namespace

from runners.api.sizing import search
from runners.config.compose import compose, resolved
from runners.config.overrides import quote_paths
from runners.config.study import request_from
from runners.files.writer import write_csv
from runners.output import console
from runners.output.sizes import sizes_table
from simstudy.errors import InputError
from simstudy.size_search import Goal, Ladder


def main(args: Namespace) -> int:
    """Exit 1 if no method has an answer."""
    if args.csv is not None and args.csv.exists():
        raise InputError(f"{args.csv} exists already. Choose another name for --csv.")
    request = request_from(resolved(compose(quote_paths(args.overrides), args.config_dir)), args.config_dir)
    goal = Goal.of(args.power, args.width, request.study.level)
    table = search(request, goal, Ladder(args.step, args.most), console.notices(shown=True))
    console.print_table(sizes_table(table, request.study.name, goal, request.study.table.target))
    if args.csv is not None:
        write_csv(args.csv, table)
    return int(table["n"].isna().all())
