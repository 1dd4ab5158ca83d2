"""The scan statistic alone, with no test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.base import Backend
from gpu_scan.backends.registry import Hardware
from gpu_scan.backends.schedule import Found, in_batches, scan_observed
from gpu_scan.inputs import checks
from gpu_scan.inputs.grid import to_grid, warn_if_coarse
from gpu_scan.inputs.matrix import as_matrix, to_host
from gpu_scan.running.run import open_workers
from gpu_scan.running.stream import outcome_of
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import Problem
from gpu_scan.stats.block import block_sums


@dataclass(frozen=True, eq=False)
class ScanResult:
    """The best block at each size. For a stack, all but `sizes` gain a leading axis."""

    sizes: Array
    """S × 2."""
    statistics: Array
    """S block sums."""
    rows: list[Any]
    """S arrays of positions."""
    columns: list[Any]
    seed: int

    def __repr__(self) -> str:
        return f"ScanResult({len(self.sizes)} sizes, statistics of shape {self.statistics.shape})"


def scan(
    X: Any,
    sizes: Any = None,
    *,
    restarts: int | str = "auto",
    rounds: int | str = "auto",
    rng: Any = None,
    backend: str = "auto",
) -> ScanResult:
    """Search for the largest block sum at each size. The options are as in `detect`.

    X may be a 3-D stack. Each of its matrices gets the answer that it would get alone.

    >>> found = scan([[0, 5, 4], [1, 0, 0], [0, 3, 6]], (2, 2), rng=0)
    >>> found.statistics.tolist(), found.rows[0].tolist(), found.columns[0].tolist()
    ([18.0], [0, 2], [1, 2])
    """
    hardware, seed = Hardware.checked(backend), checks.seed_from(rng)
    X = to_host(X)
    stacked = _is_stack(X)
    matrices = _checked_stack(X) if stacked else [as_matrix(X).values]
    grids = [to_grid(values) for values in matrices]
    for values, grid in zip(matrices, grids, strict=True):
        warn_if_coarse(values, grid, "all")
    plan = make_plan(matrices[0].shape, sizes, restarts, rounds)
    stack = np.stack([grid.cells for grid in grids])
    with open_workers(Problem(stack[0], None, plan, key_from(seed)), hardware, None) as workers:
        shares = np.array_split(stack, min(len(stack), workers.count()))
        futures = [workers.submit(_scan_stack, share) for share in shares]
        batches = [found for future in futures for found in outcome_of(workers, future)]
    masks = [pair for found in batches for pair in zip(found.rows, found.columns, strict=True)]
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


def _checked_stack(X: Any) -> list[Array]:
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


def _scan_stack(backend: Backend, stack: Array) -> list[Found]:
    return list(
        in_batches(backend, 0, len(stack), None, lambda a, b: scan_observed(backend, stack[a:b]))
    )
