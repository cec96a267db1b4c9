"""The command verify."""

from argparse import Namespace

from runners.field.verification import verify
from runners.files.reader import read_table


def main(args: Namespace) -> int:
    problems = verify(read_table(args.file, args.encoding, args.decimal, args.sheet), args.design)
    if problems:
        print("\n".join(problems))
        return 1
    print("Verified: these data, with the recorded groups and seed, give exactly the recorded assignment.")
    return 0
