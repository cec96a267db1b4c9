"""Hydra's own settings. It composes our configs but launches nothing, so most of them cannot take effect."""

from collections.abc import Sequence

from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict

from runners.output.console import notice
from simstudy.errors import InputError

FOLDERS = {"run": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}", "sweep": "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}"}
HONOURED = ("hydra.run.dir", "hydra.sweep.dir", "hydra.searchpath", "hydra/launcher", "hydra/sweeper")
INSTEAD = {
    "launcher": "Use jobs=N for the cores of this machine, or backend=dask for a cluster.",
    "sweeper": "Use a grid, as in grid.n=[100,200], or --multirun with key=a,b.",
}


def check_overrides(overrides: Sequence[Override]) -> None:
    """Before Hydra sees them, since it would only say that a plug-in is not installed."""
    for override in overrides:
        key = override.key_or_group
        for role in INSTEAD:
            is_another = key == f"hydra/{role}" and override.value() != "basic"
            if is_another or key.startswith(f"hydra.{role}."):
                raise _not_used(role)
        if key.startswith(("hydra.", "hydra/")) and key not in HONOURED:
            notice(f"{key} has no effect: Hydra only composes the config here. `--cfg job` lists the keys that do.")


def take_hydra_settings(config: DictConfig, out_is_given: bool) -> None:
    """Remove the section `hydra`. A folder that it names becomes `out`."""
    settings = OmegaConf.to_container(config.hydra)
    assert isinstance(settings, dict)
    with open_dict(config):
        del config["hydra"]
    for role in INSTEAD:
        if not settings[role]["_target_"].startswith("hydra._internal."):  # A study's file chose it.
            raise _not_used(role)
    for mode, usual in FOLDERS.items():
        folder = settings[mode]["dir"]
        if folder == usual:
            continue
        if out_is_given:
            notice(f"hydra.{mode}.dir has no effect, since out= names the folder.")
        else:
            config.out = folder


def refuse_interpolations(config: DictConfig) -> None:
    if "${hydra:" in OmegaConf.to_yaml(config):
        raise InputError(
            "${hydra:...} is not available, since Hydra launches nothing here. Use ${out} for the result folder and "
            "${name} for the study. Paths start from the working directory, which never changes."
        )


def _not_used(role: str) -> InputError:
    return InputError(f"simstudy runs its own workers, and no Hydra {role}. {INSTEAD[role]}")
