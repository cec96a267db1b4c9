"""Deciding whether a study may go on in a folder."""

from runners.components import spec
from runners.results import file_names
from runners.results.manifest import Manifest
from runners.results.store import MANIFEST, Store
from runners.sweep.plan import settings
from runners.sweep.study import Study
from simstudy.errors import InputError


def earlier_run(store: Store, study: Study, seed: int) -> Manifest | None:
    """The folder's manifest, or None if it is new. Another study's folder, or a user's own files, are refused."""
    folder = store.folder
    if not (folder / MANIFEST).exists():
        for name in (*file_names.ALWAYS, *file_names.optional(study.axes, study.table.published)):
            if (folder / name).exists():
                raise InputError(f"{folder} already has a {name} that is not from simstudy. Choose another out=.")
        return None
    old = store.manifest()
    changes = spec.differences({"name": old.name, "seed": old.seed}, {"name": study.name, "seed": seed})
    for section, components in settings(study).items():
        for label, now in components.items():
            if label in old.settings[section]:
                changes += spec.differences(old.settings[section][label], now, f"{section}.{label}")
    if changes:
        listed = "\n  ".join(changes[:10])
        raise InputError(f"{folder} holds another study. It differs in:\n  {listed}\nChoose another out=.")
    return old
