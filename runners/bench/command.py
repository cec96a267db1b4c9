"""The command bench."""

from argparse import Namespace
from importlib.util import find_spec

from runners import console
from runners.bench.timing import Options, Row
from runners.sweep.worker import one_thread
from simstudy.errors import InputError, check_choice


def bench(args: Namespace) -> int:
    if find_spec("rustworkx") is None:
        raise InputError('The benchmarks need their peer, rustworkx. In the checkout: pip install ".[bench]"')
    from runners.bench import kernels, processes, studies

    every = [kernels.matching, kernels.draws, kernels.criteria, studies.table, studies.imputed, studies.sweep]
    every += [processes.reps, processes.assign, processes.startup]
    suites = {suite.__name__: suite for suite in every}
    for name in args.suites:
        check_choice("suite", name, suites)
    rows: list[Row] = []
    for name in args.suites or suites:
        console.notice(f"Measuring {name}...")
        with one_thread():
            rows += suites[name](Options(args.quick, args.data))
    cells = [
        [*row[:3], f"{row.ratio:.3g}" if row.ratio < 100 else f"{row.ratio:.0f}", _goal(row, args.quick)]
        for row in rows
    ]
    console.print_table(["work", "simstudy", "against", "ratio", "target"], cells, 3)
    return 0


def _goal(row: Row, quick: bool) -> str:
    if row.target is None or quick:
        return ""
    met = row.ratio <= row.target if row.at_most else row.ratio >= row.target
    return f"{'at most' if row.at_most else 'at least'} {row.target:g}: {'met' if met else 'MISSED'}"
