"""A table of facts about samples, from a text file or a workbook."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpu_scan._common import FilePath
from gpu_scan._console import listed
from gpu_scan.files.formats import workbooks
from gpu_scan.files.formats.source import opened
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.text import delimited
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.sheets import aligned, key_of

_MISSING = ("", "NA", "N/A", "#N/A", "NAN")
"""Fewer than for numbers: "none" is a fair name for a treatment."""
_STRATA_NAME = re.compile(r"(?i)(batch|strat(um|a)|pair)([ _.-]?id)?")

Cells = list[list[str]]


def read_sheet(path: FilePath, labels: Sequence[Any], encoding: str | None = None) -> Any:
    """A DataFrame of text. The labels tell the separator, or the workbook's sheet, to use."""
    import pandas as pd

    keys = {key_of(label).lstrip("0") for label in labels}

    def names_a_sample(row: list[str]) -> bool:
        return any(cell and key_of(cell).lstrip("0") in keys for cell in row)

    def merit(rows: Cells) -> tuple[int, int]:
        return sum(names_a_sample(row) for row in rows if row[1:]), -len(rows)

    content = io.BytesIO(Path(path).expanduser().read_bytes())
    try:
        with opened(content, Reading(encoding=encoding)) as source:
            if workbooks.recognises(source):
                tables = workbooks.cells_of_each_sheet(source)
            else:
                lines = list(source.text.lines())
                tables = [_split(lines, sep) for sep in delimited.SEPARATORS.values()]
        rows = max(map(_filled, tables), key=merit)
        if not rows:
            raise ReadError("It is empty.")
    except Exception as error:
        # Each format's library has its own errors for a damaged file.
        raise ValueError(
            f"Cannot read {path}. {error} It needs a line for each sample, with its ID."
        ) from None
    usual = Counter(map(len, filter(names_a_sample, rows))).most_common(1)
    width = usual[0][0] if usual else len(rows[-1])
    first = next(i for i, row in enumerate(rows) if len(row) >= width)
    header, body = rows[first], rows[first + 1 :]
    # R's write.table gives the IDs no name. Over one other column, that looks like a title.
    if first and len(rows[first - 1]) == width - 1 and (width > 2 or names_a_sample(header)):
        header, body = ["", *rows[first - 1]], rows[first:]
    elif names_a_sample(header) and header[0]:
        header, body = [], rows[first:]
    width = max(map(len, [header, *body]))
    names = [
        name or f"Unnamed: {i}" for i, name in enumerate(header + [""] * (width - len(header)))
    ]
    cells = [
        [None if c.upper() in _MISSING else c for c in row + [""] * (width - len(row))]
        for row in body
    ]
    # The default index would pass for the IDs of numbered samples.
    return pd.DataFrame(cells, ["line"] * len(cells), names, dtype=object)


def _split(lines: list[str], sep: str) -> Cells:
    try:
        return [row for _, row in delimited.rows_of(lines, sep)]
    except ReadError:
        return []


def _filled(rows: Cells) -> Cells:
    """The lines that are not blank or comments, less any empty cells at their ends."""
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return [row for row in rows if row and not row[0].startswith("# ")]


def read_strata(
    path: FilePath, axis: Axis, labels: Sequence[Any], encoding: str | None = None
) -> tuple[Any, ...]:
    """The sheet's only other column, or else the one that is named like a batch."""
    option = f"{axis[:-1]}_strata"
    columns = aligned(option, read_sheet(path, labels, encoding), axis, labels)
    names = [name for name in columns if not name.startswith("Unnamed")] or list(columns)
    chosen = names if len(names) == 1 else list(filter(_STRATA_NAME.fullmatch, names))
    if len(chosen) != 1:
        raise ValueError(
            f"{path} has the columns {listed(names, repr)}. Say which holds the strata, with "
            f"--{axis[:-1]}-annotations {path} --{axis[:-1]}-strata NAME."
            if names
            else f"{path} needs two columns: a label, and its stratum."
        )
    return tuple(columns[chosen[0]])
