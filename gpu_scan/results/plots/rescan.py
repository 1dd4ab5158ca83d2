"""Give a stored result its matrix again."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import warn
from gpu_scan.inputs.controls import annotation_in
from gpu_scan.inputs.frames import plain_label
from gpu_scan.inputs.groups import AXES
from gpu_scan.inputs.matrix import Matrix, as_matrix
from gpu_scan.inputs.strata import without_column, without_strata_column
from gpu_scan.nulls.table import null_for, reusable_null
from gpu_scan.results.data import (
    VIEWS,
    ResultData,
    details_of,
    labels_of,
    options_of,
    with_effect,
)
from gpu_scan.search.philox import key_from

_CURE = "Give the same values, in the same order, before any transform."


def with_matrix(result: ResultData, X: Any) -> ResultData:
    shape = result.block.matrix_shape
    if getattr(X, "shape", shape) != shape:
        X, _ = without_strata_column(X, result.options.get("row_strata"))
        X, _ = without_column(X, annotation_in(result.options.get("control_rows")))
    matrix = as_matrix(X, "omit")
    if matrix.shape != shape:
        raise ValueError(
            f"X has shape {matrix.shape}, but this result is for shape {shape}. "
            "Give the matrix that was tested, without its annotations."
        )
    _refuse_another_order(result, matrix)
    left = matrix.values.copy()
    for earlier in details_of(result).set_aside:
        left[earlier.cells] = np.nan
    options, stored = options_of(result), result.calibration
    null = reusable_null(stored["null"], options) if stored else null_for(options)
    _refuse_other_values(result, with_effect(result, matrix.values, null, np.isnan(left)), matrix)
    views = null.prepare(replace(matrix, values=left), key_from(result.seed)).views
    return replace(
        result,
        scanned=views[VIEWS.index(result.view)].values,
        labels=(result.labels[0] or matrix.row_labels, result.labels[1] or matrix.column_labels),
    )


def _refuse_another_order(result: ResultData, matrix: Matrix) -> None:
    """Other labels will do, but not the same ones in other places."""
    for axis, stored in zip(AXES, labels_of(result), strict=True):
        given = list(map(plain_label, matrix.labels_on(axis)))
        known = {i: plain_label(label) for i, label in enumerate(stored) if label is not None}
        unlabelled = matrix.is_numbered(axis) or list(known) == list(known.values())
        moved = any(given[place] != label for place, label in known.items())
        if moved and not unlabelled and set(known.values()) <= set(given):
            raise ValueError(
                f"X is not the matrix that was tested: its {axis} are in another order. {_CURE}"
            )


def _refuse_other_values(result: ResultData, again: ResultData, matrix: Matrix) -> None:
    if (stored := details_of(result).effect) is None:
        return
    fresh = details_of(again).effect
    # Single precision, which a matrix may have passed through, rounds to less than this.
    rounding = 1e-6 * np.nanmax(np.abs(matrix.values))
    for name, fault in (
        ("row_means", "its rows have other means over the block's columns"),
        ("column_means", "its columns have other means over the block's rows"),
        ("outside", "it has another mean outside the block"),
    ):
        scale = 1e-3 if name == "outside" else 1
        if np.allclose(getattr(fresh, name), getattr(stored, name), 1e-6, scale * rounding, True):
            continue
        if name != "outside" or details_of(result).set_aside_whole:
            raise ValueError(f"X is not the matrix that was tested: {fault}. {_CURE}")
        warn(
            "This result was saved without all the cells that earlier tests set aside, so the plot "
            "shows some, and the other values may differ a little from those scanned. To "
            "mend that, run find_blocks again with the result's seed and options."
        )
