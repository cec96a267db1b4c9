"""The command list."""

from argparse import Namespace
from pathlib import Path

from runners.config.compose import GROUPS, choices


def main(args: Namespace) -> int:
    for group in GROUPS:
        print(group)
        for name, path in choices(group, args.config_dir).items():
            print(f"  {name:<22}{_about(path)}".rstrip())
    return 0


def _about(path: Path) -> str:
    """A config file's first comment, or its target."""
    for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines():
        if line.startswith(("# ", "_target_: ")) and "@package" not in line:
            return line.split(" ", 1)[1]
    return ""
