"""The `simstudy` command. It imports nothing heavy until the arguments have been understood."""

import argparse
import difflib
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from runners import process

RUN_HELP = """Overrides are Hydra's: key=value changes a key, +key=value adds one, ~key removes one.

  study=efficiency  reps=2000  seed=0  jobs=-1  out=DIR  data=FILE  backend=dask
  grid.n=[300,600]  grid.dim=[5]  +grid.acceptance_rate=[0.01,0.002]
  precision.target=0.02  theory=true  figures=false  dry_run=true
  +design@designs.GSW=gram_schmidt_walk  criterion@designs.SR.criterion=propensity

`simstudy list` shows the config groups, and `--cfg job` every key."""
CHECK_HELP = """Keys: study=quick baseline=FILE update=false seed=S out=DIR junit=FILE markdown=FILE speed=warn|fail|off
gate.KEY=VALUE, and any override of `simstudy run`. Exit 0: passed; 1: failed; 2: could not check."""
CRITERIA = "mahalanobis best-of propensity linear-propensity density linear-density minimax"


class Parser(argparse.ArgumentParser):
    commands: dict[str, "Parser"]

    def error(self, message: str) -> NoReturn:
        found = re.search(r"(?:invalid choice: '|unrecognized arguments: )([\w-]+)", message)
        known = [name for action in self._actions for name in (*action.option_strings, *(action.choices or ()))]
        close = difflib.get_close_matches(found[1], known, 1) if found else []
        hint = f" Did you mean {close[0]!r}?" if close else ""
        self.exit(2, f"{self.prog}: {message}.{hint} See {self.prog} --help.\n")


def _add_study_commands(add: Any) -> None:
    def with_config(*details: Any, **more: Any) -> Parser:
        command = add(*details, **more)
        command.add_argument("--config-dir", "-cd", type=Path, metavar="DIR", help="your own config folder")
        return command

    run = with_config("run", "sweep.commands:run", "run a study, or resume it", epilog=RUN_HELP)
    run.add_argument("--multirun", "-m", action="store_true", help="one run for each value of key=a,b")
    run.add_argument("--cfg", "-c", choices=["job"], help="print the config instead of running it")
    run.add_argument("--resolve", action="store_true", help="with --cfg, resolve interpolations")
    reproduce = add(
        "reproduce",
        "output.reproduce:command",
        "make all the paper's tables and figures",
        epilog="Keys: data reps seed jobs out",
    )
    check = with_config("check", "gate.command:check", "compare a study with a baseline", epilog=CHECK_HELP)
    for command in (run, reproduce, check):
        command.add_argument("overrides", nargs="*", metavar="key=value")
    report = add("report", "sweep.commands:report", "write a result folder's HTML page")
    report.add_argument("folder", type=Path)
    report.add_argument("--out", type=Path, help="default: FOLDER/report.html")
    replay = with_config("replay", "sweep.commands:replay", "rerun one replication; by default the first that failed")
    replay.add_argument("folder", type=Path)
    replay.add_argument("labels", nargs="*", metavar="label=value", help="such as rep=17 design=SR n=300")
    with_config("list", "config.commands:list_choices", "show the studies and components")
    add("new", "config.commands:new", "write a small study to start from").add_argument("name")
    bench = add("bench", "bench.command:bench", "measure speed against plain versions")
    bench.add_argument(
        "suites", nargs="*", help="matching draws criteria table imputed sweep reps assign startup; default: all"
    )
    bench.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    bench.add_argument("--data", type=Path, help="the Opportunity Knocks file, for the imputed suite")


def _add_field_commands(add: Any) -> None:
    def with_file(*details: Any) -> Any:
        command = add(*details)
        command.add_argument("file", type=Path, help="CSV, TSV, Excel, Stata or Parquet")
        group = command.add_argument_group("reading the file")
        group.add_argument("--encoding", help="such as cp1251; needed only where it cannot be told")
        group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or , if it cannot be told")
        group.add_argument("--sheet", help="the sheet of a workbook")
        if details[0] != "verify":
            group.add_argument("--categorical", metavar="A,B", help="columns whose numbers are categories")
        return command.add_argument

    option = with_file("assign", "field.commands:assign", "assign treatment in a real experiment")
    option("--id", metavar="COL", help="unit IDs; with them, row order does not matter")
    option("--match-on", metavar="A,B", help="covariates to form groups on")
    option("--weights", metavar="2,1", help="a matching weight for each")
    option("--balance", metavar="C,D", help="covariates to rerandomize on")
    option("--strata", metavar="E,F", help="coarse strata to match within")
    option("--cluster", metavar="COL", help="assign whole clusters")
    option("--treated", default="1/2", metavar="SHARE", help="default: 1/2")
    option("--group-size", type=int, metavar="K", help="default: the share's denominator, up to 10")
    option(
        "--criterion", choices=CRITERIA.split(), default="mahalanobis", metavar="NAME", help=CRITERIA.replace(" ", ", ")
    )
    option("--accept", metavar="RATE", help="acceptance rate; default: 1/500, or more in a small trial")
    option("--threshold", type=float, help="epsilon, in place of --accept")
    option("--splines", type=int, metavar="N", help="B-splines for each covariate, for propensity")
    option(
        "--beliefs", metavar="JSON", help='for minimax: {"low": [..], "high": [..]} or {"centre": [..], "radius": r}'
    )
    option("--seed", type=int, help="default: a fresh one, which is recorded")
    option("--out", type=Path, required=True, help="a .csv, .tsv, .xlsx or .parquet file")
    option("--force", action="store_true", help="replace an existing assignment")

    option = with_file("analyze", "field.commands:analyze", "estimate effects in a real experiment")
    option("--outcome", required=True, metavar="COL")
    option("--design", type=Path, metavar="OUT.json", help="the record that assign wrote")
    option("--treatment", metavar="COL", help="for an experiment assigned elsewhere")
    option("--group", metavar="COL", help="its strata or matched groups")
    option("--match-on", metavar="A,B", help="what its groups were matched on")
    option("--cluster", metavar="COL", help="its clusters")
    option("--adjust", metavar="A,B", help="default with --design: the balance covariates")
    option("--takeup", metavar="COL", help="treatment received, for the LATE")
    option("--heterogeneity", "--by", metavar="A,B", help="covariates for the CATE or CLATE")
    option("--weight-by", metavar="rows|COL", help="rows: the average person, with clusters; COL: sampling weights")
    option("--level", type=float, default=0.95, help="default: 0.95")
    option("--large-sample", action="store_true", help="the paper's estimator and intervals")
    option(
        "--test",
        type=int,
        nargs="?",
        const=999,
        default=0,
        metavar="DRAWS",
        help="add a randomization test and interval",
    )
    option("--seed", type=int, default=0, help="for the test's draws")
    option("--json", action="store_true", help="print only JSON")

    option = with_file("advise", "field.commands:advise", "compare designs on baseline or pilot data")
    option("--outcome", required=True, metavar="COL", help="a baseline outcome, standing in for the real one")
    option("--covariates", required=True, metavar="A,B", help="candidates, all measured before that outcome")
    option("--treated", default="1/2", metavar="SHARE")
    option("--accept", metavar="RATE", help="default: as for assign")
    option("--cluster", metavar="COL", help="whole clusters will be assigned; --n then counts them")
    option("--n", type=int, help="the planned sample size; default: the file's")
    option("--effect", type=float, help="for power; default: 0.2 standard deviations")
    option("--reps", type=int, default=600)
    option("--seed", type=int, default=0)

    option = with_file("verify", "field.commands:verify", "redo an assignment from its input and record")
    option("--design", type=Path, required=True, metavar="OUT.json")


def build_parser() -> Parser:
    about = "Simulate, assign and analyze finely stratified rerandomization designs."
    parser = Parser(prog="simstudy", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND")
    parser.commands = commands.choices

    def add(name: str, handler: str, summary: str, **more: Any) -> Parser:
        layout = argparse.RawDescriptionHelpFormatter
        command = commands.add_parser(
            name, help=summary, description=summary, formatter_class=layout, allow_abbrev=False, **more
        )
        command.set_defaults(handler=handler)
        return command

    _add_study_commands(add)
    _add_field_commands(add)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words, parser = list(sys.argv[1:] if argv is None else argv), build_parser()
    if not words or words[0] not in parser.commands:
        if not parser.parse_args(words).version:
            parser.print_help(sys.stderr)
            return 2
        print("simstudy", import_module("importlib.metadata").version("simstudy"))
        return 0
    args = parser.commands[words[0]].parse_intermixed_args(words[1:])
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(args)
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is saved; rerun the same command to resume.", file=sys.stderr)
        return 130


def _dispatch(args: argparse.Namespace) -> int:
    process.tune()
    from runners.console import announce_compilation
    from simstudy.errors import SimstudyError

    announce_compilation()
    module, function = args.handler.split(":")
    try:
        return getattr(import_module(f"runners.{module}"), function)(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SimstudyError, OSError) as error:
        print(f"simstudy: {error}", file=sys.stderr)
        return 2
