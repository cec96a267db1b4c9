"""From a resolved config to the objects of the Python interface."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from runners.config.targets import resolve
from runners.sweep import spec
from runners.sweep.backends import Dask
from runners.sweep.study import ROLES, Precision, Study, Table
from simstudy.errors import InputError, check_choice


def study_from(config: Mapping[str, Any], config_dir: Path | None) -> Study:
    """Users' files are looked for in the config folder, in its parent and in the working directory."""
    folders = [*([config_dir.resolve(), config_dir.resolve().parent] if config_dir else []), Path.cwd()]
    sections = {f"{role}s": _components(config, f"{role}s", folders) for role in ROLES if f"{role}s" in config}
    for key in ("theory", "figures", "dry_run"):
        if not isinstance(config[key], bool):
            raise InputError(f"{key} must be true or false; got {config[key]!r}.")
    return Study(
        **{"dgps": {}, "designs": {}, **sections},
        grid={axis: _specs(values, folders) for axis, values in _axes(config.get("grid"))},
        name=str(config["name"]),
        level=config["level"],
        table=spec.build(spec.Spec(Table, _section(config, "table"))),
    )


def precision_from(config: Mapping[str, Any]) -> Precision | None:
    settings = _section(config, "precision")
    return None if settings.get("target") is None else spec.build(spec.Spec(Precision, settings))


def backend_from(config: Mapping[str, Any]) -> Dask | None:
    settings = _section(config, "backend")
    check_choice("backend", settings.get("name"), ("joblib", "dask"))
    return Dask(settings.get("address")) if settings["name"] == "dask" else None


def _section(config: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    if not isinstance(config[key], Mapping):
        raise InputError(f"{key} is a section. Set a key inside it, as in {key}.KEY=VALUE; --cfg job lists them.")
    return config[key]


def _components(config: Mapping[str, Any], section: str, folders: Sequence[Path]) -> dict[str, Any]:
    found = {}
    for key, node in _section(config, section).items():
        if node is not None:
            label = str(node.get("_label_", key) if isinstance(node, Mapping) else key)
            if label in found:
                raise InputError(f"Two {section} are labelled {label!r}. Rename one.")
            found[label] = _specs(node, folders)
    return found


def _specs(node: Any, folders: Sequence[Path]) -> Any:
    if isinstance(node, list):
        return [_specs(item, folders) for item in node]
    if not isinstance(node, Mapping):
        return node
    arguments = {
        key: _specs(item, folders) for key, item in node.items() if key not in ("_target_", "_label_", "_partial_")
    }
    return spec.Spec(resolve(node["_target_"], folders), arguments) if "_target_" in node else arguments


def _axes(node: Any) -> Iterator[tuple[str, Any]]:
    """Hydra nests +grid.SR.criterion.k=[...]; the axis keeps its dotted name."""
    for key, value in node.items() if isinstance(node, Mapping) else ():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", values) for inner, values in _axes(value))
        else:
            yield str(key), value
