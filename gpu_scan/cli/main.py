"""Choose the command, and turn its errors and warnings into single lines."""

import argparse
import errno
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from gpu_scan._console import FALLBACK, printable
from gpu_scan._version import __version__
from gpu_scan.cli import (
    biclusters,
    calibrate,
    demo,
    detect,
    doctor,
    episodes,
    flags,
    predict,
    screen,
    show,
    study,
)

_COMMANDS = {
    "demo": (demo, "find a planted block in a built-in matrix"),
    "detect": (detect, "test the matrix in a file"),
    "biclusters": (biclusters, "find the groups of samples in an expression matrix"),
    "episodes": (episodes, "find stretches of time in which several series rise together"),
    "screen": (screen, "test each variable, or each set of them, against controls"),
    "predict": (predict, "place new samples in the groups that biclusters found"),
    "show": (show, "print or plot a saved result"),
    "calibrate": (calibrate, "simulate a null distribution to reuse for one shape"),
    "study": (study, "reproduce the paper's experiments"),
    "doctor": (doctor, "check and time each backend, for a bug report"),
}
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    # With abbreviations, any new flag could break an old script.
    parser = _Parser(
        prog="gpu-scan",
        description="Does a matrix hold a block of unusually large values, or is it noise?",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gpu-scan {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: Any) -> None:
    line = printable(flags.respelt(re.sub(r"\s*\n\s*", " ", str(message).strip())))
    with suppress(BrokenPipeError):
        print(f"gpu-scan: {kind}: {line}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=FALLBACK)
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "agg")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return arguments.run(arguments) or 0
        except KeyboardInterrupt:
            _say("stopped", "interrupted")
            return _INTERRUPTED
        except BrokenPipeError:
            # The reader has gone; this keeps Python from complaining again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            # Each file that we write names itself, so only the printout can be nameless.
            name = error.filename or "the output" * bool(
                error.strerror and error.errno == errno.ENOSPC
            )
            _say("error", f"{name}: {error.strerror}" if name else error)
        except (ValueError, TypeError, ImportError, MemoryError, RuntimeError) as error:
            _say("error", str(error) or type(error).__name__)
    return 1
