"""The command verify."""

from argparse import Namespace

from runners.commands._file import table_of
from runners.field.verification import verify


def main(args: Namespace) -> int:
    problems = verify(table_of(args), args.design)
    if problems:
        print("\n".join(problems))
        return 1
    print("Verified: these data, with the recorded groups and seed, give exactly the recorded assignment.")
    return 0
