"""Print a result, and write the files that were asked for."""

import argparse
import json
import os
import sys
from pathlib import Path

from gpu_scan.cli import flags
from gpu_scan.inputs.options import STRATA
from gpu_scan.results.result import Result, Results, check_result_path
from gpu_scan.running.storage import check_writable, write_atomically

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the result as JSON")
    group.add_argument(
        "--out", metavar="FILE", help="write the result (.json) or the block members (.csv)"
    )
    group.add_argument("--plot", metavar="FILE", help=f"save the plots ({', '.join(_PICTURES)})")


def check_targets(arguments: argparse.Namespace, *names: str) -> None:
    """Before the work starts: each output can be written, and is none of the other files."""
    paths = {
        name: os.path.realpath(os.path.expanduser(path))
        for name in ("file", "calibration", "checkpoint", *STRATA, *names)
        if (path := getattr(arguments, name, None))
    }
    for name in paths.keys() & names:
        check_writable(getattr(arguments, name))
        for other, path in paths.items():
            if other != name and path == paths[name]:
                role = "input" if other == "file" else f"--{other.replace('_', '-')}"
                raise ValueError(f"--{name} would overwrite the {role} file. Give it another name.")


def check(arguments: argparse.Namespace) -> None:
    if arguments.out:
        check_result_path(arguments.out)
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"The name given to --plot must end in one of {', '.join(_PICTURES)}.")
    check_targets(arguments, "out", "plot")


def remark(arguments: argparse.Namespace, text: str) -> None:
    """With --json, standard output carries nothing but the JSON."""
    print(text, file=sys.stderr if arguments.json else sys.stdout, flush=True)


def _with_flags(result: Result | Results) -> str:
    text = str(result)
    first = result if isinstance(result, Result) else result.final or result[0]
    for caveat in first.caveats:
        text = text.replace(caveat, flags.respelt(caveat))
    return text


def deliver(result: Result | Results, arguments: argparse.Namespace) -> None:
    try:
        print(json.dumps(result.to_dict()) if arguments.json else _with_flags(result), flush=True)
    finally:
        if arguments.out:
            result.save(arguments.out)
        if arguments.plot:
            figure, form = result.plot(), Path(arguments.plot).suffix[1:].lower()
            write_atomically(
                arguments.plot, lambda file: figure.savefig(file, format=form, dpi=120)
            )
