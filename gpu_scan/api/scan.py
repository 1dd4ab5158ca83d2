"""The scan statistic alone, with no test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan._types import BackendName, MatrixLike, Seed, Sizes
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.frames import to_host
from gpu_scan.inputs.matrix import as_matrix
from gpu_scan.procedures.stacks import best_blocks, checked_stack, is_stack
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.block import block_sums


@dataclass(frozen=True, eq=False)
class ScanResult:
    """The best block at each size. For a stack, the next three fields gain a leading axis.

    Attributes
    ----------
    statistics : ndarray
        S block sums.
    rows, columns : list
        S arrays of positions.
    sizes : ndarray
        S × 2.
    seed : int
        Repeats the scan, as `rng`.

    Examples
    --------
    >>> scan([[0, 5], [1, 0]], (1, 1), rng=0)
    ScanResult(1 sizes, statistics of shape (1,))
    """

    sizes: Integers
    statistics: Floats
    rows: list[Any]
    columns: list[Any]
    seed: int

    def __repr__(self) -> str:
        return f"ScanResult({len(self.sizes)} sizes, statistics of shape {self.statistics.shape})"


@checks.takes_rng
def scan(
    X: MatrixLike | Sequence[MatrixLike],
    sizes: Sizes = None,
    *,
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: Seed = None,
    backend: BackendName = "auto",
) -> ScanResult:
    """Search for the largest block sum at each size, with no test.

    Parameters
    ----------
    X : matrix, or a 3-D stack of them
        Each matrix of a stack gets the answer that it would get alone.
    sizes, restarts, rounds, rng, backend
        As in `detect`.

    Returns
    -------
    ScanResult
        The best sum and block at each size.

    See Also
    --------
    detect, size_net

    Examples
    --------
    >>> found = scan([[0, 5, 4], [1, 0, 0], [0, 3, 6]], (2, 2), rng=0)
    >>> found.statistics.tolist(), found.rows[0].tolist(), found.columns[0].tolist()
    ([18.0], [0, 2], [1, 2])
    """
    hardware, seed = Hardware.checked(backend=backend), checks.seed_from(rng)
    X = to_host(X)
    stacked = is_stack(X)
    matrices = checked_stack(X) if stacked else [as_matrix(X).values]
    plan = make_plan(matrices[0].shape, sizes, restarts, rounds)
    masks = best_blocks(matrices, plan, seed, hardware)
    statistics = np.array([block_sums(v, *pair) for v, pair in zip(matrices, masks, strict=True)])
    rows, columns = ([list(map(np.flatnonzero, pair[axis])) for pair in masks] for axis in (0, 1))
    if stacked:
        return ScanResult(plan.sizes, statistics, rows, columns, seed)
    return ScanResult(plan.sizes, statistics[0], rows[0], columns[0], seed)
