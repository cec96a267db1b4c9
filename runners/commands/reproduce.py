"""The command reproduce."""

from argparse import Namespace

from runners.commands.run import run_config
from runners.config.compose import compose, resolved
from runners.config.overrides import quote_paths
from runners.files.reader import read_table
from runners.files.safely import user_path
from runners.output import pages, paper
from simstudy.errors import check_choice

KEYS = ("data", "reps", "redraws", "seed", "jobs", "out")


def main(args: Namespace) -> int:
    for text in args.overrides:
        check_choice("key", text.partition("=")[0], KEYS)
    overrides = quote_paths(["out=outputs/paper", *args.overrides])
    configs = {name: resolved(compose([f"study={name}", *overrides], None)) for name in paper.STUDIES}
    common = configs["efficiency"]
    folder = user_path(common["out"])
    if common["data"] is not None:
        read_table(common["data"])  # Fail now, not after two studies.
    pages.refuse_if_not_ours(folder / paper.PAGE, "page")

    results = {name: run_config({**config, "out": str(folder / name)}, None) for name, config in configs.items()}
    for item in paper.write_paper(results, folder, common["reps"], common["seed"]):
        print(f"{item.title}: {item.agreement}")
    print(f"Open {folder / paper.PAGE}")
    return 0
