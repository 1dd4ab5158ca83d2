"""One step of many climbs at once, in array code for NumPy and CuPy."""

from typing import Any

import numpy as np

from gpu_scan._common import Array


def line_sums(xp: Any, lines: Array, matrix: Array, chosen: Array) -> Array:
    """Row i is the sum of the chosen lines of `lines[matrix[i]]`. `matrix` must be sorted."""
    place = xp.arange(len(matrix)) - xp.searchsorted(matrix, matrix)
    depth = int(place.max()) + 1
    if len(matrix) == len(lines) * depth:
        masks = chosen.astype(lines.dtype).reshape(len(lines), depth, -1)
        return xp.matmul(masks, lines).reshape(len(matrix), -1)
    place += matrix * depth
    masks = xp.zeros((len(lines) * depth, lines.shape[1]), lines.dtype)
    masks[place] = chosen
    sums = xp.matmul(masks.reshape(len(lines), depth, -1), lines)
    return sums.reshape(len(masks), -1)[place]


def top_k(xp: Any, values: Array, k: Array) -> Array:
    """Mark the k[i] largest values of row i, the lowest index winning ties."""
    threshold, tied = (_threshold_by_sorting if xp is np else _threshold_by_counting)(xp, values, k)
    picked = values >= threshold[:, None]
    tied = xp.flatnonzero(tied)
    if len(tied):
        level = values[tied] == threshold[tied][:, None]
        above = picked[tied] & ~level
        places = k[tied] - above.sum(axis=1)
        picked[tied] = above | level & (level.cumsum(axis=1, dtype=np.int32) <= places[:, None])
    return picked


def _threshold_by_sorting(xp: Any, values: Array, k: Array) -> tuple[Array, Array]:
    """The k-th largest value of each row, and whether a value left out equals it."""
    ordered = xp.sort(values.astype(np.int32), axis=1)
    rows, cut = xp.arange(len(values)), values.shape[1] - k
    threshold = ordered[rows, cut]
    return threshold.astype(values.dtype), (ordered[rows, cut - 1] == threshold) & (cut > 0)


def _threshold_by_counting(xp: Any, values: Array, k: Array) -> tuple[Array, Array]:
    """The same by bisection, since CuPy sorts a whole batch as one array, with much scratch."""
    low, high = values.min(axis=1).astype(np.int64), values.max(axis=1).astype(np.int64) + 1
    for _ in range(int((high - low).max()).bit_length()):
        middle = (low + high) >> 1
        enough = (values >= middle[:, None]).sum(axis=1) >= k
        low, high = xp.where(enough, middle, low), xp.where(enough, high, middle)
    return low, (values >= low[:, None]).sum(axis=1) > k
