"""A file of two columns: a label, and its stratum."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

from gpu_scan._common import FilePath
from gpu_scan.files.read_options import ReadError, Reading, Row
from gpu_scan.files.text import delimited
from gpu_scan.files.text.decoding import as_text

_MISSING = ("NA", "N/A", "#N/A", "NAN")
"""Fewer than for numbers: "none" is a fair name for a treatment."""


def read_strata(path: FilePath, labels: Sequence[Any], encoding: str | None = None) -> Any:
    """A Series. Labels are matched to the matrix's as text, and a header line is optional."""
    import pandas as pd

    # Systems differ in how they store accents.
    by_text = {normalize(form, str(label)): label for form in ("NFD", "NFC") for label in labels}
    by_text |= {str(label): label for label in labels}
    try:
        file = io.BytesIO(Path(path).expanduser().read_bytes())
        text = list(as_text(file, Reading(encoding=encoding)).lines())
        rows = max(
            (_rows(text, sep) for sep in delimited.SEPARATORS.values()),
            key=lambda rows: (sum(row[0] in by_text for _, row in rows), -len(rows)),
        )
        if len(rows) and not any(row[0] in by_text for _, row in rows):
            rows = [(number, row) for number, row in rows if len(row) == 2] or rows
        else:
            # Titles and the header stand above the first label, in any number of cells.
            first = next((i for i, (_, row) in enumerate(rows) if row[0] in by_text), 0)
            above = [line for line in rows[:first] if len(line[1]) == 2]
            rows = above[1:] + rows[first:]
        if not rows:
            raise ReadError("It is empty.")
        for number, row in rows:
            if len(row) > 2:
                raise ReadError(f"Line {number} has {len(row)} cells.")
    except ReadError as error:
        raise ValueError(
            f"Cannot read {path}. {error} It needs two columns: a label, and its stratum."
        ) from None
    strata = [None if len(row) < 2 or row[1].upper() in _MISSING else row[1] for _, row in rows]
    return pd.Series(strata, [by_text.get(row[0], row[0]) for _, row in rows], object)


def _rows(text: list[str], sep: str) -> list[Row]:
    """The lines that are not blank or comments, less any empty cells at their ends."""
    try:
        rows = list(delimited.rows_of(text, sep))
    except ReadError:
        return []
    for _, row in rows:
        while row and not row[-1]:
            row.pop()
    return [(number, row) for number, row in rows if row and not row[0].startswith("# ")]
