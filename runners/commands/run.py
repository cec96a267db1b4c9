"""The command run."""

from argparse import Namespace
from pathlib import Path

from omegaconf import OmegaConf

from runners.config import overrides
from runners.config.compose import compose, resolved
from runners.config.study import request_from
from runners.files.documents import Document
from runners.files.safely import user_path, write_text
from runners.installation import versions
from runners.output import console
from runners.output.folder import write_outputs
from runners.output.performance import commonest_warning, performance_table
from runners.output.tables import main_table, told_apart
from runners.output.wording import Verbatim
from runners.results.store import Store
from runners.results.study import StudyResults
from runners.sweep.engine import Sweep, wanted_reps
from simstudy.errors import InputError


def main(args: Namespace) -> int:
    """Exit 1 if every replication of a run failed."""
    words = overrides.quote_paths(args.overrides, commas_sweep=args.multirun)
    runs = overrides.multirun(words) if args.multirun else [overrides.Run(words)]
    composed = [compose(run.overrides, args.config_dir) for run in runs]  # A mistake in any stops them all.
    status = 0
    for run, unresolved in zip(runs, composed, strict=True):
        if args.cfg:
            print(OmegaConf.to_yaml(resolved(unresolved) if args.resolve else unresolved), end="")
            continue
        config = resolved(unresolved)
        if not config["out"]:
            raise InputError("out must name a folder.")
        config["out"] = str(user_path(str(config["out"])) / run.subfolder)
        if config["dry_run"]:
            _print_cost(config, args.config_dir)
            continue
        result = run_config(config, args.config_dir)
        _print_results(result)
        print(f"Results are in {config['out']}")
        if (result.summary["failures"] == result.summary["reps"] * result.manifest.redraws).all():
            status = 1
    return status


def _print_results(result: StudyResults) -> None:
    wording = Verbatim(result.manifest)
    if result.layout.show == "absolute":
        console.print_table(performance_table(result, wording))
        return
    table = main_table(result, wording)
    console.print_table(table._replace(header=[name.replace("_", "\n", 1) for name in table.header]))
    if told_apart(result):
        print(told_apart(result), "See design_differences.md.")
    if not result.warnings.empty:
        print(commonest_warning(result))


def run_config(config: Document, config_dir: Path | None) -> StudyResults:
    """Run a resolved config, and write its tables and figures."""
    sweep = _sweep(config, config_dir)
    store = sweep.store
    with store.locked():
        with console.progress(sweep.request.study.name, shown=True) as show:
            result = StudyResults(sweep.run(show), store)
        write_text(store.folder / "config.yaml", OmegaConf.to_yaml({**config, "versions": versions()}))
        write_outputs(result, store.folder, config["figures"])
    total = sum(wanted_reps(result.cells).values())
    computed = sweep.scheduler.computed
    ending = "; the rest were stored." if computed < total else "."
    console.notice(f"Computed {computed:,} of {total:,} cell replications{ending}")
    if not result.failures.empty:
        console.notice(f"The commonest failure is {result.failures['error'].mode()[0]}")
    return result


def _sweep(config: Document, config_dir: Path | None) -> Sweep:
    return Sweep(request_from(config, config_dir), Store(user_path(config["out"])), console.notices(shown=True))


def _print_cost(config: Document, config_dir: Path | None) -> None:
    sweep = _sweep(config, config_dir)
    sweep.store.scan(sweep.request.seed)
    cost = sweep.cost()
    about = "about" if sweep.request.precision is None else "at most about"
    seconds = cost.seconds / cost.workers
    print(f"This needs {about} {seconds:,.0f} s on {cost.workers} worker(s), and {cost.disk_bytes / 1e6:,.1f} MB.")
