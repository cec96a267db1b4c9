"""Composing the config with Hydra, and turning its errors into plain ones."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from runners.files import CONF
from simstudy.errors import InputError, unknown

GROUPS = ("study", "dgp", "design", "criterion", "estimand", "estimator", "backend")
_SECTIONS = ("dgps", "designs", "estimands", "estimators", "grid", "backend")


def choices(group: str, config_dir: Path | None) -> dict[str, Path]:
    folders = [CONF, *([config_dir] if config_dir else [])]
    return {path.stem: path for folder in folders for path in sorted((folder / group).glob("*.yaml"))}


def sweep_overrides(overrides: Sequence[str]) -> list[tuple[list[str], str]]:
    """For --multirun: each combination of the swept values, and a folder name for it."""
    options = []
    for text, override in zip(overrides, _parse(overrides), strict=True):
        if override.is_sweep_override() and not override.is_discrete_sweep():
            raise InputError(f"{text} has no list of values. Write them out, or use range().")
        values = override.sweep_string_iterator() if override.is_sweep_override() else ()
        options.append([(f"{override.get_key_element()}={value}", True) for value in values] or [(text, False)])
    runs = []
    for combination in itertools.islice(itertools.product(*options), 1001):
        name = ",".join(text for text, swept in combination if swept)
        runs.append(([text for text, _ in combination], re.sub(r"[^\w.,=+-]", "_", name)))
    if len(runs) > 1000 or len({name for _, name in runs}) < len(runs):
        raise InputError("--multirun takes at most 1,000 runs, all different. Use grid axes for larger sweeps.")
    return runs


def _parse(overrides: Sequence[str]) -> list[Any]:
    parser, parsed = OverridesParser.create(), []
    for text in overrides:
        try:
            parsed += parser.parse_overrides([text])
        except HydraException:
            raise InputError(f"Cannot read {text!r}. Write key=value or key=[a,b], and quote odd characters.") from None
    return parsed


def _quote_path(override: str) -> str:
    """Paths may hold characters that Hydra's grammar reserves."""
    key, _, value = override.partition("=")
    if key in ("out", "data") and value != "null" and not re.fullmatch(r"""['"].*['"]|""", value):
        return f"{key}={_quoted(value)}"
    return override


def _quoted(text: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + "\\'" * len(found[2]), text) + "'"


def quote_paths(overrides: Sequence[str], multirun: bool = False) -> list[str]:
    return [text if multirun and "," in text else _quote_path(text) for text in overrides]


def compose(overrides: Sequence[str], config_dir: Path | None) -> DictConfig:
    parsed, study = _parse(overrides), "efficiency"
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    for text, override in zip(overrides, parsed, strict=True):
        group = override.key_or_group
        if override.is_sweep_override():
            raise InputError(f"{text} has several values. Use brackets for a list, or --multirun for a run with each.")
        if group in GROUPS and not override.is_delete():
            if str(override.value()) not in choices(group, config_dir):
                raise unknown(group, override.value(), choices(group, config_dir))
            study = str(override.value()) if group == "study" else study
            if group not in ("study", "backend") and not override.package:
                place = "designs.SR.criterion" if group == "criterion" else f"{group}s.NAME"
                raise InputError(f"Say where it goes: {'+' * (group != 'criterion')}{group}@{place}={override.value()}")
    try:
        config = _compose(overrides, config_dir)
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        raise unknown(group or "config", name, error.options or ()) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        if found := re.match(r"Could not override '([^'@]+)'\.\nTo append", str(error)):
            groups = [text for text, override in zip(overrides, parsed, strict=True) if override.key_or_group in GROUPS]
            hint = unknown("key", found[1], [*_keys(OmegaConf.to_container(_compose(groups, config_dir))), *GROUPS])
            raise InputError(f"{hint} To add a new key, write +{found[1]}=...") from None
        raise InputError(f"The config cannot be composed: {error}") from None
    if "study" in config:
        raise InputError(f"The first line of study/{study}.yaml must be: # @package _global_")
    config.name = config.name or study
    known = [*yaml.safe_load((CONF / "config.yaml").read_text()), *_SECTIONS]
    for key in map(str, config):
        if key not in known and f"${{{key}" not in OmegaConf.to_yaml(config):
            raise unknown("key", key, known)
    return config


def _compose(overrides: Sequence[str], config_dir: Path | None) -> DictConfig:
    search = [f"hydra.searchpath=[{_quoted(f'file://{config_dir.resolve()}')}]"] if config_dir else []
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose("config", [*search, *overrides])


def resolved(config: DictConfig) -> dict[str, Any]:
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore
    except OmegaConfBaseException as error:
        raise InputError(f"The config is incomplete: {str(error).splitlines()[0]}") from None


def _keys(node: Any) -> Iterator[str]:
    for key, value in node.items() if isinstance(node, Mapping) else ():
        yield key
        yield from (f"{key}.{inner}" for inner in _keys(value))
