"""Composing the config with Hydra, and turning its errors into plain ones."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import hydra
import yaml
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from runners.config import hydra_settings
from runners.config.overrides import parse, quoted
from runners.files.documents import Document
from runners.installation import CONF
from simstudy.errors import InputError, unknown

GROUPS = ("study", "dgp", "design", "criterion", "estimand", "estimator", "backend")
DEFAULT_STUDY = "efficiency"
# These are not in the studies' files, so that a user's study that is built on one of them keeps one assignment.
USUAL_REDRAWS = {"efficiency": 96, "criteria": 32, "opportunity_knocks": 16, "dimension": 8}
_SECTIONS = ("dgps", "designs", "estimands", "estimators", "grid", "backend")


def choices(group: str, config_dir: Path | None) -> dict[str, Path]:
    """By name: our files of a config group, and the user's."""
    folders = [CONF] if config_dir is None else [CONF, config_dir]
    return {path.stem: path for folder in folders for path in sorted((folder / group).glob("*.yaml"))}


def compose(overrides: Sequence[str], config_dir: Path | None, usual_redraws: int | None = None) -> DictConfig:
    """`usual_redraws` takes the place of the study's usual number, where neither its file nor an override sets one."""
    parsed = parse(overrides)
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    hydra_settings.check_overrides(parsed)
    study = DEFAULT_STUDY
    group_choices = []
    for text, override in zip(overrides, parsed, strict=True):
        _check_override(text, override, config_dir)
        if override.key_or_group in GROUPS:
            group_choices.append(text)
        if override.key_or_group == "study" and not override.is_delete():
            study = str(override.value())
    try:
        config = _ask_hydra(overrides, config_dir)
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        raise unknown(group or "config", name, error.options or ()) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        raise _explained(error, group_choices, config_dir) from None
    hydra_settings.take_hydra_settings(config, out_is_given=any(override.key_or_group == "out" for override in parsed))
    hydra_settings.refuse_interpolations(config)
    if "study" in config:
        raise InputError(f"The first line of study/{study}.yaml must be: # @package _global_")
    config.name = config.name or study
    if "redraws" not in config or config.redraws is None:
        OmegaConf.update(config, "redraws", usual_redraws or USUAL_REDRAWS.get(study, 1), force_add=True)
    _refuse_unused_keys(config)
    return config


def resolved(config: DictConfig) -> Document:
    """With every ${...} filled in."""
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        raise InputError(f"The config is incomplete: {str(error).splitlines()[0]}") from None


def _check_override(text: str, override: Override, config_dir: Path | None) -> None:
    if override.is_sweep_override():
        raise InputError(f"{text} has several values. Use brackets for a list, or --multirun for a run with each.")
    group = override.key_or_group
    if group not in GROUPS or override.is_delete():
        return
    name = override.value()
    if str(name) not in choices(group, config_dir):
        mistake = unknown(group, name, choices(group, config_dir))
        if config_dir is None:
            raise InputError(f"{mistake} For one of your own, add --config-dir DIR.")
        raise mistake
    if group in ("study", "backend") or override.package:
        return
    if group == "criterion":
        raise InputError(f"Say where it goes: criterion@designs.SR.criterion={name}")
    raise InputError(f"Say where it goes: +{group}@{group}s.NAME={name}")


def _ask_hydra(overrides: Sequence[str], config_dir: Path | None) -> DictConfig:
    if config_dir is not None:
        location = quoted(f"file://{config_dir.resolve()}")
        overrides = [f"hydra.searchpath=[{location}]", *overrides]
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose("config", list(overrides), return_hydra_config=True)


def _explained(error: Exception, group_choices: Sequence[str], config_dir: Path | None) -> InputError:
    missing_key = re.match(r"Could not override '([^'@]+)'\.\nTo append", str(error))
    if missing_key is None:
        return InputError(f"The config cannot be composed: {error}")
    key = missing_key[1]
    without_overrides = OmegaConf.to_container(_ask_hydra(group_choices, config_dir))
    known = [*_dotted_keys(without_overrides), *GROUPS]
    if key in known:
        return InputError(f"The study file has a key with a dot in it, as in {key}. To change it, write +{key}=...")
    if f"grid.{key}" in known:
        return InputError(f"Unknown key {key!r}. It is an axis of the grid: write grid.{key}=[...]")
    hint = unknown("key", key, known)
    return InputError(f"{hint} To add a new key, write +{key}=...")


def _dotted_keys(node: object) -> Iterator[str]:
    if not isinstance(node, Mapping):
        return
    for key, value in node.items():
        yield key
        for inner in _dotted_keys(value):
            yield f"{key}.{inner}"


def _refuse_unused_keys(config: DictConfig) -> None:
    """A study may add a key of its own only if it refers to it, so that a misspelt one is caught."""
    known = [*yaml.safe_load((CONF / "config.yaml").read_text()), *_SECTIONS]
    for key in map(str, config):
        if key not in known and "${" + key not in OmegaConf.to_yaml(config):
            raise unknown("key", key, known)
