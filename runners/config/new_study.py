"""A small study for a user to start from."""

import keyword
from pathlib import Path

from runners.config.compose import choices
from runners.files.safely import write_text
from simstudy.errors import InputError

STARTER = Path(__file__).parent / "starter"


def write_starter(folder: Path) -> None:
    """The study takes the folder's name."""
    name = folder.name
    is_plain = name.isascii() and name.replace("-", "_").isidentifier() and not keyword.iskeyword(name)
    if not is_plain or name in choices("study", None):
        raise InputError(
            f"Cannot name a study {name!r}. Use letters, digits and underscores, and no built-in study's name."
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists. Choose another name.")
    write_text(folder / "components.py", (STARTER / "components.py").read_text())
    write_text(folder / "study" / f"{name}.yaml", (STARTER / "study.yaml").read_text())
