"""Deciding whether a study may go on in a folder."""

import uuid
from collections.abc import Collection
from pathlib import Path

from runners.components import spec
from runners.files.documents import Unreadable
from runners.results import file_names
from runners.results.manifest import Manifest
from runners.results.store import MANIFEST, Store
from runners.sweep.plan import settings
from runners.sweep.study import Study
from simstudy.errors import InputError


def earlier_run(store: Store, study: Study, seed: int, keys: Collection[str]) -> Manifest | None:
    """The folder's manifest, or None if it needs a new one. Another study's folder, or a user's files, are refused.

    `keys` are those of the study's cells. If the manifest is lost, the replications show whose folder it is.
    """
    folder = store.folder
    if not (folder / MANIFEST).exists():
        for name in (*file_names.ALWAYS, *file_names.optional(study.axes, study.table.published)):
            if (folder / name).exists() and not _has_replications(store, seed, keys):
                raise InputError(f"{folder} already has a {name} that is not from simstudy. Choose another out=.")
        return None
    try:
        old = store.manifest()
    except Unreadable:
        if _has_replications(store, seed, keys):
            return None
        raise InputError(
            f"{folder / MANIFEST} cannot be read, and no replication of this study is stored beside it. "
            "Restore it from a copy, or choose another out=."
        ) from None
    changes = spec.differences({"name": old.name, "seed": old.seed}, {"name": study.name, "seed": seed})
    for section, components in settings(study).items():
        for label, now in components.items():
            if label in old.settings[section]:
                changes += spec.differences(old.settings[section][label], now, f"{section}.{label}")
    if changes:
        listed = "\n  ".join(changes[:10])
        raise InputError(f"{folder} holds another study. It differs in:\n  {listed}\nChoose another out=.")
    return old


def _has_replications(store: Store, seed: int, keys: Collection[str]) -> bool:
    store.scan(seed)
    return any(store.locations[key] for key in keys)


def set_aside_damaged_manifest(store: Store) -> Path | None:
    """Call this where `earlier_run` found no manifest. Returns where the file is now, if there was one."""
    path = store.folder / MANIFEST
    if not path.exists():
        return None
    return path.rename(path.with_name(f"{MANIFEST}.damaged-{uuid.uuid4().hex[:6]}"))
