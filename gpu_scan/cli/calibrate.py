"""`gpu-scan calibrate`."""

import argparse

from gpu_scan.api.calibrate import calibrate
from gpu_scan.cli import flags, output
from gpu_scan.nulls.table import CALIBRATIONS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shape", type=flags.shape, help="rows and columns, such as 200x100")
    parser.add_argument("--out", required=True, metavar="FILE", help="where to save it")
    parser.add_argument("--null", choices=CALIBRATIONS, default="rank", help="default: rank")
    search = ("n_resamples", "sizes", "permute", "alternative", "restarts", "rounds")
    flags.add(parser, *search, "checkpoint", "batch", *flags.RUNNING)


def run(arguments: argparse.Namespace) -> None:
    output.check_targets(arguments, "out")
    with flags.keywords(arguments) as keywords:
        calibration = calibrate(arguments.shape, null=arguments.null, **keywords)
    calibration.save(arguments.out)
    print(f"Saved {calibration} to {arguments.out}")
