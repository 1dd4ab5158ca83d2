"""The test."""

from collections.abc import Mapping
from typing import Any, Literal, cast

import gpu_scan._types as types
from gpu_scan._common import FilePath
from gpu_scan.api.calibration import Calibration, stored_null_of
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import (
    Alternative,
    Arguments,
    Correction,
    Default,
    Flip,
    NanPolicy,
    Permute,
    Transform,
)
from gpu_scan.inputs.partition import Axis
from gpu_scan.procedures.calibrated import calibrated_procedure
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.results.result import Result

_ALL = cast(Permute, Default("all"))
_GREATER = cast(Alternative, Default("greater"))


@checks.takes_rng
def detect(
    X: types.MatrixLike,
    *,
    sizes: types.Sizes = None,
    n_resamples: float | Literal["auto"] | None = None,
    permute: Permute = _ALL,
    row_strata: types.LineLabels = None,
    column_strata: types.LineLabels = None,
    control_rows: types.ControlLines = None,
    control_columns: types.ControlLines = None,
    subjects: types.LineLabels = None,
    covariates: types.Covariates = None,
    row_annotations: types.DataFrame | FilePath | None = None,
    column_annotations: types.DataFrame | FilePath | None = None,
    drop_columns: types.OneOrMore[str] | None = None,
    decorrelate: bool | Literal["ranks"] | None = None,
    confirm: Flip | Literal["split"] | None = None,
    correction: Correction = "maxt",
    alternative: Alternative = _GREATER,
    alpha: float = 0.05,
    transform: Transform | None = None,
    standardize: Axis | None = None,
    nan_policy: NanPolicy = "raise",
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: types.Seed = None,
    backend: types.BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    stop_after: int | None = None,
    checkpoint: FilePath | None = None,
    calibration: Calibration | FilePath | None = None,
    recalibrate: Mapping[str, Any] | None = None,
    client: types.Client | None = None,
    devices: types.Devices = None,
) -> Result:
    """Test whether a matrix holds a block of unusually large values, and locate it.

    The parameters are grouped by purpose, in this order: the study's design, from `control_rows`;
    the null and the values, from `permute`; the p-value, from `alternative`; the search, from
    `sizes`; and where it runs, from `backend`. That last group never changes the answer.

    Parameters
    ----------
    X : matrix
        A NumPy, CuPy, torch or Dask array, a pandas, polars or pyarrow table, an xarray DataArray,
        an AnnData, a SciPy sparse matrix or nested lists. It is never changed.
    control_rows, control_columns : mask, Series, list of labels or str, optional
        The control samples, such as "condition=healthy" for an annotation. The other lines are
        the cases, and only they are scanned. A null matrix chooses the cases again, within strata.
    subjects : sequence, Series, dict or name, optional
        The person or animal that each sample came from, with controls, flips or `biclusters`. Each
        subject's samples are averaged and tested as one, so `sizes` count subjects. A subject with
        samples in both groups is a stratum. The block is given in your samples.
    covariates : name, list of names, table, dict of columns or array, optional
        Numbers and categories to allow for, such as age and sex, with controls. A null matrix
        chooses the cases by their fitted odds, so the test is approximate. A name may say how to
        read it, as in "batch:categories" or "dose:number".
    row_strata, column_strata : sequence, Series, dict, name or list of names, optional
        The batch of each line. Cells are then ranked, centred and exchanged only within a batch.
        A Series or dict is aligned by label. A str names an index, a column of a table or
        of an AnnData's `obs` or `var`, or an annotation that `read_matrix` set aside. A list of
        names is crossed, as in `["site", "sex"]`.
    row_annotations, column_annotations : DataFrame or path, optional
        A sample sheet, whose columns those options can name. Its IDs are found by X's labels.
    drop_columns : str or a list of them, optional
        Columns of a table X that describe its rows, and are not scanned. A column that gives the
        strata or the controls is dropped anyway, and a result's `options` record that here.
    permute : {"all", "rows", "columns", "margins", "flip-rows", "flip-columns"}
        Shuffle all cells, or those within each row or column; draw 0/1 matrices with the same
        totals; or give each row, or each column, a random sign. See Notes. "group-rows" and
        "group-columns" are the search of `biclusters`.
    transform : {None, "rank", "normal", "log", "pearson", "pearson-sparse", "identity"}
        Ranks are taken within the groups that `permute` shuffles. "normal" gives their normal
        scores, and is the default with controls; but with few cases or few controls that is
        "identity", which keeps the values. "log" is sign(x) log(1 + abs(x)). "pearson" turns counts
        into residuals [4]_, standardised within each gene; "pearson-sparse" gives rare genes less
        weight. `permute` names the genes' axis.
        By default they are where X's file put them, or else the columns.
    standardize : {None, "rows", "columns"}
        Give each row or column mean 0 and variance 1, after `transform`.
    nan_policy : {"raise", "omit"}
        With "omit", missing cells stay in place and count as the mean of the others.
    decorrelate : bool or "ranks", optional
        Search a view with the strong correlations flattened too, in the same test. It is on by
        default with controls, and off with flips. "ranks" makes that view from normal scores,
        whatever the transform, and is the default with few controls.
    alternative : {"greater", "less", "two-sided"}
        Look for a block of large values, of small ones, or of either.
    alpha : float
        The largest p-value that counts as significant.
    n_resamples : int or "auto", optional
        Permutations. The default is 999 for max-T, and for Bonferroni enough that the
        smallest p-value is at most `alpha / 2`. "auto" is much quicker, and as valid. It uses none
        if `pvalue_bound` settles the test, and stops early once p is plainly not small. With
        controls, if there are no more choices of the cases than this, every one is searched.
    stop_after : int, optional
        Stop at this many exceedances, and give the sequential p-value of [3]_.
    correction : {"maxt", "bonferroni"}
        How the sizes are combined into one p-value.
    confirm : {None, "flip-rows", "flip-columns"}
        Give a significant block a `confirmed_pvalue` too, from flips of the samples in both views.
        `biclusters` takes "split" too.
    calibration : Calibration or path, optional
        Use a stored null in place of permutations. Options left out are taken from it.
    recalibrate : dict, optional
        The `null` and `rng` of a calibration to simulate, if `calibration` is not given. A
        calibrated result's `options` hold this, so that they repeat it without the file.
    rng : int, numpy.random.Generator or None
        One seed gives one answer, whatever the hardware.

    Other Parameters
    ----------------
    sizes : None, "fast", "deep", "lean", "all", (m, n) or a list of pairs
        The block sizes to scan. None means `size_net(X.shape)`. "fast" is as exact, several times
        quicker, and a little less powerful; "lean" lies between the two. "deep" adds message
        passing to "fast", and finds the faintest blocks in a large matrix. With few controls, each
        holds the whole group of cases; with under 16 cases, None does.
    restarts : "auto", "m+n" or int
        Random starts for each size.
    rounds : "auto" or int
        Rounds in which each size starts again from its neighbours' best blocks.
    backend : {"auto", "cupy", "numba", "numpy"}
        "auto" takes the first of the others that works.
    n_jobs : int, optional
        CPU threads. The default is every usable core.
    batch : int, optional
        The most matrices that a worker holds at once. The default comes from its memory.
    devices : "all" or a list of int, optional
        The GPUs to use. The default is the current one.
    client : dask.distributed.Client, optional
        Run on this cluster.
    progress : "auto" or bool
        "auto" shows a bar on a long run in a terminal or a notebook. Unless this is False, a run
        of over a minute first says how long it will take.
    checkpoint : path, optional
        Save progress here, and resume from it.

    Returns
    -------
    Result
        The `pvalue`, the `block`, any `caveats`, and the evidence at each size.
        `detect(X, rng=result.seed, **result.options)` gives it again.

    See Also
    --------
    find_blocks : Look for several blocks.
    biclusters : Find groups of samples in expression data.
    calibrate : Sample one null for many matrices.
    null_matrices : Get the permuted copies themselves.

    Notes
    -----
    The statistic is the largest block sum that a hill climb [2]_ finds at each size. It is
    compared with the same search on null copies of X [1]_.

    By default, the null hypothesis is that all cells are exchangeable, whatever their
    distribution. Anything else that sets cells apart gives a small p-value too, so choose the
    null that describes your matrix as it would be with no block:

    =============================== ============================================= ===========
    With no block                   Use                                           The test is
    =============================== ============================================= ===========
    cases are like controls         `control_rows=`                               exact
    columns differ (or rows)        `permute="columns", standardize="columns"`    exact
    rows come in batches            `row_strata=`                                 exact
    0/1, with uneven totals         `permute="margins"`                           exact
    counts, with uneven depth       `transform="pearson"`                         approximate
    samples of correlated variables `permute="flip-rows"`                         approximate
    =============================== ============================================= ===========

    If the null plainly does not fit, a warning names one that does, and `result.caveats` keeps it.

    The p-value says that some block exists. It does not vouch for each row and column:
    `result.members()` says which to trust.

    References
    ----------
    .. [1] Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with
       Acceleration".
    .. [2] A. Shabalin, V. Weigman, C. Perou and A. Nobel, "Finding large average submatrices
       in high dimensional data", Annals of Applied Statistics, 2009.
    .. [3] J. Besag and P. Clifford, "Sequential Monte Carlo p-values", Biometrika, 1991.
    .. [4] J. Lause, P. Berens and D. Kobak, "Analytic Pearson residuals for normalization of
       single-cell RNA-seq UMI data", Genome Biology, 2021.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 40))
    >>> X[:8, :6] += 3
    >>> result = detect(X, rng=0)
    >>> result.pvalue
    0.001
    >>> result.block.columns.tolist()
    [0, 1, 2, 3, 4, 5]
    """
    given = Arguments(
        sizes=sizes,
        n_resamples=n_resamples,
        permute=permute,
        row_strata=row_strata,
        column_strata=column_strata,
        control_rows=control_rows,
        control_columns=control_columns,
        subjects=subjects,
        covariates=covariates,
        row_annotations=row_annotations,
        column_annotations=column_annotations,
        drop_columns=drop_columns,
        decorrelate=decorrelate,
        confirm=confirm,
        correction=correction,
        alternative=alternative,
        alpha=alpha,
        transform=transform,
        standardize=standardize,
        nan_policy=nan_policy,
        restarts=restarts,
        rounds=rounds,
        rng=rng,
        backend=backend,
        n_jobs=n_jobs,
        batch=batch,
        progress=progress,
        stop_after=stop_after,
        checkpoint=checkpoint,
        client=client,
        devices=devices,
    )
    if calibration is None and recalibrate is None:
        return next(procedure_for(X, given).tests())
    return next(calibrated_procedure(X, given, stored_null_of(calibration), recalibrate).tests())
