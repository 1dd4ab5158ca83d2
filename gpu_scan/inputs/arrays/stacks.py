"""A stack of matrices of one shape, which is read a piece at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Shape
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.lazy_stacks import with_shared_work_done
from gpu_scan.inputs.arrays.libraries import in_memory, is_instance, to_host
from gpu_scan.inputs.arrays.matrix import as_matrix

_LARGEST_CHUNK = 2**25
"""Cells. A larger chunk of a lazy stack is cut, though each part then computes it again."""
_ONE_SHAPE = "A stack needs at least one matrix, and all of the same shape."


@dataclass(frozen=True, eq=False)
class Stack:
    source: Any
    """Anything that can be sliced along its first axis."""
    count: int
    shape: Shape
    is_one_matrix: bool = False

    def ranges(self, length: int) -> Iterator[tuple[int, int]]:
        """Cut the stack into ranges of about this length, but not through a Dask chunk."""
        if not is_instance(self.source, "dask.array", "Array"):
            return pairwise([*range(0, self.count, length), self.count])
        longest, bounds = max(length, _LARGEST_CHUNK // math.prod(self.shape)), [0]
        for end in np.cumsum(self.source.chunks[0]).tolist():
            bounds += range(bounds[-1] + longest, end, longest)
            if end - bounds[-1] >= length or bounds[-1] < end == self.count:
                bounds.append(end)
        return pairwise(bounds)


def is_stack(X: Any) -> bool:
    if isinstance(X, list | tuple) and X:
        first = X[0]
        nested = isinstance(first, list | tuple) and first
        if hasattr(first, "shape"):
            return len(first.shape) == 2
        return np.ndim(first[0]) == 1 if nested else np.ndim(first) == 2
    return len(getattr(X, "shape", ())) == 3


def as_stack(X: Any) -> Stack:
    """Check the shape of a stack. Its cells are checked as they are read."""
    if isinstance(X, list | tuple):
        return Stack(X, len(X), in_matrix(0, as_matrix, X[0]).shape)
    if np.isnan(X.shape).any():
        raise ValueError("The size of the stack is not known yet. Pass X.compute_chunk_sizes().")
    count, rows, columns = map(int, X.shape)
    if not count:
        raise ValueError(_ONE_SHAPE)
    if not rows * columns:
        in_matrix(0, as_matrix, np.empty((rows, columns)))
    checks.fits_in_memory((rows, columns))
    if is_instance(X, "dask.array", "Array"):
        X = with_shared_work_done(X)
    elif is_instance(X, "torch", "Tensor") and "sparse" in str(X.layout):
        # It cannot be sliced, and only a piece at a time should be dense.
        X = list(X.detach().unbind())
    return Stack(X, count, (rows, columns))


def in_matrix(index: int, check: Callable[[Any], Any], matrix: Any) -> Any:
    """Run a check on one matrix of a stack, so that its error names the matrix."""
    try:
        return check(matrix)
    except ValueError as error:
        raise ValueError(f"In matrix {index} of the stack: {error}") from None


def host_values(piece: Any, first: int, shape: Shape) -> Floats:
    """Convert a piece of a stack to floats on the host. `first` is its first matrix's number."""
    piece = to_host(in_memory(piece))
    if type(piece) in (np.ndarray, np.memmap) and piece.dtype.kind in "biuf":
        return np.ascontiguousarray(piece, np.float64)
    matrices = [in_matrix(i, as_matrix, matrix).values for i, matrix in enumerate(piece, first)]
    for index, values in enumerate(matrices, first):
        if values.shape != shape:
            raise ValueError(f"{_ONE_SHAPE} Matrix {index} is {values.shape}, not {shape}.")
    return np.stack(matrices)
