"""`gpu-scan detect`."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpu_scan._common import FilePath, warned
from gpu_scan._console import listed
from gpu_scan.api.detect import detect
from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.cli import flags, output, read_flags
from gpu_scan.files.sample_sheets import read_sheet
from gpu_scan.inputs.arrays.libraries import is_annotated
from gpu_scan.inputs.design.controls import annotation_in
from gpu_scan.inputs.design.covariates import name_and_reading
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.annotations import annotations_of
from gpu_scan.inputs.labels.sheets import Sheet
from gpu_scan.inputs.options import CONTROLS, STRATA, memory_use, samples_in
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.procedures.resolve import procedure_for

_OF_SAMPLES = ("subjects", "covariates")
_STRATA_NAME = re.compile(r"(?i)(batch|strat(um|a)|pair)([ _.-]?id)?")
FILE_HELP = "a table or matrix in most common formats, or a Cell Ranger folder"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE_HELP)
    parser.add_argument(
        "--max-blocks", type=int, metavar="N", help="look for up to this many blocks"
    )
    flags.add(parser, *flags.EVERY_FLAG)
    output.configure(parser)
    read_flags.configure(parser)


def run(arguments: argparse.Namespace) -> None:
    output.check(arguments)
    with matrix_and_keywords(arguments) as (frame, keywords):
        if arguments.max_blocks is None:
            output.deliver(detect(frame, **keywords), arguments)
        else:
            deliver_blocks(procedure_for(frame, with_defaults(keywords), several=True), arguments)


def deliver_blocks(search: Any, arguments: argparse.Namespace) -> None:
    """Search for several blocks. On Ctrl-C, those that are finished are still delivered."""
    try:
        output.deliver(search.blocks(arguments.max_blocks), arguments)
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "results"):
            output.deliver(interrupt.results, arguments)
        raise


@contextmanager
def matrix_and_keywords(arguments: argparse.Namespace) -> Iterator[tuple[Any, Any]]:
    """With the sample sheets read."""
    strata = {name: getattr(arguments, name) for name in STRATA if name in arguments}
    paths = {name: Path(value).expanduser() for name, value in strata.items()}
    # Not is_file, since a pipe will do.
    files = {name for name, path in paths.items() if path.exists() and not path.is_dir()}
    named = [value for name, value in strata.items() if name not in files]
    named += [getattr(arguments, name) for name in _OF_SAMPLES if name in arguments]
    annotations = tuple(part for value in named for part in (value, *value.split(",")))
    annotations += tuple(name_and_reading(part)[0] for part in annotations if ":" in part)
    annotations += tuple(
        filter(None, (annotation_in(getattr(arguments, n, None)) for n in CONTROLS))
    )
    several, backed = (bool(getattr(arguments, n, None)) for n in ("max_blocks", "subsample"))
    use = memory_use(vars(arguments), several=several and not backed)
    frame = read_flags.read(arguments.file, arguments, annotations, use, backed)
    axes = (frame.obs_names, frame.var_names) if is_annotated(frame) else frame.axes
    with flags.keywords(arguments) as keywords:
        for axis, name, labels in zip(AXES, STRATA, map(list, axes), strict=True):
            if (option := f"{axis[:-1]}_annotations") in keywords:
                keywords[option] = read_sheet(keywords[option], labels, arguments.encoding)
            if name in files:
                keywords[name] = _strata_in(
                    strata[name], AxisLabels(axis, labels), arguments.encoding
                )
            elif name in strata:
                keywords[name] = _names(strata[name], frame, axis, keywords.get(option))
        samples = samples_in(keywords) or getattr(arguments, "samples", None) or "rows"
        for name in set(_OF_SAMPLES) & set(keywords):
            sheet = keywords.get(f"{samples[:-1]}_annotations")
            keywords[name] = _names(keywords[name], frame, samples, sheet)
        yield frame, keywords


def _strata_in(path: FilePath, lines: AxisLabels, encoding: str | None = None) -> list[Any]:
    """Read the sheet's only other column, or else the one that is named like a batch."""
    noun = lines.axis[:-1]
    sheet = read_sheet(path, lines.labels, encoding).aligned(f"{noun}_strata", lines)
    names = [n for n in sheet.columns if not n.startswith("Unnamed")] or list(sheet.columns)
    chosen = names if len(names) == 1 else list(filter(_STRATA_NAME.fullmatch, names))
    if len(chosen) != 1:
        raise ValueError(
            f"{path} has the columns {listed(names, repr)}. Say which holds the strata, with "
            f"--{noun}-annotations {path} --{noun}-strata NAME."
            if names
            else f"{path} needs two columns: a label, and its stratum."
        )
    strata, caveats = sheet.alignment.take(sheet.columns[chosen[0]].values, chosen[0])
    warned(caveats)
    return strata


def _names(text: str, frame: Any, axis: Axis, sheet: Sheet | None) -> str | list[str]:
    """Split a list such as site,sex, unless an annotation has the comma in its name."""
    known = [*annotations_of(frame, axis), *(c.name for c in (sheet.columns if sheet else ()))]
    parts = text.split(",")
    names = {*parts, *(name_and_reading(part)[0] for part in parts)}
    return parts if text not in known and names & set(known) else text
