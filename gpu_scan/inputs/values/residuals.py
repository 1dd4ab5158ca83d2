"""What is left of a matrix once its row and column totals are accounted for.

The fits use only the four operations and square roots, which every machine rounds alike.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.partition import AXES, Axis, Partition

_LEAST_DISPERSION = 0.01
"""That of Lause, Berens and Kobak (2021), who use it for every gene."""

_REFITS = 2
_COMMON, _FEWEST_COMMON = 0.5, 20
"""A mean count; and a number of such genes."""
_FAR = 10
"""Times. Two refits mend a first depth that is out by less."""
_MOST_SWEEPS = 100
_CLOSE_ENOUGH = 1e-4


def fitted_counts(counts: Floats, partition: Partition, samples: Axis) -> tuple[Floats, Floats]:
    """Each cell's mean, and each gene's dispersion. The variance is mean + dispersion × mean².

    A shuffle would take either of two errors for a block. Too low a dispersion leaves deep samples
    more spread, so each gene's is estimated. And a total follows the noise of a few abundant
    genes, so depths are fitted again with weights.
    """
    axis = AXES.index(samples)
    mean = _by_stratum(partial(_first_fit, samples=axis), counts, partition)
    mean[np.isnan(counts)] = 0
    for _ in range(_REFITS):
        excess = np.nansum((counts - mean) ** 2 - mean, axis, keepdims=True)
        dispersion = _ratio(excess, (mean**2).sum(axis, keepdims=True)).clip(_LEAST_DISPERSION)
        weights = 1 / (1 + dispersion * mean)
        mean *= _ratio(*(np.nansum(weights * x, 1 - axis, keepdims=True) for x in (counts, mean)))
    return mean, dispersion


def pearson_residuals(counts: Floats, partition: Partition, samples: Axis) -> Floats:
    """(x - mean) / SD, clipped at the root of the number of samples. An empty line gives zeros."""
    mean, dispersion = fitted_counts(counts, partition, samples)
    residuals = _ratio(counts - mean, np.sqrt(mean + dispersion * mean**2))
    limit = math.sqrt(np.count_nonzero(np.nansum(counts, axis=1 - AXES.index(samples))))
    return residuals.clip(-limit, limit, out=residuals)


def rasch_chances(binary: Floats, partition: Partition) -> Floats:
    """Each cell's chance of a 1, if its log-odds are a row effect plus a column effect.

    The fit sees only the totals and which cells are missing.
    """
    return _by_stratum(_rasch_fit, binary, partition)


def _by_stratum(fit: Callable[[Floats], Floats], values: Floats, partition: Partition) -> Floats:
    if not partition.stratified:
        return fit(values)
    fitted = np.empty(values.shape)
    for cells in partition.rectangles(values.shape):
        fitted[cells] = fit(values[cells])
    return fitted


def _ratio(a: NDArray[np.number], b: NDArray[np.number]) -> Floats:
    return a / np.where(b > 0, b, np.inf)


def _first_fit(counts: Floats, samples: int) -> Floats:
    """Fit the totals, unless a few genes hold so much of them that most genes say otherwise."""
    mean = _expected_counts(counts)
    common = np.nansum(counts, samples) >= _COMMON * counts.shape[samples]
    if common.sum() < _FEWEST_COMMON:
        return mean
    own, fitted = (np.compress(common, table, 1 - samples) for table in (counts, mean))
    genes = np.count_nonzero(~np.isnan(own), 1 - samples, keepdims=True)
    # Each gene has the same weight here, however large its counts.
    steps = _ratio(np.nansum(_ratio(own, fitted), 1 - samples, keepdims=True), genes)
    telling = steps[np.nansum(own, 1 - samples, keepdims=True) >= _FEWEST_COMMON]
    if not len(telling) or telling.max() <= _FAR * np.median(telling) <= _FAR**2 * telling.min():
        return mean
    sums = (np.nansum(x + 0 * counts, samples, keepdims=True) for x in (counts, mean * steps))
    return mean * steps * _ratio(*sums)


def _expected_counts(counts: Floats) -> Floats:
    """Row total × column total / total, or with gaps, the product that matches those totals."""
    present = ~np.isnan(counts)
    row_totals, column_totals = np.nansum(counts, axis=1), np.nansum(counts, axis=0)
    columns = np.ones(counts.shape[1])
    for _ in range(_MOST_SWEEPS):
        rows = _ratio(row_totals, (present * columns).sum(axis=1))
        last, columns = columns, _ratio(column_totals, (present * rows[:, None]).sum(axis=0))
        if np.allclose(columns, last, rtol=_CLOSE_ENOUGH**2, atol=0):
            break
    return rows[:, None] * columns


def _undecided(binary: Floats) -> Mask:
    """The cells left once empty and full lines are set aside, again and again."""
    free, ones = ~np.isnan(binary), binary == 1
    lengths, totals = ([cells.sum(axis=1 - axis) for axis in (0, 1)] for cells in (free, ones))
    axis = 0
    while any((n > 0)[(k == 0) | (k == n)].any() for k, n in zip(totals, lengths, strict=True)):
        lines = np.flatnonzero((totals[axis] == 0) | (totals[axis] == lengths[axis]))
        lines = lines[lengths[axis][lines] > 0]
        for cells, counts in (free, lengths), (ones, totals):
            counts[1 - axis] -= cells.take(lines, axis).sum(axis=axis)
            counts[axis][lines] = np.swapaxes(cells, 0, axis)[lines] = 0
        axis = 1 - axis
    return free


def _rasch_fit(binary: Floats) -> Floats:
    """A cell that the totals decide has no finite log-odds, and its chance is its own value."""
    present = _undecided(binary)
    lengths, totals = (
        [cells.sum(axis=1 - axis, keepdims=True) for axis in (0, 1)]
        for cells in (present, present & (binary == 1))
    )
    odds = [np.ones(length.shape) for length in lengths]
    chances = present / 2
    for _ in range(_MOST_SWEEPS):
        worst = 0.0
        for axis, (total, length) in enumerate(zip(totals, lengths, strict=True)):
            fitted = chances.sum(axis=1 - axis, keepdims=True)
            worst = max(worst, np.abs(fitted - total).max())
            step = _ratio(total * (length - fitted), fitted * (length - total))
            odds[axis] = (odds[axis] * step).clip(1e-12, 1e12)
            np.multiply(odds[0], odds[1], out=chances)
            chances /= 1 + chances
            chances *= present
        if worst < 100 * _CLOSE_ENOUGH:
            break
    return np.where(present, chances, np.nan_to_num(binary))
