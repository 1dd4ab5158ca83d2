"""Print a result, and write the files that were asked for."""

import argparse
import json
import os
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, get_args

from gpu_scan.cli import flags
from gpu_scan.inputs.options import STRATA
from gpu_scan.results.overview import MORE_BLOCKS, TRY_A_SPLIT
from gpu_scan.results.plots.panels import Panel
from gpu_scan.results.result import Result
from gpu_scan.results.several import Results
from gpu_scan.results.storage.files import check_result_path
from gpu_scan.running.storage import check_writable, write_atomically

_SHEETS = (*STRATA, "row_annotations", "column_annotations")
_INPUTS = ("file", "data", "sets", "calibration", "checkpoint", *_SHEETS)
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the result as JSON")
    group.add_argument(
        "--out", metavar="FILE", help="write the result (.json) or the block members (.csv)"
    )
    group.add_argument("--plot", metavar="FILE", help=f"save the plots ({', '.join(_PICTURES)})")
    group.add_argument(
        "--methods", action="store_true", help="print a paragraph for a methods section too"
    )
    group.add_argument("--panel", choices=get_args(Panel), help="plot only this panel")


def check_targets(arguments: argparse.Namespace, *names: str) -> None:
    """Before the work starts: each output can be written, and is none of the other files."""
    given = {name: getattr(arguments, name, None) for name in (*_INPUTS, *names)}
    paths = {name: os.path.realpath(os.path.expanduser(p)) for name, p in given.items() if p}
    for name in paths.keys() & names:
        check_writable(getattr(arguments, name))
        for other, path in paths.items():
            if other != name and path == paths[name]:
                role = "input" if other == "file" else f"--{other.replace('_', '-')}"
                raise ValueError(f"--{name} would overwrite the {role} file. Give it another name.")


def check(arguments: argparse.Namespace) -> None:
    if arguments.out:
        check_result_path(arguments.out)
    if arguments.panel and not arguments.plot:
        raise ValueError("--panel chooses what --plot draws. Give --plot FILE too.")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"The name given to --plot must end in one of {', '.join(_PICTURES)}.")
    check_targets(arguments, "out", "plot")


def remark(arguments: argparse.Namespace, text: str) -> None:
    """With --json, standard output carries nothing but the JSON. A closed pipe stops no work."""
    with suppress(BrokenPipeError):
        print(text, file=sys.stderr if arguments.json else sys.stdout, flush=True)


def write_table(text: str, arguments: argparse.Namespace) -> None:
    if arguments.out:
        write_atomically(arguments.out, lambda file: file.write(text.encode()))
    else:
        sys.stdout.write(text)


def _with_flags(result: Result | Results) -> str:
    text = str(result)
    first = result if isinstance(result, Result) else result.final or result[0]
    for advice in *first.caveats, MORE_BLOCKS, TRY_A_SPLIT:
        text = text.replace(advice, flags.respelt(advice))
    return text


def deliver(result: Result | Results, arguments: argparse.Namespace, X: Any = None) -> None:
    """Files first, since a reader may close the pipe. One output's failure spares the others."""

    def save_plot() -> None:
        figure, form = result.plot(X, panel=arguments.panel), Path(arguments.plot).suffix[1:]
        write_atomically(arguments.plot, partial(figure.savefig, format=form.lower(), dpi=120))

    def show() -> None:
        print(json.dumps(result.to_dict()) if arguments.json else _with_flags(result), flush=True)
        if arguments.methods:
            remark(arguments, f"\n{result.methods()}")

    errors = []
    for wanted, step in (
        (arguments.out, partial(result.save, arguments.out)),
        (arguments.plot, save_plot),
        (True, show),
    ):
        try:
            if wanted:
                step()
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]
