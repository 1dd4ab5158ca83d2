"""Give a stored result its matrix again."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import warn
from gpu_scan.inputs.arrays.matrix import Matrix, as_matrix, checked_table
from gpu_scan.inputs.design.columns import split_table
from gpu_scan.inputs.design.controls import checked_controls
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.labels.alignment import Ids, align
from gpu_scan.inputs.labels.vectors import Vector
from gpu_scan.inputs.partition import AXES
from gpu_scan.nulls.table import null_for
from gpu_scan.results.data import VIEWS, ResultData, axis_of, details_of, null_of, options_of
from gpu_scan.results.effect import Effect, effect_of
from gpu_scan.search.philox import key_from

_CURE = "Give the same values, in the same order, before any transform."


def with_matrix(result: ResultData, X: Any) -> ResultData:
    if details_of(result).searched:
        raise ValueError(
            "This block was found in a part of X, so it cannot be drawn on the whole. Plot the "
            "Results that it came from."
        )
    shape = result.block.matrix_shape
    if getattr(X := checked_table(X), "shape", shape) != shape:
        given = result.options
        # An older result has no record of the column, and its strata tell which it was.
        strata = Vector(given["row_strata"]) if "row_strata" in given else None
        controls = checked_controls("rows", given.get("control_rows"))
        X = split_table(X, strata, controls, given.get("drop_columns")).data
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
    units = units_of(options_of(result))
    null = null_for(units.with_strata())
    fresh = effect_of(matrix, result.block, null, np.isnan(left))[0]
    _refuse_other_values(result, fresh, matrix)
    tested, options = units.tested(replace(matrix, values=left))
    views = null_of(result, options).prepare(tested, key_from(result.seed)).views
    rows, columns = units.line_maps
    scanned = columns.values(rows.values(views[VIEWS.index(result.view)].values), axis=1)
    labels = result.labels[0] or matrix.row_labels, result.labels[1] or matrix.column_labels
    return replace(result, scanned=scanned, labels=labels)


def _refuse_another_order(result: ResultData, matrix: Matrix) -> None:
    """Other labels will do, but not the same ones in other places."""
    for axis in AXES:
        tested, given = axis_of(result, axis), matrix.lines(axis)
        if tested.numbered or given.numbered:
            continue
        places = align("X", "dict", [Ids(given.labels)], tested, whole=False).places
        # The oldest results kept only their members' labels.
        known = [line for line, label in enumerate(tested.labels) if label is not None]
        if all(places[line] for line in known) and any(line not in places[line] for line in known):
            raise ValueError(
                f"X is not the matrix that was tested: its {axis} are in another order. {_CURE}"
            )


def _refuse_other_values(result: ResultData, fresh: Effect, matrix: Matrix) -> None:
    if (stored := details_of(result).effect) is None:
        return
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
