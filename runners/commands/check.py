"""The command check."""

import difflib
from argparse import Namespace
from dataclasses import dataclass, fields
from pathlib import Path

from runners.api.studies import Result, run
from runners.components.spec import Arguments, Spec, build
from runners.config.compose import compose, resolved
from runners.config.overrides import quote_paths
from runners.config.study import backend_from, study_from
from runners.files.documents import Document
from runners.files.safely import occupied, user_path, write_text
from runners.gate.findings import judge
from runners.gate.limits import OWN_LIMITS, Limits
from runners.gate.speed import kernel_ratios
from runners.installation import CONF
from runners.output.tables import replications
from runners.output.verdict import as_junit, as_markdown, as_text
from runners.results import baseline
from simstudy.errors import InputError, check_choice, check_count, unknown

OWN_STUDY = "quick"
OWN_BASELINES = {path.stem: path for path in CONF.glob("baselines/*.json")}


@dataclass(frozen=True)
class Keys:
    """The keys that belong to this command, as they were typed."""

    baseline: str = ""
    update: str = "false"
    speed: str = "warn"
    out: str = "outputs/check"
    junit: str = ""
    markdown: str = ""
    study: str = ""


@dataclass(frozen=True)
class Check:
    keys: Keys
    given_limits: Arguments
    overrides: list[str]  # For the study.
    config_dir: Path | None

    def limits(self, study: str) -> Limits:
        return build(Spec(Limits, OWN_LIMITS.get(study, {}) | self.given_limits))

    def config(self, study: str, usual_redraws: int | None = None) -> Document:
        return resolved(compose([f"study={study}", *quote_paths(self.overrides)], self.config_dir, usual_redraws))

    def simulate(self, config: Document, reps_factor: int = 1) -> Result:
        check_count("reps", config["reps"], 2)
        study = study_from(config, self.config_dir)
        reps = config["reps"] * reps_factor
        backend = backend_from(config)
        return run(
            study, reps, config["seed"], config["jobs"], redraws=config["redraws"], backend=backend, verbose=True
        )


def main(args: Namespace) -> int:
    check = _parse(args.overrides, args.config_dir)
    keys = check.keys
    updating = keys.update == "true"
    if not keys.baseline and (updating or keys.study not in ("", *OWN_BASELINES)):
        raise InputError("Name the baseline: baseline=FILE. To write one, add update=true.")
    path = user_path(keys.baseline or OWN_BASELINES[keys.study or OWN_STUDY])
    if updating:
        _update(check, path)
        return 0
    return 0 if _passes(check, path) else 1


def _update(check: Check, path: Path) -> None:
    study = check.keys.study
    if occupied(path, b"simstudy baseline", "baseline", within=200) and not study:
        study = baseline.read(path).study
    result = check.simulate(check.config(study or OWN_STUDY), check.limits(study).baseline_factor)
    speed = {} if check.keys.speed == "off" else kernel_ratios()
    baseline.write(path, result, speed)
    print(f"Wrote {path} from {result.cells[0].reps:,} {replications(result)}.")


def _passes(check: Check, path: Path) -> bool:
    keys = check.keys
    reference = baseline.read(path)
    config = check.config(keys.study or reference.study, usual_redraws=reference.redraws)
    if config["name"] != reference.study:
        raise InputError(f"{path} is a baseline of the study {reference.study!r}, not of {config['name']!r}.")
    verdict = judge(check.simulate(config), reference, check.limits(reference.study), keys.speed)
    write_text(user_path(keys.junit or user_path(keys.out) / "junit.xml"), as_junit(verdict))
    write_text(user_path(keys.markdown or user_path(keys.out) / "summary.md"), as_markdown(verdict))
    print(as_text(verdict))
    return verdict.passed


def _parse(words: list[str], config_dir: Path | None) -> Check:
    names = [field.name for field in fields(Keys)]
    unlike_a_study_key = set(names) - {"speed", "out"}
    own = {}
    limits = {}
    overrides = []
    for word in words:
        key, _, value = word.partition("=")
        if key in names:
            own[key] = value.lower() if key == "update" else value
        elif key.startswith("gate."):
            limits[key.removeprefix("gate.")] = _number(value)
        elif key.isidentifier() and difflib.get_close_matches(key, unlike_a_study_key, cutoff=0.8):
            raise unknown("key", key, names)
        else:
            overrides.append(word)
    keys = Keys(**own)
    check_choice("value for update", keys.update, ("true", "false"))
    check_choice("value for speed", keys.speed, ("warn", "fail", "off"))
    check = Check(keys, limits, overrides, config_dir)
    check.limits(keys.study)  # A mistake in them stops the command before any work.
    return check


def _number(text: str) -> object:
    """Text that is no number is left for `Limits` to refuse by name."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text
