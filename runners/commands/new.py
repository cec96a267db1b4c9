"""The command new."""

from argparse import Namespace
from pathlib import Path

from runners.config.new_study import write_starter


def main(args: Namespace) -> int:
    folder = Path(args.name)
    write_starter(folder)
    print(f"Wrote {folder}. Run it with:\n  simstudy run --config-dir {folder} study={folder.name}")
    return 0
