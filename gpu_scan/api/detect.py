"""The test."""

from collections.abc import Mapping
from typing import Any, Literal, cast

from gpu_scan._common import FilePath
from gpu_scan.api.calibration import Calibration
from gpu_scan.api.request import resolve
from gpu_scan.api.single_test import run_test
from gpu_scan.backends.registry import BackendName
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.options import Alternative, Correction, Default, NanPolicy, Permute, Transform
from gpu_scan.results.result import Result

_ALL = cast(Permute, Default("all"))
_GREATER = cast(Alternative, Default("greater"))


def detect(
    X: Any,
    *,
    sizes: Any = None,
    n_resamples: float | None = None,
    permute: Permute = _ALL,
    correction: Correction = "maxt",
    alternative: Alternative = _GREATER,
    alpha: float = 0.05,
    transform: Transform | None = None,
    standardize: Axis | None = None,
    nan_policy: NanPolicy = "raise",
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: Any = None,
    backend: BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    stop_after: int | None = None,
    checkpoint: FilePath | None = None,
    calibration: Calibration | FilePath | None = None,
    recalibrate: Mapping[str, Any] | None = None,
    client: Any = None,
    devices: Any = None,
) -> Result:
    """Test whether a matrix holds a block of unusually large values, and locate it.

    Parameters
    ----------
    X : NumPy or CuPy array, DataFrame, AnnData, SciPy sparse matrix or nested lists
        It is never changed.
    sizes : None, "all", (m, n) or a list of pairs
        The block sizes to scan. None means `size_net(X.shape)`.
    n_resamples : int, optional
        Permutations. The default is 999 for max-T, and for Bonferroni enough that the
        smallest p-value is at most `alpha / 2`.
    permute : {"all", "rows", "columns"}
        Shuffle all cells, or the cells within each row, or within each column. See Notes.
    correction : {"maxt", "bonferroni"}
        How the sizes are combined into one p-value.
    alternative : {"greater", "less", "two-sided"}
        Look for a block of large values, of small ones, or of either.
    alpha : float
        The level at which the result is called significant.
    transform : {None, "rank", "log"}
        Ranks are taken within the groups that `permute` shuffles. "log" is
        sign(x) log(1 + abs(x)).
    standardize : {None, "rows", "columns"}
        Give each row or column mean 0 and variance 1, after `transform`.
    nan_policy : {"raise", "omit"}
        With "omit", missing cells stay in place and count as the mean of the others.
    restarts : "auto", "m+n" or int
        Random starts for each size.
    rounds : "auto" or int
        Rounds in which each size starts again from its neighbours' best blocks.
    rng : int, numpy.random.Generator or None
        One seed gives one answer, whatever the hardware.
    backend : {"auto", "cupy", "numba", "numpy"}
        "auto" takes the first of the others that works.
    n_jobs : int, optional
        CPU threads. The default is every usable core.
    batch : int, optional
        The most matrices that a worker holds at once. The default comes from its memory.
    progress : "auto" or bool
        "auto" shows a bar on a long run in a terminal or a notebook.
    stop_after : int, optional
        Stop at this many exceedances, and give the sequential p-value of [3]_.
    checkpoint : path, optional
        Save progress here, and resume from it.
    calibration : Calibration or path, optional
        Use a stored null in place of permutations. Options left out are taken from it.
    recalibrate : dict, optional
        The `null` and `rng` of a calibration to simulate, if `calibration` is not given. A
        calibrated result's `options` hold this, so that they repeat it without the file.
    client : dask.distributed.Client, optional
        Run on this cluster.
    devices : "all" or a list of int, optional
        The GPUs to use. The default is the current one.

    Returns
    -------
    Result
        The `pvalue`, the `block`, and the evidence at each size.
        `detect(X, rng=result.seed, **result.options)` gives it again.

    Notes
    -----
    The statistic is the largest block sum that a hill climb [2]_ finds at each size. It is
    compared with the same search on shuffled copies of X [1]_.

    The null hypothesis is that the cells shuffled together are exchangeable; their distribution
    does not matter. Anything else that sets cells apart gives a small p-value too. If rows differ
    in level or spread, use `permute="rows", standardize="rows"`, and likewise for columns.
    Standardising across the groups that are shuffled makes the test approximate.

    The p-value says that some block exists. It does not vouch for each row and column.

    References
    ----------
    .. [1] Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with
       Acceleration".
    .. [2] A. Shabalin, V. Weigman, C. Perou and A. Nobel, "Finding large average submatrices
       in high dimensional data", Annals of Applied Statistics, 2009.
    .. [3] J. Besag and P. Clifford, "Sequential Monte Carlo p-values", Biometrika, 1991.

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
    result, _ = run_test(resolve(locals()))
    return result
