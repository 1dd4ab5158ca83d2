"""`gpu-scan detect`."""

import argparse
from inspect import signature
from pathlib import Path

from gpu_scan._console import printable
from gpu_scan.api.detect import detect
from gpu_scan.api.find_blocks import find_blocks
from gpu_scan.cli import flags, output
from gpu_scan.files.read import checked_reading, read_frame, read_matrix
from gpu_scan.files.strata_file import read_strata
from gpu_scan.inputs.options import STRATA


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table or matrix in most common formats, or a Cell Ranger folder",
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
    add("--header-rows", type=int, metavar="N", help="how many rows hold column labels")
    add("--row-labels", action=either, help="whether the first column holds row labels")
    add(
        "--label-column", dest="row_labels", metavar="NAME", help="take row labels from this column"
    )
    add("--skip-rows", type=int, metavar="N", help="lines before the table")
    for flag, meaning in (
        ("--columns", "the data columns: names, globs or positions from 0, with commas"),
        ("--drop-columns", "columns to set aside as annotations"),
        ("--drop-rows", "rows to set aside as annotations"),
        ("--keep", "rows or columns that are data, though they look like annotations"),
        ("--pivot", "the row, column and value of a long table"),
    ):
        add(flag, action="append", default=[], metavar="NAMES", help=meaning)
    add("--fill", type=float, metavar="VALUE", help="for the pairs that a long table lacks")
    add("--sheet", help="a sheet, array or variable, by name or by position from 0")
    add("--layer", help="a layer of an .h5ad file, or raw")


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    strata = {name: getattr(arguments, name) for name in STRATA if name in arguments}
    files = {name for name, value in strata.items() if Path(value).expanduser().exists()}
    options = {
        name: getattr(arguments, name) for name in list(signature(read_matrix).parameters)[1:]
    }
    annotations = tuple(value for name, value in strata.items() if name not in files)
    frame = read_frame(arguments.file, checked_reading(**options, strata=annotations))
    output.remark(arguments, printable(f"Read {arguments.file}: {frame.attrs['read']}."))
    with flags.keywords(arguments) as keywords:
        for name, labels in zip(STRATA, frame.axes, strict=True):
            if name in files:
                keywords[name] = read_strata(strata[name], labels, arguments.encoding)
        if arguments.max_blocks is None:
            output.deliver(detect(frame, **keywords), arguments)
        else:
            output.deliver(
                find_blocks(frame, max_blocks=arguments.max_blocks, **keywords), arguments
            )
