"""`gpu-scan screen`."""

import argparse

from gpu_scan.api.any_statistic import screen
from gpu_scan.cli import flags, output, read_flags
from gpu_scan.cli.detect import FILE_HELP, matrix_and_keywords
from gpu_scan.inputs.options import DesignArguments
from gpu_scan.results.storage.members_csv import screen_csv


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE_HELP)
    parser.add_argument("--sets", metavar="FILE", help="test the sets in this .gmt file")
    parser.add_argument("--out", metavar="FILE", help="write the table here, and not to the screen")
    names = {*DesignArguments.__optional_keys__, "scheduler", "transform"}
    own = {"alternative": "default: two-sided", "n_resamples": "permutations (default: 999)"}
    flags.add(parser, *(name for name in flags.EVERY_FLAG if name in names), *own, **own)
    read_flags.configure(parser)
    # Standard output may carry the table, so remarks go to standard error.
    parser.set_defaults(json=True)


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.out or ".csv").lower().endswith(".csv"):
        raise ValueError("The table is written as CSV. Give --out a name that ends in .csv.")
    output.check_targets(arguments, "out")
    with matrix_and_keywords(arguments) as (frame, keywords):
        table = screen(frame, arguments.sets, **keywords)
    output.write_table(screen_csv(table), arguments)
    counts = ((table[name] <= 0.05).sum() for name in ("qvalue", "adjusted_pvalue"))
    summary = "Of {:,}, {:,} have a qvalue of 0.05 or less, and {:,} such an adjusted_pvalue."
    output.remark(arguments, summary.format(len(table), *counts))
