"""The command check."""

import difflib
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from runners.config.compose import compose, quote_paths, resolved
from runners.config.study import backend_from, study_from
from runners.files import CONF, occupied, write_text
from runners.gate import baseline
from runners.gate.findings import Limits, compare_speed, examine
from runners.gate.speed import kernel_ratios
from runners.gate.verdict import Verdict
from runners.sweep import spec
from runners.sweep.engine import run
from runners.sweep.result import Result
from simstudy.errors import InputError, check_choice, check_count, unknown

DEFAULTS = {
    "baseline": "",
    "update": "false",
    "speed": "warn",
    "out": "outputs/check",
    "junit": "",
    "markdown": "",
    "study": "",
}
OWN_STUDY = "quick"
OWN_BASELINES = {path.stem: path for path in CONF.glob("baselines/*.json")}


def check(args: Namespace) -> int:
    options, limits, overrides = _parse(args.overrides)
    update, study = options["update"] == "true", options["study"]
    if not options["baseline"] and (update or study not in ("", *OWN_BASELINES)):
        raise InputError("Name the baseline: baseline=FILE. To write one, add update=true.")
    path = Path(options["baseline"] or OWN_BASELINES[study or OWN_STUDY])
    replaces = update and occupied(path, b"simstudy baseline", "baseline", within=200)
    reference = baseline.read(path) if not update or (replaces and not study) else {"study": OWN_STUDY}
    config = resolved(compose([f"study={study or reference['study']}", *quote_paths(overrides)], args.config_dir))
    if not update and config["name"] != reference["study"]:
        raise InputError(f"{path} is a baseline of the study {reference['study']!r}, not of {config['name']!r}.")
    check_count("reps", config["reps"], 2)
    reps = config["reps"] * (limits.baseline_factor if update else 1)
    result = run(
        study_from(config, args.config_dir),
        reps,
        config["seed"],
        config["jobs"],
        backend=backend_from(config),
        verbose=True,
    )
    if update:
        baseline.write(path, result, {} if options["speed"] == "off" else kernel_ratios())
        print(f"Wrote {path} from {reps:,} replications.")
        return 0
    verdict = judge(result, reference, limits, options["speed"])
    write_text(Path(options["junit"] or Path(options["out"]) / "junit.xml"), verdict.junit())
    write_text(Path(options["markdown"] or Path(options["out"]) / "summary.md"), verdict.markdown())
    print(verdict.text())
    return int(not verdict.passed)


def judge(result: Result, reference: Mapping[str, Any], limits: Limits, speed: str) -> Verdict:
    findings = examine(result, reference, limits)
    if speed != "off":
        findings += compare_speed(kernel_ratios(), reference["speed"], limits)
    changes = spec.differences(reference["settings"], baseline.settings(result))
    return Verdict(result.manifest["name"], findings, changes, speed == "fail")


def _parse(words: list[str]) -> tuple[dict[str, str], Limits, list[str]]:
    options, limits, overrides = dict(DEFAULTS), {}, []
    for word in words:
        key, _, value = word.partition("=")
        if key in DEFAULTS:
            options[key] = value.lower() if key == "update" else value
        elif key.startswith("gate."):
            limits[key.removeprefix("gate.")] = _number(value)
        elif key.isidentifier() and difflib.get_close_matches(key, DEFAULTS.keys() - {"speed", "out"}, cutoff=0.8):
            raise unknown("key", key, DEFAULTS)
        else:
            overrides.append(word)
    check_choice("value for update", options["update"], ("true", "false"))
    check_choice("value for speed", options["speed"], ("warn", "fail", "off"))
    return options, spec.build(spec.Spec(Limits, limits)), overrides


def _number(text: str) -> object:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text
