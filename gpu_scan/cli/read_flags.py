"""The flags that say how a matrix is read."""

import argparse
from inspect import signature
from typing import Any

from gpu_scan._console import printable
from gpu_scan.cli import output
from gpu_scan.files.formats.h5ad import opened_on_disk
from gpu_scan.files.read_matrix import checked_reading, read_frame, read_matrix


def configure(parser: argparse.ArgumentParser) -> None:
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
        ("--pivot", "the row, column and value of a long table; or two keys, to count lines"),
    ):
        add(flag, action="append", default=[], metavar="NAMES", help=meaning)
    add("--fill", type=float, metavar="VALUE", help="for the pairs that a long table lacks")
    add("--sum-repeats", action="store_true", help="add up the values of a repeated pair")
    add("--sheet", help="a sheet, array or variable, by name or by position from 0")
    add("--layer", help="a layer of an .h5ad file, or raw")
    add("--table", type=int, metavar="N", help="one of several tables, by position from 0")
    add("--missing", action="append", default=[], metavar="MARKS", help="such as '***' or -999")
    add("--pad-rows", action="store_true", help="rows may lack their last cells")
    add("--feature-type", metavar="NAME", help="of Cell Ranger's features, or all")


def read(
    path: str,
    arguments: argparse.Namespace,
    strata: tuple[str, ...] = (),
    use: str = "plain",
    backed: bool = False,
) -> Any:
    """Read a file, and set these annotations aside. If `backed`, an .h5ad file may stay on disk."""
    names = list(signature(read_matrix).parameters)[1:]
    options = {name: getattr(arguments, name) for name in names}
    as_it_is = all(value is None or value is False or value == [] for value in options.values())
    may_stay = backed and as_it_is and path.lower().endswith(".h5ad")
    if may_stay and (data := opened_on_disk(path)) is not None:
        output.remark(arguments, printable(f"Opened {path}: {data.n_obs:,} × {data.n_vars:,}."))
        return data
    frame = read_frame(path, checked_reading(**options, strata=strata, use=use))
    output.remark(arguments, printable(f"Read {path}: {frame.attrs['read']}."))
    return frame
