"""The command new."""

from argparse import Namespace

from runners.config.new_study import write_starter
from runners.files.safely import user_path


def main(args: Namespace) -> int:
    folder = user_path(args.name)
    write_starter(folder)
    print(f"Wrote {folder}. Run it with:\n  simstudy run --config-dir {folder} study={folder.name}")
    return 0
