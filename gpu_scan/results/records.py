"""A result as JSON-ready data, and block members as CSV."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan.results.findings import Block, Findings

RESULT_FORMAT_VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


def _plain(label: Any) -> Any:
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    keep = isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))
    return label if keep else str(label)


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"gpu_scan.{kind}", "format_version": RESULT_FORMAT_VERSION}


def block_record(block: Block) -> dict[str, Any]:
    return {
        "shape": list(block.shape),
        "rows": block.rows.tolist(),
        "columns": block.columns.tolist(),
        "row_labels": [_plain(label) for label in block.row_labels],
        "column_labels": [_plain(label) for label in block.column_labels],
        "mean": block.mean,
        "score": block.score,
        "direction": block.direction,
    }


def result_record(found: Findings) -> dict[str, Any]:
    scalars = (
        *("significant", "statistic", "bonferroni_pvalue", "pvalue_floor", "n_resamples"),
        *("stopped_early", "seed", "backend", "options", "calibration", "versions"),
    )
    arrays = ("sizes", "statistics", "size_scores", "size_pvalues", "adjusted_pvalues")
    return (
        stamp("result")
        | {"pvalue": found.pvalue, "block": block_record(found.block)}
        | {"shape": list(found.block.matrix_shape)}
        | {name: getattr(found, name) for name in scalars}
        | {name: getattr(found, name).tolist() for name in arrays}
    )


def _inert(label: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    label = _plain(label)
    if isinstance(label, str) and (
        label.lstrip().startswith(_FORMULA_STARTS) or label.startswith(("\t", "\r", "'"))
    ):
        return f"'{label}"
    return label


def members_csv(results: Sequence[Findings]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["block", "axis", "position", "label", "pvalue", "format_version"])
    for number, found in enumerate(results, 1):
        block = found.block
        for axis, positions, labels in (
            ("row", block.rows, block.row_labels),
            ("column", block.columns, block.column_labels),
        ):
            writer.writerows(
                [number, axis, position, _inert(label), found.pvalue, RESULT_FORMAT_VERSION]
                for position, label in zip(positions.tolist(), labels, strict=True)
            )
    return text.getvalue()
