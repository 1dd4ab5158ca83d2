"""Lines in time order, which a test of independent lines does not allow for."""

import math

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.times import times_in
from gpu_scan.inputs.partition import AXES, Partition
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.nulls.base import Null

HARM = "can make the p-value far too small"
FEWEST_TIMES = 12


def in_time_order(matrix: Matrix, null: Null) -> list[str]:
    """Give a caveat if a null that needs independent lines meets lines in time order."""
    for axis, table in zip(AXES, (matrix.values, matrix.values.T), strict=True):
        if len(table) < FEWEST_TIMES or null.options.samples not in (None, axis):
            continue
        times = times_in(matrix.labels_on(axis))
        is_dated = times is not None and 2 * times.nunique() > len(table)
        if is_dated or _neighbours_are_alike(table[:1000, :: -(-table.shape[1] // 50)]):
            sign = f"The {axis} are times" if is_dated else f"Neighbouring {axis} are alike"
            return [
                f"{sign}. This test takes them for independent, which for series in time {HARM}. "
                f"For a stretch of time in which series rise together, use episodes, with "
                f"time={axis!r}."
            ]
    return []


def _neighbours_are_alike(table: Floats) -> bool:
    """Say whether most lines are nearer to the next than to the fourth, as in a series.

    Sorted groups are not. Nor are runs of replicates, since each new run is a full step away.
    """
    table = np.nan_to_num(standardized(table, Partition("columns")))
    near, far = (np.square(table[k:][: len(table) - 4] - table[:-4]).sum(axis=1) for k in (1, 4))
    if np.sign(far - near).sum() <= 3.5 * math.sqrt(len(near)):
        return False
    low, high = np.quantile(far, [0.25, 0.9]) / np.quantile(near, [0.25, 0.9]).clip(1e-9)
    return bool(low > 1.2 and high > low**0.75)
