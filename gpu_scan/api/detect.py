"""The test."""

from typing import Any

from gpu_scan._common import FilePath
from gpu_scan.api.calibrated import calibrated_test
from gpu_scan.api.calibration import Calibration
from gpu_scan.api.pipeline import Settings, permutation_test, prepared
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs.matrix import as_matrix
from gpu_scan.inputs.options import Default, Options
from gpu_scan.results.result import Result
from gpu_scan.running.checkpoint import Checkpoint, seed_for
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SIGNS
from gpu_scan.stats.pvalues import choose_resamples

_ALL, _GREATER = Default("all"), Default("greater")


def detect(
    X: Any,
    *,
    sizes: Any = None,
    n_resamples: float | None = None,
    permute: str = _ALL,
    correction: str = "maxt",
    alternative: str = _GREATER,
    alpha: float = 0.05,
    transform: str | None = None,
    standardize: str | None = None,
    nan_policy: str = "raise",
    restarts: int | str = "auto",
    rounds: int | str = "auto",
    rng: Any = None,
    backend: str = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | str = "auto",
    stop_after: int | None = None,
    checkpoint: FilePath | None = None,
    calibration: Calibration | FilePath | None = None,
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
        Shuffle all cells, or the cells within each row, or within each column.
    correction : {"maxt", "bonferroni"}
        How the sizes are combined into one p-value.
    alternative : {"greater", "less", "two-sided"}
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
        One seed gives one answer, whatever the hardware. `result.seed` repeats a run.
    backend : {"auto", "cupy", "numba", "numpy"}
    n_jobs : int, optional
        CPU threads. The default is every usable core.
    batch : int, optional
        The most matrices that a worker holds at once. The default comes from its memory.
    progress : "auto" or bool
    stop_after : int, optional
        Stop at this many exceedances, and give Besag and Clifford's sequential p-value.
    checkpoint : path, optional
        Save progress here, and resume from it.
    calibration : Calibration or path, optional
        Use a stored null in place of permutations. Options left out are taken from it.
    client : dask.distributed.Client, optional
        Run on this cluster.
    devices : "all" or a list of int, optional
        The GPUs to use. The default is the current one.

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
    hardware = Hardware.checked(backend, n_jobs, batch, devices)
    options = Options(
        permute, correction, alternative, transform, standardize, nan_policy, alpha, stop_after
    )
    matrix = as_matrix(X, options.nan_policy)
    if calibration is not None:
        asked = {
            "sizes": sizes,
            "n_resamples": n_resamples,
            "restarts": restarts,
            "rounds": rounds,
            "permute": permute,
            "alternative": alternative,
            "checkpoint": checkpoint,
        }
        return calibrated_test(matrix, calibration, options, asked, rng, hardware, client)
    plan = make_plan(matrix.shape, sizes, restarts, rounds)
    count = choose_resamples(
        n_resamples, options, len(plan.sizes) * len(SIGNS[options.alternative])
    )
    stored = None if checkpoint is None else Checkpoint(checkpoint)
    settings = Settings(options, plan, count, seed_for(rng, stored))
    matrix = prepared(matrix, options)
    return permutation_test(
        matrix, settings, hardware, checkpoint=stored, client=client, progress=progress
    )
