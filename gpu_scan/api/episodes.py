"""Stretches of time in which several series rise together."""

from typing import Literal

import gpu_scan._types as types
from gpu_scan._common import FilePath
from gpu_scan.api.find_blocks import announced, with_defaults
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Alternative, Arguments, NanPolicy
from gpu_scan.inputs.partition import Axis
from gpu_scan.procedures.episodes import Episodes
from gpu_scan.results.several import Results


@checks.takes_rng
def episodes(
    X: types.MatrixLike,
    time: Axis = "rows",
    *,
    period: int | None = None,
    detrend: bool = False,
    longest: int | None = None,
    alternative: Alternative = "greater",
    transform: Literal["normal", "rank", "log"] | None = "normal",
    nan_policy: NanPolicy = "raise",
    max_blocks: int = 10,
    n_resamples: float | Literal["auto"] = 999,
    alpha: float = 0.05,
    rng: types.Seed = None,
    backend: types.BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    checkpoint: FilePath | None = None,
    client: types.Client | None = None,
    devices: types.Devices = None,
) -> Results:
    """Find stretches of time in which several series rise together, as in an outbreak.

    Parameters
    ----------
    X : matrix
        Evenly spaced times by regions, sensors or other series. Dates are put in order.
    time : {"rows", "columns"}
        The axis along which time runs.
    period : int, optional
        The number of times in a season, such as 52 for weeks or 7 for days.
    detrend : bool
        Remove each series' slow changes first. That costs some power.
    longest : int, optional
        The most times in an episode. The default is a quarter of the record.
    transform : {"normal", "rank", "log", None}
        Applied to each series, which is then standardised. The default is normal scores.
    max_blocks : int
        The most tests to run. Each takes the earlier episodes' cells as missing.
    alternative, nan_policy, n_resamples, alpha, rng
        As in `detect`.
    backend, n_jobs, batch, progress, checkpoint, client, devices
        As in `detect`.

    Returns
    -------
    Results
        The episodes, in the order found. Each block is consecutive times by two or more series.

    See Also
    --------
    detect, null_matrices

    Notes
    -----
    The null shifts each series round by its own offset, so a rise in one series is no evidence.
    That is exact for independent series with no memory, and close for a short memory.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(156, 16))
    >>> X[40:48, :4] += 3
    >>> block = episodes(X, rng=0)[0].block
    >>> block.row_labels[0], block.row_labels[-1], block.column_labels
    (40, 47, [0, 1, 2, 3])
    """
    own = {"time": time, "period": period, "detrend": detrend, "longest": longest}
    test = Arguments(
        alternative=alternative,
        transform=transform,
        nan_policy=nan_policy,
        n_resamples=n_resamples,
        alpha=alpha,
        rng=rng,
        backend=backend,
        n_jobs=n_jobs,
        batch=batch,
        progress=progress,
        checkpoint=checkpoint,
        client=client,
        devices=devices,
    )
    return announced(Episodes.of(X, {**with_defaults(test), **own}), max_blocks)
