"""The commands and their options. The command NAME is carried out by `runners.commands.NAME.main`."""

import argparse
import difflib
import os
import re
from pathlib import Path
from typing import NoReturn

RUN_HELP = """Overrides are Hydra's: key=value changes a key, +key=value adds one, ~key removes one. For example:

  study=efficiency  reps=2000  redraws=64  seed=0  jobs=-1  out=DIR  data=FILE  backend=dask
  grid.n=[300,600]  grid.dim=[5]  +grid.acceptance_rate=[0.01,0.002]
  precision.target=0.02  theory=true  figures=false  dry_run=true
  +design@designs.GSW=gram_schmidt_walk  criterion@designs.SR.criterion=propensity

`simstudy list` shows the config groups, and `--cfg job` every key."""
CHECK_HELP = """Keys: study=quick baseline=FILE update=false seed=S out=DIR junit=FILE markdown=FILE speed=warn|fail|off
gate.KEY=VALUE, and any override of `simstudy run`. Exit 0: passed; 1: failed; 2: could not check."""
CRITERIA = ("mahalanobis", "best-of", "propensity", "linear-propensity", "density", "linear-density", "minimax")
SUITES = "matching, pairs, groups, draws, arms, criteria, table, precision, imputed, own, sweep, reps, assign, startup"


class Parser(argparse.ArgumentParser):
    commands: dict[str, "Parser"]

    def understand(self, words: list[str]) -> argparse.Namespace:
        """argparse would take the -999,-888 of --missing for an option."""
        joined: list[str] = []
        for word in words:
            if joined and joined[-1] == "--missing" and re.match(r"-\d", word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return self.parse_intermixed_args(joined)

    def error(self, message: str) -> NoReturn:
        """With a guess at what was meant, in place of the usage."""
        hint = ""
        mistake = re.search(r"(?:invalid choice: '|unrecognized arguments: )([\w-]+)", message)
        if mistake:
            known = [name for action in self._actions for name in (*action.option_strings, *(action.choices or ()))]
            close = difflib.get_close_matches(mistake[1], known, 1)
            if close:
                hint = f" Did you mean {close[0]!r}?"
        self.exit(2, f"{self.prog}: {message}.{hint} See {self.prog} --help.\n")


def build_parser() -> Parser:
    about = "Simulate, assign and analyze finely stratified rerandomization designs."
    parser = Parser(prog="simstudy", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND")
    parser.commands = commands.choices

    def add(name: str, summary: str) -> Parser:
        layout = argparse.RawDescriptionHelpFormatter
        return commands.add_parser(name, help=summary, description=summary, formatter_class=layout, allow_abbrev=False)

    _run(add("run", "run a study, or resume it"))
    _size(add("size", "find the smallest n with which each method reaches a power or a width"))
    _reproduce(add("reproduce", "make all the paper's tables and figures"))
    _check(add("check", "compare a study with a baseline"))
    _report(add("report", "write a result folder's HTML page"))
    _replay(add("replay", "rerun one replication; by default the first that failed"))
    _config_dir(add("list", "show the studies and components"))
    _new(add("new", "write a small study to start from"))
    _bench(add("bench", "measure speed against plain versions"))
    _assign(add("assign", "assign treatment in a real experiment"))
    _analyze(add("analyze", "estimate effects in a real experiment"))
    _advise(add("advise", "compare designs on baseline or pilot data"))
    _verify(add("verify", "redo an assignment from its input and record"))
    return parser


def _path(text: str) -> Path:
    """A shell leaves the ~ in --out=~/x as it is."""
    return Path(os.path.expanduser(text))


def _config_dir(command: Parser) -> None:
    command.add_argument("--config-dir", "-cd", type=_path, metavar="DIR", help="your own config folder")


def _overrides(command: Parser, explanation: str) -> None:
    command.add_argument("overrides", nargs="*", metavar="key=value", help="settings; see below")
    command.epilog = explanation


def _run(command: Parser) -> None:
    _overrides(command, RUN_HELP)
    _config_dir(command)
    command.add_argument("--multirun", "-m", action="store_true", help="one run for each value of key=a,b")
    command.add_argument("--cfg", "-c", choices=["job"], help="print the config instead of running it")
    command.add_argument("--resolve", action="store_true", help="with --cfg, resolve interpolations")


def _size(command: Parser) -> None:
    _overrides(command, "The settings are those of `simstudy run`. The first n of the grid is where the search starts.")
    _config_dir(command)
    command.add_argument("--power", type=float, help="the share of intervals that should exclude the null, such as 0.8")
    command.add_argument("--width", type=float, help="or else the greatest mean width of the interval")
    command.add_argument("--step", type=int, default=2, help="n is a multiple of this (default: %(default)s)")
    command.add_argument("--most", type=int, default=20_000, help="the largest n to try (default: %(default)s)")
    command.add_argument("--csv", type=_path, metavar="FILE", help="also write the table there")


def _reproduce(command: Parser) -> None:
    _overrides(command, "Keys: data=FILE reps=2000 redraws=R seed=0 jobs=-1 out=outputs/paper")


def _check(command: Parser) -> None:
    _overrides(command, CHECK_HELP)
    _config_dir(command)


def _report(command: Parser) -> None:
    command.add_argument("folder", type=_path, help="the out= of a run")
    command.add_argument("--out", type=_path, help="default: FOLDER/report.html")


def _replay(command: Parser) -> None:
    _config_dir(command)
    command.add_argument("folder", type=_path, help="the out= of a run")
    command.add_argument("labels", nargs="*", metavar="label=value", help="such as rep=17 redraw=3 design=SR n=300")


def _new(command: Parser) -> None:
    command.add_argument("name", help="of the study, and of the folder to make")


def _bench(command: Parser) -> None:
    command.add_argument("suites", nargs="*", help=f"{SUITES}; default: all")
    command.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    command.add_argument("--data", type=_path, help="the Opportunity Knocks file, for the imputed suite")


def _file(command: Parser, recorded: bool = False) -> None:
    """Without the options that an assignment's record holds, if they are `recorded`."""
    command.add_argument("file", type=_path, help="CSV, TSV, Excel, Stata, SPSS or Parquet; it may be compressed")
    option = command.add_argument_group("reading the file").add_argument
    option("--encoding", help="such as cp1251; needed only where it cannot be told")
    option("--decimal", choices=[".", ","], metavar="MARK", help=". or , if it cannot be told")
    option("--sheet", help="the sheet of a workbook")
    option("--header-rows", type=int, metavar="N", help="how many rows the header has, if it cannot be told")
    if recorded:
        command.set_defaults(dates=None)
        return
    option("--dates", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year, if it cannot be told")
    option("--categorical", metavar="A,B", help="columns whose numbers are categories")
    codes = "codes for no answer: -999,-888 in every column, or age=99 in one; may be repeated"
    option("--missing", action="append", metavar="CODES", help=codes)
    rows = "use only these rows: visit=2, arm=A,B or site!=pilot; may be repeated"
    option("--where", action="append", metavar="COL=VALUE", help=rows)


def _arms(command: Parser) -> None:
    named = "named arms and their counts in a group, control first: control:2,cash:1,training:1"
    command.add_argument("--arms", metavar="A:N,B:N", help=named)
    command.add_argument("--factors", metavar="A,B", help="treatments of which every combination is an arm")


def _assign(command: Parser) -> None:
    _file(command)
    option = command.add_argument
    option("--id", metavar="COL", help="unit IDs; with them, row order does not matter")
    option("--match-on", metavar="A,B", help="covariates to form groups on")
    option("--weights", metavar="2,1", help="a matching weight for each")
    distances = "euclidean (the default), mahalanobis, rank, or a file with a row and a column for each ID"
    option("--distance", metavar="NAME|FILE", help=distances)
    option("--caliper", metavar="WIDTH", help="greatest distance in a group, or difference: 0.5 or age=5,pay=90")
    option("--together", action="append", metavar="ID,ID", help="units that must share a group; may be repeated")
    option("--apart", action="append", metavar="ID,ID", help="units of which no two may share a group; may be repeated")
    option("--effort", type=int, metavar="N", help="in the search for groups of three or more, 0 to 100; default: 1")
    option("--balance", metavar="C,D", help="covariates to rerandomize on")
    option("--strata", metavar="E,F", help="coarse strata to match within")
    option("--cluster", metavar="A,B", help="assign whole clusters, named by one column or several")
    shares = "the share to treat; default: 1/2. By stratum: north=1/2,south=1/3, or a column"
    option("--treated", default="1/2", metavar="SHARE", help=shares)
    option("--n-treated", metavar="N", help="the number to treat. By stratum: north=10,south=5, or a column")
    _arms(command)
    option("--group-size", type=int, metavar="K", help="default: the share's denominator, up to 10")
    option("--criterion", choices=CRITERIA, default="mahalanobis", metavar="NAME", help=", ".join(CRITERIA))
    option("--accept", metavar="RATE", help="acceptance rate; default: 1/500, or more in a small trial")
    option("--threshold", type=float, help="the largest imbalance to accept, in place of --accept")
    option("--splines", type=int, metavar="N", help="B-splines for each covariate, for propensity")
    beliefs = 'for minimax: {"low": [..], "high": [..]} or {"centre": [..], "radius": r}'
    option("--beliefs", metavar="JSON", help=beliefs)
    option("--seed", type=int, help="default: a fresh one, which is recorded")
    option("--out", type=_path, required=True, help="a .csv, .tsv, .xlsx, .dta or .parquet file")
    option("--force", action="store_true", help="replace an existing assignment")


def _analyze(command: Parser) -> None:
    _file(command)
    option = command.add_argument
    option("--outcome", required=True, metavar="COL", help="measured after treatment")
    option("--design", type=_path, metavar="OUT.json", help="the record that assign wrote")
    option("--treatment", metavar="COL", help="for an experiment assigned elsewhere")
    option("--factors", metavar="A,B", help="or the binary columns of its factorial design")
    option("--control", metavar="LEVEL", help="its control arm, if the name does not say")
    option("--group", metavar="COL", help="its strata or matched groups")
    option("--match-on", metavar="A,B", help="what its groups were matched on")
    option("--cluster", metavar="A,B", help="its clusters")
    option("--adjust", metavar="A,B", help="covariates to adjust for, besides those that --design records")
    option("--takeup", metavar="COL", help="treatment received, for the effect on those who comply (LATE)")
    option("--heterogeneity", "--by", metavar="A,B", help="covariates that the effect may vary with")
    contrast = (
        "with several arms, another term: cash-training, or any=cash:1/2,training:1/2,control:-1; may be repeated"
    )
    option("--contrast", action="append", metavar="TERM", help=contrast)
    option("--weight-by", metavar="rows|COL", help="rows: the average person, with clusters; COL: sampling weights")
    option("--level", type=float, default=0.95, help="of the intervals; default: 0.95")
    option("--large-sample", action="store_true", help="the paper's estimator and intervals")
    test = "add a randomization test and interval; default: 999 draws"
    option("--test", type=int, nargs="?", const=999, default=0, metavar="DRAWS", help=test)
    option("--seed", type=int, default=0, help="for the test's draws")
    option("--json", action="store_true", help="print only JSON")


def _advise(command: Parser) -> None:
    _file(command)
    option = command.add_argument
    option("--outcome", required=True, metavar="COL", help="a baseline outcome, standing in for the real one")
    option("--covariates", required=True, metavar="A,B", help="candidates, all measured before that outcome")
    option("--treated", default="1/2", metavar="SHARE", help="the share to treat; default: 1/2")
    _arms(command)
    option("--accept", metavar="RATE", help="acceptance rate; default: as for assign")
    option("--cluster", metavar="A,B", help="whole clusters will be assigned; --n then counts them")
    option("--n", type=int, help="the planned sample size; default: the file's")
    option("--effect", type=float, help="for power; default: 0.2 standard deviations")
    option("--reps", type=int, default=600, help="simulated experiments for each design; default: 600")
    option("--seed", type=int, default=0, help="for the simulation")


def _verify(command: Parser) -> None:
    _file(command, recorded=True)
    command.add_argument("--design", type=_path, required=True, metavar="OUT.json", help="the record that assign wrote")
