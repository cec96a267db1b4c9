"""The file that a command is given."""

from argparse import Namespace

import pandas as pd

from runners.files.reader import read_table


def table_of(args: Namespace) -> pd.DataFrame:
    return read_table(args.file, args.encoding, args.decimal, args.sheet, args.header_rows, args.dates)
