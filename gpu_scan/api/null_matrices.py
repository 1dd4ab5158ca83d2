"""The batch of null matrices itself."""

from typing import cast

import gpu_scan._types as types
from gpu_scan._common import FilePath
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Arguments, NanPolicy, Permute
from gpu_scan.procedures.copies import null_copies


@checks.takes_rng
def null_matrices(
    X: types.MatrixLike,
    n: int,
    *,
    start: int = 0,
    rng: types.Seed = None,
    permute: Permute = "all",
    period: int | None = None,
    row_strata: types.LineLabels = None,
    column_strata: types.LineLabels = None,
    control_rows: types.ControlLines = None,
    control_columns: types.ControlLines = None,
    row_annotations: types.DataFrame | FilePath | None = None,
    column_annotations: types.DataFrame | FilePath | None = None,
    drop_columns: types.OneOrMore[str] | None = None,
    nan_policy: NanPolicy = "raise",
) -> types.DeviceOrHostArray:
    """Draw null copies of a matrix as one array, to compute a statistic of your own.

    Parameters
    ----------
    X : matrix
        As in `detect`.
    n, start : int
        The copies numbered from `start` to `start + n - 1`. A copy depends only on X, the seed
        and its number, so ranges drawn with one int for `rng` join up.
    period : int, optional
        With `permute="shift-columns"` or `"shift-rows"`, each series moves by whole periods.
    rng, permute, row_strata, column_strata, control_rows, control_columns
        As in `detect`.
    row_annotations, column_annotations, drop_columns, nan_policy
        As in `detect`.

    Returns
    -------
    ndarray
        n × M × N, of X's own values and dtype. If X is on a GPU, it is a CuPy array there.

    See Also
    --------
    scan : Search every matrix of a stack.
    detect : The whole test, which never holds all its copies.

    Notes
    -----
    ========== =============================================================================
    Null       A copy holds
    ========== =============================================================================
    shuffles   X's cells, moved as in the permutations that `detect` counts with that seed.
               Missing cells stay in place. (`sizes="fast"` draws by rotations instead.)
    margins    0 and 1, with X's row and column totals.
    controls   X's samples, whole, in another order within each stratum. The cases' places
               hold the samples that `detect` takes for the cases, unless it lists them all.
    shifts     each column, or row, moved round by its own offset, as in `episodes`.
    flips      X, but a flipped sample has each variable's value of the opposite rank. The
               flips are those of `detect`, which also centres each copy again.
    ========== =============================================================================

    A p-value from these is exact for all but flips and shifts, if X gets the same statistic as
    they do.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.arange(6).reshape(2, 3)
    >>> copies = null_matrices(X, 999, permute="rows", rng=0)
    >>> copies.shape, copies.sum(axis=2)[0].tolist()
    ((999, 2, 3), [3, 12])
    """
    given = Arguments(
        rng=rng,
        permute=permute,
        row_strata=row_strata,
        column_strata=column_strata,
        control_rows=control_rows,
        control_columns=control_columns,
        row_annotations=row_annotations,
        column_annotations=column_annotations,
        drop_columns=drop_columns,
        nan_policy=nan_policy,
    )
    return null_copies(X, n, start, cast(Arguments, {**given, "period": period}))
