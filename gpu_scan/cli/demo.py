"""`gpu-scan demo`."""

import argparse
import time

import numpy as np

from gpu_scan.api.detect import detect
from gpu_scan.api.theory import critical_theta, simulate
from gpu_scan.cli import flags, output

_SHAPE, _BLOCK = (200, 100), (10, 15)


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add(parser, "n_resamples", *flags.RUNNING)
    output.configure(parser)
    parser.set_defaults(rng=0)


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    theta = 2 * critical_theta(_SHAPE, _BLOCK)
    X, truth = simulate(_SHAPE, _BLOCK, theta, rng=arguments.rng)
    output.remark(
        arguments,
        f"Normal noise, {_SHAPE[0]} × {_SHAPE[1]}, with {theta:.2f} added to a hidden "
        f"{_BLOCK[0]} × {_BLOCK[1]} block.",
    )
    began = time.perf_counter()
    with flags.keywords(arguments) as keywords:
        result = detect(X, **keywords)
    seconds = time.perf_counter() - began
    output.deliver(result, arguments)
    rows = np.isin(truth.rows, result.block.rows).sum()
    columns = np.isin(truth.columns, result.block.columns).sum()
    output.remark(
        arguments,
        f"That is {rows} of the {_BLOCK[0]} hidden rows and {columns} of the {_BLOCK[1]} hidden "
        f"columns, in {seconds:.1f} s.",
    )
