"""`gpu-scan biclusters`."""

import argparse

from gpu_scan.api.biclusters import search_for_groups
from gpu_scan.cli import flags, output, read_flags
from gpu_scan.cli.detect import FILE_HELP, deliver_blocks, matrix_and_keywords
from gpu_scan.inputs.options import CONTROLS
from gpu_scan.inputs.partition import AXES

_NOT_HERE = (*CONTROLS, "covariates", "decorrelate", "permute", "standardize", "confirm")
_OTHER_DEFAULTS = {
    "sizes": "lean (default), fast, net, or sizes such as 10x15,30x10",
    "alternative": "the kind of block (default: two-sided)",
    "transform": "default: normal, or Pearson residuals for counts",
    "row_annotations": "a sample sheet, to name the blocks by and to take strata from",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE_HELP)
    parser.add_argument("--samples", choices=AXES, help="needed unless the file's layout tells")
    parser.add_argument(
        "--max-blocks", type=int, default=10, metavar="N", help="the most to report (default: 10)"
    )
    second = parser.add_mutually_exclusive_group().add_argument
    second("--no-confirm", action="store_true", help="skip the second p-value")
    held_out = "get it from half of the samples, held out"
    second("--confirm", choices=["split"], default=argparse.SUPPRESS, help=held_out)
    for flag, kept in (
        ("--subsample", "samples, and place the rest"),
        ("--max-variables", "of the most variable"),
    ):
        parser.add_argument(flag, type=int, metavar="N", help=f"search only this many {kept}")
    here = (name for name in flags.EVERY_FLAG if name not in (*_NOT_HERE, "calibration"))
    flags.add(parser, *here, **_OTHER_DEFAULTS)
    output.configure(parser)
    read_flags.configure(parser)


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    with matrix_and_keywords(arguments) as (frame, keywords):
        keywords |= {"confirm": None} if arguments.no_confirm else {}
        parts = arguments.samples, arguments.subsample, arguments.max_variables
        deliver_blocks(search_for_groups(frame, *parts, keywords), arguments)
