"""A proven upper bound on the p-value of the paper's exact test, from the observed scan alone.

The method's page has the proof. It holds for any slope λ > 0, so a rough guess at the best one
costs only sharpness.
"""

import math
import sys
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpu_scan._common import Array, Cells, Floats, Integers, Mask, in_pieces, pieces
from gpu_scan.inputs.partition import AXES, Partition
from gpu_scan.stats.block import log_ways_to_choose

SHARE_OF_THE_LEVEL = 0.01
"""What n_resamples="auto" spends on the bound. The permutations have the rest."""
_SLOPES = 2.0 ** np.arange(-10, 7, 1 / 8)
"""The candidates for the first guess at λ, in units of 1 / the cells' standard deviation."""
_ROUNDS = (1 / 8, 1 / 4, 1 / 2, 1, 2), (0.71, 1.41), (0.84, 1.19)
"""Multiples of the best slope so far. Other sizes want other slopes, and so do unlike parts."""
_BINS_TO_GUESS = 128
_LEAST_EXPONENT = -700
"""A lower one is raised to this, so that no term underflows to 0."""
_DIGITS = 1000
"""A log is rounded up to a multiple of 1 / this, to cover rounding errors on any machine."""


@dataclass(frozen=True, eq=False)
class Bound:
    log10s: Floats
    """For each sign and size, with Bonferroni's factor. The least is the bound."""

    @property
    def log10(self) -> float:
        return min(0.0, float(self.log10s.min()))

    def pvalues(self, factor: float = 1) -> Floats:
        return chance_of(self.log10s + math.log10(factor))


def chance_of(log10s: Floats | float) -> Floats:
    """Raise 10 to these powers, but give no more than 1 and never 0."""
    least = sys.float_info.min
    return np.maximum(10.0 ** np.clip(log10s, math.log10(least) - 1, 0), least)


def scan_bound(
    cells: Cells,
    missing: Mask,
    partition: Partition,
    sizes: Integers,
    signs: tuple[int, ...],
    sums: Integers,
) -> Bound:
    """Bound the chance that shuffles within the parts give some block one of these sums.

    Missing cells stay in place. The sums run over signs, then sizes, and are of sign × cells.
    """
    pool = Pool(cells, missing, partition)
    ways = map(log_ways_to_choose, cells.shape)
    unions = math.log(len(sums)) + next(ways)[sizes[:, 0]] + next(ways)[sizes[:, 1]]
    logs = []
    for sign, own in zip(signs, np.split(sums, len(signs)), strict=True):
        best = pool.likely_slope(sign, sizes.prod(axis=1), own, unions)
        # With a slope of 0, each block's chance is bounded by 1.
        tried = {0.0: unions}
        for multiples in _ROUNDS if best else ():
            for slope in best * np.array(multiples):
                tried[slope] = unions + pool.log_moments(sign * slope, sizes) - slope * own
            best = min(filter(None, tried), key=lambda slope: tried[slope].min())
        logs.append(np.min(list(tried.values()), axis=0))
    return Bound(np.ceil(np.concatenate(logs) / math.log(10) * _DIGITS + 0.01) / _DIGITS)


class Pool:
    """The cells that a shuffle moves, and the moments of a block's sum under it."""

    def __init__(self, cells: Cells, missing: Mask, partition: Partition) -> None:
        self._cells, self._partition, self._least = cells, partition, int(cells.min())
        self._missing = missing if missing.any() else None
        width = int(cells.max()) - self._least + 1

        def counted(rows: slice) -> Integers:
            own = cells[rows].ravel() if self._missing is None else cells[rows][~missing[rows]]
            return np.bincount(own.astype(np.intp) - self._least, minlength=width)

        counts = sum(in_pieces(counted, cells.shape), np.zeros(width, np.int64))
        (places,) = np.nonzero(counts > 0)
        self._levels, self._shares = places + self._least, counts[places] / counts.sum()
        no_row_strata = partition.within == "all" and partition.row_strata is None
        self._axis = int(partition.within == "columns" or no_row_strata)

    def likely_slope(self, sign: int, areas: Integers, sums: Integers, unions: Floats) -> float:
        """Guess the best slope as if all cells were one part, or give 0 if the bound is then 1."""
        levels, shares = sign * self._levels, self._shares
        if not (spread := math.sqrt((shares * (levels - (shares * levels).sum()) ** 2).sum())):
            return 0
        bins = (levels - levels.min()) * _BINS_TO_GUESS // (np.ptp(levels) + 1)
        weights, totals = np.bincount(bins, shares), np.bincount(bins, shares * levels)
        means, slopes = totals[weights > 0] / weights[weights > 0], _SLOPES / spread
        moments = _log_mean_exp(slopes[:, None] * means, weights[weights > 0])
        logs = np.full(len(slopes), np.inf)
        for s in pieces((len(sums), len(slopes))):
            bounds = unions[s, None] + areas[s, None] * moments - sums[s, None] * slopes
            logs = np.minimum(logs, bounds.min(axis=0))
        return float(slopes[logs.argmin()]) if logs.min() < 1 else 0

    def log_moments(self, slope: float, sizes: Integers) -> Floats:
        """Bound the log of E exp(slope × a block's sum), averaged over the blocks of each size."""
        of_lines, along, across = self._of_lines(slope), *sizes.T[:: 1 - 2 * self._axis]
        of_lines, counts = np.unique(of_lines, return_counts=True)
        lengths, which = np.unique(across, return_inverse=True)
        # By Maclaurin's inequality, the mean product over sets of lines is at most this.
        return along * _log_mean_exp(lengths[:, None] * of_lines, counts / counts.sum())[which]

    def _of_lines(self, slope: float) -> Floats:
        """Give, for each line, the largest log E exp(slope × cell) of any of its cells."""
        partition, shape, missing = self._partition, self._cells.shape, self._missing
        of_lines = np.full(shape[self._axis], -np.inf)
        if partition.within == "all" and not partition.stratified:
            of_lines[:] = _log_mean_exp(slope * self._levels, self._shares)
        else:
            classes = product(*(partition.classes(axis, shape) for axis in AXES))
            for lines, of_parts in zip(classes, self._of_parts(slope), strict=True):
                own = lines[self._axis]
                most = of_parts.reshape(*map(len, lines)).max(1 - self._axis)
                of_lines[own] = np.maximum(of_lines[own], most[:, None])
        if missing is not None:
            gaps, held = missing.any(axis=1 - self._axis), self._cells.flat[int(missing.argmax())]
            of_lines[gaps] = np.maximum(of_lines[gaps], slope * int(held))
        return of_lines

    def _of_parts(self, slope: float) -> list[Floats]:
        """Give log E exp(slope × cell) in each part of each table. An empty part has -inf."""
        exponents = slope * self._levels
        terms = np.zeros(2**16)
        terms[self._levels] = np.exp((exponents - exponents.max()).clip(_LEAST_EXPONENT))

        def of_a_table(table: Cells, gaps: Mask | None) -> Floats:
            def means(rows: slice) -> Floats:
                own = terms.take(table[rows].view(np.uint16))
                if gaps is None:
                    return own.mean(axis=1)
                return (own * ~gaps[rows]).sum(axis=1) / (~gaps[rows]).sum(axis=1).clip(1)

            with np.errstate(divide="ignore"):
                return np.log(np.concatenate(in_pieces(means, table.shape))) + exponents.max()

        tables = self._partition.tables(self._cells)
        if self._missing is None:
            return [of_a_table(table, None) for table in tables]
        return list(map(of_a_table, tables, self._partition.tables(self._missing)))


def _log_mean_exp(exponents: Array, shares: Array) -> Floats:
    top = exponents.max(axis=-1, keepdims=True)
    return np.log((np.exp(exponents - top) * shares).sum(axis=-1)) + top[..., 0]
