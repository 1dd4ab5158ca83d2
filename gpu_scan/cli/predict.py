"""`gpu-scan predict`."""

import argparse

from gpu_scan.cli import output, read_flags
from gpu_scan.cli.detect import FILE_HELP
from gpu_scan.results.load import load_result
from gpu_scan.results.several import Results
from gpu_scan.results.storage.members_csv import predictions_csv


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="RESULT", help="what biclusters saved as JSON")
    add("data", metavar="FILE", help=f"the new samples: {FILE_HELP}")
    add("--out", metavar="FILE", help="write the table here as CSV, and not to the screen")
    add("--other-platform", action="store_true", help="rank the new samples among themselves")
    read_flags.configure(parser)
    # Standard output may carry the table, so remarks go to standard error.
    parser.set_defaults(json=True)


def run(arguments: argparse.Namespace) -> None:
    output.check_targets(arguments, "out")
    if not isinstance(found := load_result(arguments.file), Results):
        raise ValueError(
            f"{arguments.file} holds one test. Give what gpu-scan biclusters saved, or gpu-scan "
            "detect with --max-blocks."
        )
    X = read_flags.read(arguments.data, arguments, backed=True)
    scores = found.scores(X, same_platform=not arguments.other_platform)
    output.write_table(predictions_csv(scores), arguments)
