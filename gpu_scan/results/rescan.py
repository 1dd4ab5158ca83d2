"""Give a stored result its matrix again."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from gpu_scan.inputs.matrix import as_matrix
from gpu_scan.inputs.options import STRATA, Options
from gpu_scan.nulls.table import null_for, reusable_null
from gpu_scan.results.data import ResultData
from gpu_scan.results.effect import effect_of
from gpu_scan.search.philox import key_from


def with_matrix(result: ResultData, X: Any) -> ResultData:
    matrix, block = as_matrix(X, "omit"), result.block
    if matrix.shape != block.matrix_shape:
        raise ValueError(
            f"X has shape {matrix.shape}, but this result is for shape {block.matrix_shape}. "
            "Give the matrix that was tested, without its annotations."
        )
    if result._effect and not np.allclose(
        effect_of(matrix.values, block).row_means, result._effect.row_means, 1e-6, 0, True
    ):
        raise ValueError(
            "X is not the matrix that was tested: its rows have other means over the block's "
            "columns. Give the same values, in the same order, before any transform."
        )
    given = {f.name: result.options[f.name] for f in fields(Options) if f.name in result.options}
    given |= {name: tuple(given[name]) for name in STRATA if name in given}
    options = Options(**given)
    stored = result.calibration
    null = reusable_null(stored["null"], options) if stored else null_for(options)
    own = matrix.row_labels, matrix.column_labels
    return replace(
        result,
        scanned=null.prepare(matrix, key_from(result.seed)).values,
        labels=(result.labels[0] or own[0], result.labels[1] or own[1]),
    )
