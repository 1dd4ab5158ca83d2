"""The members of blocks, as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from gpu_scan.inputs.matrix import plain_label
from gpu_scan.results.data import ResultData
from gpu_scan.running.formats import Format

MEMBERS = Format("members")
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
    writer.writerow(["block", "axis", "position", "label", "pvalue", "format_version"])
    for number, result in enumerate(results, 1):
        block = result.block
        for axis, positions, labels in (
            ("row", block.rows, block.row_labels),
            ("column", block.columns, block.column_labels),
        ):
            writer.writerows(
                [number, axis, position, _inert(label), result.pvalue, MEMBERS.version]
                for position, label in zip(positions.tolist(), labels, strict=True)
            )
    return text.getvalue()
