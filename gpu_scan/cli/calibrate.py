"""`gpu-scan calibrate`."""

import argparse
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from gpu_scan.api.calibration import Calibration, calibrate
from gpu_scan.cli import flags, output
from gpu_scan.nulls.table import CALIBRATIONS
from gpu_scan.running.storage import write_atomically
from gpu_scan.running.versions import StoredFileError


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
    backup = _back_up(Path(arguments.out).expanduser(), calibration)
    calibration.save(arguments.out)
    print(f"Saved {calibration} to {arguments.out}")
    if backup:
        print(f"The file that was there was different, and is kept as {backup}")


def _back_up(path: Path, new: Calibration) -> Path | None:
    """Copy the file to a free name, unless it is absent, empty or this same calibration."""
    if not path.is_file() or not path.stat().st_size:
        return None
    with suppress(StoredFileError):
        old = Calibration.load(path)
        if repr(old) == repr(new) and np.array_equal(old.null_distribution, new.null_distribution):
            return None
    names = (path.with_name(f"{path.stem}.backup-{n}{path.suffix}") for n in count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    write_atomically(backup, lambda file: file.write(path.read_bytes()))
    return backup
