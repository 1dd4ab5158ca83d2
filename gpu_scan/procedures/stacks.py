"""Scan a matrix, or each of a stack, with no test."""

from typing import Any

import numpy as np

from gpu_scan._common import Cells, Floats, voiced
from gpu_scan.backends.base import Backend
from gpu_scan.backends.registry import Hardware
from gpu_scan.backends.schedule import BestBySize, in_batches, scan_observed
from gpu_scan.inputs import checks
from gpu_scan.inputs.grid import coarseness, to_grid
from gpu_scan.inputs.matrix import as_matrix
from gpu_scan.inputs.partition import Partition
from gpu_scan.running.run import open_workers
from gpu_scan.running.stream import outcome_of
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import Plan
from gpu_scan.search.problem import SearchProblem


def best_blocks(matrices: list[Floats], plan: Plan, seed: int, hardware: Hardware) -> list[Any]:
    """Give each matrix's masks of rows and of columns, for every size."""
    grids = [to_grid(values) for values in matrices]
    for values, grid in zip(matrices, grids, strict=True):
        voiced(coarseness(values, grid, Partition()))
    stack = np.stack([grid.cells for grid in grids])
    problem = SearchProblem(cells=stack[0], plan=plan, key=key_from(seed))
    with open_workers(problem, hardware, None) as workers:
        shares = np.array_split(stack, min(len(stack), workers.count()))
        futures = [workers.submit(_scan_stack, share) for share in shares]
        return [(b.rows, b.columns) for future in futures for b in outcome_of(workers, future)]


def is_stack(X: Any) -> bool:
    if isinstance(X, list | tuple) and X:
        first = X[0]
        return (
            np.ndim(first[0]) == 1
            if isinstance(first, list | tuple) and first
            else np.ndim(first) == 2
        )
    return getattr(X, "ndim", None) == 3


def checked_stack(X: Any) -> list[Floats]:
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
