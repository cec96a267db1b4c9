"""The commands list and new."""

import keyword
from argparse import Namespace
from pathlib import Path

from runners.config.compose import GROUPS, choices
from runners.files import write_text
from simstudy.errors import InputError

STARTER = Path(__file__).parent / "starter"


def list_choices(args: Namespace) -> int:
    for group in GROUPS:
        print(group)
        for name, path in choices(group, args.config_dir).items():
            lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
            about = [
                line.split(" ", 1)[1]
                for line in lines
                if line.startswith(("# ", "_target_: ")) and "@package" not in line
            ]
            print(f"  {name:<22}{about[0] if about else ''}".rstrip())
    return 0


def new(args: Namespace) -> int:
    folder = Path(args.name)
    name = folder.name
    if (
        not name.replace("-", "_").isidentifier()
        or not name.isascii()
        or keyword.iskeyword(name)
        or name in choices("study", None)
    ):
        raise InputError(
            f"Cannot name a study {name!r}. Use letters, digits and underscores, and no built-in study's name."
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists. Choose another name.")
    write_text(folder / "components.py", (STARTER / "components.py").read_text())
    write_text(folder / "study" / f"{name}.yaml", (STARTER / "study.yaml").read_text())
    print(f"Wrote {folder}. Run it with:\n  simstudy run --config-dir {folder} study={name}")
    return 0
