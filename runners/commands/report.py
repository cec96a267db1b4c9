"""The command report."""

from argparse import Namespace

from runners.api.studies import load


def main(args: Namespace) -> int:
    print(f"Wrote {load(args.folder).report(args.out)}")
    return 0
