"""The commands run, replay and report."""

import traceback
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from runners import console
from runners.config.compose import compose, quote_paths, resolved, sweep_overrides
from runners.config.study import backend_from, precision_from, study_from
from runners.files import versions, write_text
from runners.output import tables
from runners.sweep.engine import Sweep, select
from runners.sweep.plan import plan
from runners.sweep.result import Result, load
from runners.sweep.worker import one_thread
from simstudy.errors import InputError, check_count
from simstudy.replication import Replication


def run(args: Namespace) -> int:
    overrides = quote_paths(args.overrides, args.multirun)
    runs = sweep_overrides(overrides) if args.multirun else [(overrides, "")]
    configs = [(compose(chosen, args.config_dir), name) for chosen, name in runs]
    status = 0
    for config, name in configs:
        if args.cfg:
            print(OmegaConf.to_yaml(resolved(config) if args.resolve else config), end="")
            continue
        settings = resolved(config)
        if not settings["out"]:
            raise InputError("out must name a folder.")
        settings["out"] = str(Path(str(settings["out"])) / name)
        result = run_config(settings, args.config_dir)
        if result is not None:
            tables.show(result)
            print(f"Results are in {settings['out']}")
            status |= bool((result.summary["failures"] == result.summary["reps"]).all())
    return status


def run_config(config: Mapping[str, Any], config_dir: Path | None) -> Result | None:
    """Run a resolved config and write its outputs. A dry run returns None."""
    study, folder = study_from(config, config_dir), Path(config["out"])
    precision, backend = precision_from(config), backend_from(config)
    sweep = Sweep(study, config["reps"], config["seed"], config["jobs"], folder, verbose=True)
    sweep.prepare(config["theory"])
    if config["dry_run"]:
        sweep.store.scan(sweep.seed)
        seconds, size, workers = sweep.cost()
        bound = "at most about" if precision else "about"
        print(f"This needs {bound} {seconds / workers:,.0f} s on {workers} worker(s), and {size / 1e6:,.1f} MB.")
        return None
    with sweep.store.locked():
        result = sweep.run(precision, backend, config=config, config_dir=config_dir and str(config_dir))
        write_text(folder / "config.yaml", OmegaConf.to_yaml({**config, "versions": versions()}))
        result.save(figures=config["figures"])
    total = sum({cell["key"]: cell["reps"] for cell in sweep.cells}.values())
    console.notice(f"Computed {sweep.scheduler.computed:,} of {total:,} cell replications; the rest were stored.")
    return result


def replay(args: Namespace) -> int:
    """Exit 1 if the replication fails again."""
    result = load(args.folder)
    if "config" not in result.manifest:
        raise InputError(f"{args.folder} was run from Python. Use runners.replay(study, rep, seed, ...) there.")
    if not all("=" in text for text in args.labels):
        raise InputError("Choose the replication with rep=N, and cells with labels such as design=SR.")
    labels = dict(text.split("=", 1) for text in args.labels)
    if "rep" not in labels:
        failures = result.failures
        for name in labels.keys() & set(failures.columns):
            failures = failures[failures[name].astype(str) == labels[name]]
        if failures.empty:
            raise InputError("No replication failed there. Choose one with rep=N.")
        labels = {name: str(failures.iloc[0][name]) for name in (*result.cells[0]["labels"], "rep")} | labels
    text = labels.pop("rep")
    rep = int(text) if text.isdecimal() else text
    check_count("rep", rep, 0)
    stored = result.manifest["config_dir"]
    study = study_from(result.manifest["config"], args.config_dir or (Path(stored) if stored else None))
    replication, status = Replication(result.manifest["seed"], int(rep)), 0
    entries = select(plan(study), labels)
    if {entry.cell.key for entry in entries} - {cell["key"] for cell in result.cells}:
        console.notice("The code or data changed since the run. The random numbers are the same.")
    for entry in entries:
        print(f"{entry}, seed={replication.seed}, rep={rep}")
        try:
            with one_thread():
                estimate, truth, _ = replication.outcome(entry.cell)
        except Exception:
            print(traceback.format_exc())
            status = 1
            continue
        fields = {"estimate": estimate.estimate, "se_finite": estimate.se_finite, "se_super": estimate.se_super}
        print(
            "  " + "  ".join(f"{name}={np.ravel(v).tolist()}" for name, v in {**fields, "truth_finite": truth}.items())
        )
    return status


def report(args: Namespace) -> int:
    print(f"Wrote {load(args.folder).report(args.out)}")
    return 0
