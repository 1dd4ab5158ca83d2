"""The members of blocks, as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from gpu_scan.inputs.frames import plain_label
from gpu_scan.results.data import ResultData

VERSION = 2
"""Nothing here reads these files, so a new version may only add columns at the end."""
_FORMULA_STARTS = ("=", "+", "-", "@")


def _inert(label: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    label = plain_label(label)
    if isinstance(label, str) and (
        label.lstrip().startswith(_FORMULA_STARTS) or label.startswith(("\t", "\r", "'"))
    ):
        return f"'{label}"
    return label


def members_csv(results: Sequence[ResultData]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(
        ["block", "axis", "position", "label", "pvalue", "format_version", "exact", "caveats"]
    )
    for number, result in enumerate(results, 1):
        block = result.block
        verdict = result.pvalue, VERSION, result.exact, _inert(" ".join(result.caveats))
        for axis, positions, labels in (
            ("row", block.rows, block.row_labels),
            ("column", block.columns, block.column_labels),
        ):
            writer.writerows(
                [number, axis, position, _inert(label), *verdict]
                for position, label in zip(positions.tolist(), labels, strict=True)
            )
    return text.getvalue()
