"""The `simstudy` command. It imports nothing heavy until the arguments have been understood."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from runners import process
from runners.arguments import build_parser

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser()
    if not words or words[0] not in parser.commands:
        if parser.parse_args(words).version:
            print("simstudy", import_module("importlib.metadata").version("simstudy"))
            return 0
        parser.print_help(sys.stderr)
        return BAD_INPUT
    command = words[0]
    args = parser.commands[command].understand(words[1:])
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _carry_out(command, args)
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is saved; rerun the same command to resume.", file=sys.stderr)
        return INTERRUPTED


def _carry_out(command: str, args: argparse.Namespace) -> int:
    process.tune()
    from runners.installation import reach_our_packages
    from runners.output.console import announce_compilation
    from simstudy.errors import SimstudyError

    announce_compilation()
    try:
        reach_our_packages()
        return import_module(f"runners.commands.{command}").main(args)
    except BrokenPipeError:  # As in `simstudy list | head`. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (SimstudyError, OSError) as error:
        print(f"simstudy: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("simstudy: Memory ran out. Free some, or use smaller data. Finished work is saved.", file=sys.stderr)
        return BAD_INPUT
