"""From a resolved config to the objects of the Python interface."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from runners.components.spec import Spec, build
from runners.config.targets import resolve
from runners.files.documents import Document
from runners.results.manifest import ROLES, Table
from runners.sweep.backends import Dask
from runners.sweep.engine import Request
from runners.sweep.study import Precision, Study
from simstudy.errors import InputError, check_choice

_SWITCHES = ("theory", "figures", "dry_run")
_NOT_ARGUMENTS = ("_target_", "_label_", "_partial_")


def request_from(config: Document, config_dir: Path | None) -> Request:
    return Request(
        study=study_from(config, config_dir),
        reps=config["reps"],
        redraws=config["redraws"],
        seed=config["seed"],
        jobs=config["jobs"],
        theory=config["theory"],
        precision=_precision(config),
        backend=backend_from(config),
        config=config,
        config_dir=None if config_dir is None else str(config_dir),
    )


def study_from(config: Document, config_dir: Path | None) -> Study:
    """Users' files are looked for in the config folder, in its parent and in the working directory."""
    folders = [Path.cwd()]
    if config_dir is not None:
        folders = [config_dir.resolve(), config_dir.resolve().parent, *folders]
    sections: dict[str, Any] = {"dgps": {}, "designs": {}}  # The other two have defaults.
    for role in ROLES:
        if f"{role}s" in config:
            sections[f"{role}s"] = _components(config, f"{role}s", folders)
    for key in _SWITCHES:
        if not isinstance(config[key], bool):
            raise InputError(f"{key} must be true or false; got {config[key]!r}.")
    return Study(
        **sections,
        grid=_grid(config.get("grid"), folders),
        name=str(config["name"]),
        level=config["level"],
        table=build(Spec(Table, _section(config, "table"))),
        # The config in an older result folder lacks these.
        captions=config.get("captions", {}),
        metrics=_components(config, "metrics", folders) if "metrics" in config else {},
        null=config.get("null_value", 0.0),
    )


def backend_from(config: Document) -> Dask | None:
    settings = _section(config, "backend")
    check_choice("backend", settings.get("name"), ("joblib", "dask"))
    if settings["name"] == "dask":
        return Dask(settings.get("address"))
    return None


def _precision(config: Document) -> Precision | None:
    settings = _section(config, "precision")
    if settings.get("target") is None:
        return None
    return build(Spec(Precision, settings))


def _section(config: Document, key: str) -> Document:
    if not isinstance(config[key], Mapping):
        raise InputError(f"{key} is a section. Set a key inside it, as in {key}.KEY=VALUE; --cfg job lists them.")
    return config[key]


def _components(config: Document, section: str, folders: Sequence[Path]) -> dict[str, object]:
    found = {}
    for key, node in _section(config, section).items():
        if node is None:
            continue
        label = str(key)
        if isinstance(node, Mapping):
            label = str(node.get("_label_", key))
        if label in found:
            raise InputError(f"Two {section} are labelled {label!r}. Rename one.")
        found[label] = _specs(node, folders)
    return found


def _specs(node: Any, folders: Sequence[Path]) -> Any:
    """With a `Spec` in place of each mapping that has a `_target_`."""
    if isinstance(node, list):
        return [_specs(item, folders) for item in node]
    if not isinstance(node, Mapping):
        return node
    arguments = {key: _specs(item, folders) for key, item in node.items() if key not in _NOT_ARGUMENTS}
    if "_target_" not in node:
        return arguments
    return Spec(resolve(node["_target_"], folders), arguments)


def _grid(node: object, folders: Sequence[Path]) -> Any:
    if isinstance(node, list):
        return [_grid(entry, folders) for entry in node]
    return {axis: _specs(values, folders) for axis, values in _axes(node)}


def _axes(node: object) -> Iterator[tuple[str, Any]]:
    """Hydra nests +grid.SR.criterion.k=[...]; the axis keeps its dotted name."""
    if not isinstance(node, Mapping):
        return
    for key, value in node.items():
        if isinstance(value, Mapping):
            for inner, values in _axes(value):
                yield f"{key}.{inner}", values
        else:
            yield str(key), value
