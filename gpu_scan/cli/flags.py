"""Flags that several commands share. Each becomes the keyword argument of the same name."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_scan._common import Shape, needing_extra
from gpu_scan.backends.registry import BACKENDS
from gpu_scan.inputs.options import CHOICES, FLIPS
from gpu_scan.nulls.table import permute_values


def number_or_word(text: str) -> int | float | str:
    """The library checks the value, so that its message is the only one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def shape(text: str) -> Shape:
    if match := re.fullmatch(r"\s*(\d+)\s*[xX×,]\s*(\d+)\s*", text):
        return int(match[1]), int(match[2])
    raise argparse.ArgumentTypeError(f"{text!r} is not a size; write it like 10x15")


def _sizes(text: str) -> str | list[Shape] | None:
    if text in ("net", "fast", "deep", "lean", "all"):
        return None if text == "net" else text
    return [shape(part) for part in (text.split(",") if re.search("[xX×]", text) else [text])]


def _devices(text: str) -> Any:
    return text if text == "all" else [number_or_word(part) for part in text.split(",")]


_FLAGS: dict[str, dict[str, Any]] = {
    "sizes": {
        "type": _sizes,
        "help": "net (default), fast, deep, lean, all, or sizes such as 10x15,30x10",
    },
    "n_resamples": {
        "type": number_or_word,
        "metavar": "B",
        "help": "permutations, such as 999 or 1e5; for a test, auto uses only as many as it needs",
    },
    "permute": {"help": "the null (default: all; see docs/guides/choosing.md)"},
    "row_strata": {
        "metavar": "NAME",
        "help": "each row's batch: an annotation, several with commas, or a sample sheet",
    },
    "column_strata": {"metavar": "NAME", "help": "the same for columns"},
    "control_rows": {
        "metavar": "WHICH",
        "help": "the controls: like condition=healthy, or labels with commas",
    },
    "control_columns": {"metavar": "WHICH", "help": "the same, where the samples are columns"},
    "subjects": {"metavar": "NAME", "help": "the annotation that says whose each sample is"},
    "covariates": {"metavar": "NAMES", "help": "annotations to allow for, such as age,sex"},
    "row_annotations": {"metavar": "FILE", "help": "a sample sheet, whose columns those can name"},
    "column_annotations": {"metavar": "FILE", "help": "the same for columns"},
    "decorrelate": {
        "action": argparse.BooleanOptionalAction,
        "help": "search a decorrelated view too (default: with controls)",
    },
    "confirm": {"choices": FLIPS, "help": "give each block a second p-value, from flips"},
    "correction": {"help": "how sizes are combined (default: maxt)"},
    "alternative": {"help": "the kind of block (default: greater)"},
    "alpha": {"type": float, "help": "the largest significant p (default: 0.05)"},
    "transform": {"help": "applied first"},
    "standardize": {"help": "give each row or column mean 0 and variance 1"},
    "nan_policy": {"help": "refuse missing cells (default), or leave them out"},
    "restarts": {"type": number_or_word, "help": "random starts a size: auto, m+n or a number"},
    "rounds": {"type": number_or_word, "help": "rounds of neighbour starts: auto or a number"},
    "stop_after": {"type": number_or_word, "metavar": "H", "help": "stop at this many exceedances"},
    "calibration": {"metavar": "FILE", "help": "use this stored null in place of permutations"},
    "checkpoint": {"metavar": "FILE", "help": "save progress here, and resume from it"},
    "rng": {"type": number_or_word, "metavar": "SEED", "help": "one seed gives one answer"},
    "backend": {"choices": BACKENDS, "help": "default: auto"},
    "n_jobs": {"type": number_or_word, "metavar": "N", "help": "CPU threads (default: all cores)"},
    "batch": {"type": number_or_word, "metavar": "N", "help": "the most matrices a worker holds"},
    "devices": {"type": _devices, "help": "GPUs: all, or numbers such as 0,1"},
    "progress": {
        "action": argparse.BooleanOptionalAction,
        "help": "default: on long runs in a terminal",
    },
    "scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster"},
}
_QUOTED = "'[^']*'|\"[^\"]*\""
_BOTH_SPELLINGS = (
    rf"\b\w+=(?:[\[(](?:{_QUOTED}|[\d, ])*[\])]|{_QUOTED}|\S*) \((--(?:{_QUOTED}|[^)'\"])+)\)"
)
_RESPELLINGS = {
    r"\b(row|column)_(strata|annotations)=?": r"--\1-\2",
    r"\bcontrol_(rows|columns)=(?=')": r"--control-\1 ",
    r"\bcontrol_(rows|columns)=?": r"--control-\1",
    r"\bmax_variables=": "max-variables=",
    r"\b(subsample|max-variables|period)=(?=\d)": r"--\1 ",
    r"\b(subsample|max-variables)=": r"--\1",
    r"\b(decorrelate|detrend)=True": r"--\1",
    "same_platform=False": "--other-platform",
    "X_new": "the new file",
    "raise max_blocks": "raise --max-blocks",
}
EVERY_FLAG = tuple(_FLAGS)
RUNNING = ("rng", "backend", "n_jobs", "devices", "progress", "scheduler")


def add(parser: argparse.ArgumentParser, *names: str, **other_help: str) -> None:
    for name in names:
        spellings = [f"--{name.replace('_', '-')}", *(["--seed"] if name == "rng" else [])]
        settings: dict[str, Any] = dict(_FLAGS[name], default=argparse.SUPPRESS)
        settings["help"] = other_help.get(name, settings["help"])
        if words := (CHOICES | {"permute": permute_values()}).get(name):
            settings["choices"] = [word for word in words if word]
        parser.add_argument(*spellings, **settings)


def _as_a_flag(found: re.Match[str]) -> str:
    return f"--{found[1]}{' ' * bool(found[2] or found[3])}{found[2] or ''}"


def respelt(message: str) -> str:
    """Write the keyword arguments in a message from the library as flags."""
    # Every second part is ready to paste, and holds the user's own names.
    parts = re.split(_BOTH_SPELLINGS, message)
    parts[::2] = map(_with_flags, parts[::2])
    return "".join(parts)


def _with_flags(message: str) -> str:
    for words, flag in _RESPELLINGS.items():
        message = re.sub(words, flag, message)
    of_names = r"\b(subjects|covariates)=(?:'([\w.,:+-]+)'|(?=(['\"])))?"
    message = re.sub(of_names, _as_a_flag, message)
    keyword = rf"\b(samples|time|{'|'.join(_FLAGS)})='([\w+-]+)'"
    return re.sub(keyword, lambda found: f"--{found[1].replace('_', '-')} {found[2]}", message)


@contextmanager
def keywords(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The shared flags that were given, with `--scheduler` turned into an open client."""
    given = {name: value for name, value in vars(arguments).items() if name in _FLAGS}
    address = given.pop("scheduler", None)
    if address is None:
        yield given
        return
    with needing_extra("--scheduler", "dask.distributed", "dask"):
        from distributed import Client
    with Client(address, set_as_default=False) as client:
        yield given | {"client": client}
