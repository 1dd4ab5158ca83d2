"""The scan statistic alone, with no test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpu_scan._common import Cells, Floats, Integers, warn
from gpu_scan._types import (
    MatrixLike,
    Seed,
    Sizes,
)
from gpu_scan.backends.base import Backend
from gpu_scan.backends.registry import BackendName, Hardware
from gpu_scan.backends.schedule import BestBySize, in_batches, scan_observed
from gpu_scan.inputs import checks
from gpu_scan.inputs.frames import to_host
from gpu_scan.inputs.grid import coarseness, to_grid
from gpu_scan.inputs.groups import Groups
from gpu_scan.inputs.matrix import as_matrix
from gpu_scan.running.run import open_workers
from gpu_scan.running.stream import outcome_of
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SearchProblem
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

    Examples
    --------
    >>> found = scan([[0, 5, 4], [1, 0, 0], [0, 3, 6]], (2, 2), rng=0)
    >>> found.statistics.tolist(), found.rows[0].tolist(), found.columns[0].tolist()
    ([18.0], [0, 2], [1, 2])
    """
    hardware, seed = Hardware.checked(backend=backend), checks.seed_from(rng)
    X = to_host(X)
    stacked = _is_stack(X)
    matrices = _checked_stack(X) if stacked else [as_matrix(X).values]
    grids = [to_grid(values) for values in matrices]
    for values, grid in zip(matrices, grids, strict=True):
        for caveat in coarseness(values, grid, Groups()):
            warn(caveat)
    plan = make_plan(matrices[0].shape, sizes, restarts, rounds)
    stack = np.stack([grid.cells for grid in grids])
    problem = SearchProblem(cells=stack[0], plan=plan, key=key_from(seed))
    with open_workers(problem, hardware, None) as workers:
        shares = np.array_split(stack, min(len(stack), workers.count()))
        futures = [workers.submit(_scan_stack, share) for share in shares]
        masks = [(b.rows, b.columns) for future in futures for b in outcome_of(workers, future)]
    statistics = np.array([block_sums(v, *pair) for v, pair in zip(matrices, masks, strict=True)])
    rows, columns = ([list(map(np.flatnonzero, pair[axis])) for pair in masks] for axis in (0, 1))
    if stacked:
        return ScanResult(plan.sizes, statistics, rows, columns, seed)
    return ScanResult(plan.sizes, statistics[0], rows[0], columns[0], seed)


def _is_stack(X: Any) -> bool:
    if isinstance(X, list | tuple) and X:
        first = X[0]
        return (
            np.ndim(first[0]) == 1
            if isinstance(first, list | tuple) and first
            else np.ndim(first) == 2
        )
    return getattr(X, "ndim", None) == 3


def _checked_stack(X: Any) -> list[Floats]:
    checks.fits_in_memory(getattr(X, "shape", ()))
    matrices = []
    for index, matrix in enumerate(X):
        try:
            matrices.append(as_matrix(matrix).values)
        except ValueError as error:
            raise ValueError(f"In matrix {index} of the stack: {error}") from None
    if len({values.shape for values in matrices}) != 1:
        raise ValueError("A stack needs at least one matrix, and all of the same shape.")
    return matrices


def _scan_stack(backend: Backend, stack: Cells) -> list[BestBySize]:
    batches = in_batches(
        backend, 0, len(stack), None, lambda a, b: scan_observed(backend, stack[a:b])
    )
    return [best for batch in batches for best in batch]
