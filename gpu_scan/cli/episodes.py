"""`gpu-scan episodes`."""

import argparse
from inspect import signature

from gpu_scan.api.episodes import episodes
from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.cli import flags, output, read_flags
from gpu_scan.cli.detect import deliver_blocks, matrix_and_keywords
from gpu_scan.inputs.partition import AXES
from gpu_scan.procedures.episodes import TRANSFORMS, Episodes

_DEFAULTS = {name: own.default for name, own in signature(episodes).parameters.items()}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of times by series, or a long one with --pivot")
    add("--time", choices=AXES, default="rows", help="the axis of time (default: rows)")
    add("--period", type=int, metavar="N", help="the times in a season, such as 52 for weeks")
    add("--detrend", action="store_true", help="remove each series' slow changes first")
    add("--longest", type=int, metavar="N", help="the most times in an episode")
    add("--max-blocks", type=int, default=10, metavar="N", help="the most to report (default: 10)")
    shared = (name for name in flags.EVERY_FLAG if name in (*_DEFAULTS, "scheduler"))
    flags.add(parser, *(name for name in shared if name != "transform"))
    add(
        "--transform",
        choices=TRANSFORMS,
        default="normal",
        help="identity is none (default: normal)",
    )
    output.configure(parser)
    read_flags.configure(parser)


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    with matrix_and_keywords(arguments) as (frame, keywords):
        own = {name: getattr(arguments, name) for name in ("time", "period", "detrend", "longest")}
        given = {**with_defaults({}), **_DEFAULTS, **keywords, **own}
        deliver_blocks(Episodes.of(frame, given), arguments)
