"""`gpu-scan detect`."""

import argparse

from gpu_scan._console import printable
from gpu_scan.api.detect import detect
from gpu_scan.api.find_blocks import find_blocks
from gpu_scan.cli import flags, output
from gpu_scan.files.read import read_matrix
from gpu_scan.files.strata_file import read_strata
from gpu_scan.inputs.options import STRATA

_READING = (
    "sep",
    "decimal",
    "encoding",
    "header",
    "row_labels",
    "skip_rows",
    "drop_columns",
    "sheet",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="text, xlsx, GCT, GEO, .mtx, .npy, .npz, Parquet or .h5ad"
    )
    parser.add_argument(
        "--max-blocks", type=int, metavar="N", help="look for up to this many blocks"
    )
    flags.add(parser, *flags.EVERY_FLAG)
    output.configure(parser)
    add = parser.add_argument_group("reading (each overrides a guess)").add_argument
    either = argparse.BooleanOptionalAction
    add("--sep", help="one character, or tab, space, comma, semicolon or bar")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--encoding", help="such as cp1251")
    add("--header", action=either, help="whether the first row holds column labels")
    add("--row-labels", action=either, help="whether the first column holds row labels")
    add(
        "--label-column", dest="row_labels", metavar="NAME", help="take row labels from this column"
    )
    add("--skip-rows", type=int, metavar="N", help="lines before the table")
    add(
        "--drop-columns",
        action="append",
        default=[],
        metavar="NAME",
        help="leave this column out; may be repeated",
    )
    add("--sheet", help="a sheet or an .npz array, by name or by position from 0")


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    frame = read_matrix(arguments.file, **{name: getattr(arguments, name) for name in _READING})
    output.remark(arguments, printable(f"Read {arguments.file}: {frame.attrs['read']}."))
    with flags.keywords(arguments) as keywords:
        for name, labels in zip(STRATA, frame.axes, strict=True):
            if name in keywords:
                keywords[name] = read_strata(keywords[name], labels, arguments.encoding)
        if arguments.max_blocks is None:
            output.deliver(detect(frame, **keywords), arguments)
        else:
            output.deliver(
                find_blocks(frame, max_blocks=arguments.max_blocks, **keywords), arguments
            )
