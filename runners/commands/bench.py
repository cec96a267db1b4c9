"""The command bench."""

from argparse import Namespace
from importlib.util import find_spec

from runners.bench.timing import Options, Row
from runners.output import console
from runners.output.formats import Display
from runners.threads import one_thread
from simstudy.errors import InputError, check_choice


def main(args: Namespace) -> int:
    if find_spec("rustworkx") is None:
        raise InputError('The benchmarks need their peer, rustworkx. In the checkout: pip install ".[bench]"')
    from runners.bench import kernels, matching, own_study, processes, studies

    suites = {
        "matching": matching.small_pairs,
        "pairs": matching.large_pairs,
        "groups": matching.groups,
        "draws": kernels.draws,
        "arms": kernels.arms,
        "criteria": kernels.criteria,
        "table": studies.table,
        "precision": studies.precision,
        "imputed": studies.imputed,
        "own": own_study.own,
        "sweep": studies.sweep,
        "reps": processes.reps,
        "assign": processes.assign,
        "startup": processes.startup,
    }
    for name in args.suites:
        check_choice("suite", name, suites)
    rows: list[Row] = []
    for name in args.suites or suites:
        console.notice(f"Measuring {name}...")
        with one_thread():
            rows += suites[name](Options(args.quick, args.data))
    cells = [[row.work, row.ours, row.peer, _ratio(row), "" if args.quick else _goal(row)] for row in rows]
    console.print_table(Display("", ["work", "simstudy", "against", "ratio", "target"], cells, label_columns=3))
    return 0


def _ratio(row: Row) -> str:
    return f"{row.ratio:.3g}" if row.ratio < 100 else f"{row.ratio:.0f}"


def _goal(row: Row) -> str:
    if row.target is None:
        return ""
    if row.at_most:
        goal = f"at most {row.target:g}"
        met = row.ratio <= row.target
    else:
        goal = f"at least {row.target:g}"
        met = row.ratio >= row.target
    return f"{goal}: met" if met else f"{goal}: MISSED"
