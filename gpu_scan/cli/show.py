"""`gpu-scan show`."""

import argparse

from gpu_scan.cli import output, read_flags
from gpu_scan.results.load import load_result


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result that was saved as JSON")
    parser.add_argument("--data", metavar="FILE", help="the matrix tested, for the heat maps")
    output.configure(parser)
    read_flags.configure(parser)


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    result = load_result(arguments.file)
    X = read_flags.read(arguments.data, arguments) if arguments.data else None
    output.deliver(result, arguments, X)
