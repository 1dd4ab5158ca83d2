"""Correlation and heavy tails, in what is left once the blocks are set aside."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.guard.excerpt import Excerpt
from gpu_scan.guard.lines import SPANNING, Look
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.partition import AXES, Axis, Partition
from gpu_scan.inputs.values.transforms import centred, ranked, standardized
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.table import null_for
from gpu_scan.search.philox import CELLS, words
from gpu_scan.stats.block import NO_BLOCK, BlockPosition, Scorer, las_score
from gpu_scan.stats.locate import corners, locate
from gpu_scan.stats.support import noise_score

_MOST_LINES = (1000, 200)
"""The most lines examined on the longer axis and on the shorter, to bound the cost."""
_FURTHER_BLOCKS = 11
"""The most blocks set aside after the first: in all, two more than `find_blocks`' default."""
_SIGMAS = 4.5
"""The threshold for correlation, in SDs. Its statistic is skewed, so noise passes 1 in 1,000."""
_FLIPS = 3
"""How many sign-flipped copies give the baseline. Their mean adds only a sixth to the spread."""
_NORMAL_DECILES_APART = 2.563
_FEW_VALUES = 20
"""With fewer distinct values, deciles jump, and say nothing of the tails."""
_WIDER, _REACH = 1.08, 7
"""Heavy tails, like t(3)'s, put the SD and the extreme above these multiples of a robust SD."""
_LEAST_CELLS = 6
"""The fewest cells in a solid block. One or two outliers can set the median of fewer."""


class Background:
    def __init__(self, matrix: Matrix, standard: Floats, block: BlockPosition, null: Null) -> None:
        excerpt = Excerpt.of(standard.shape, _MOST_LINES)
        self._matrix = excerpt.matrix(matrix)
        self._values = standard[np.ix_(excerpt.rows, excerpt.columns)]
        self._partition = null.partition.at(excerpt.rows, excerpt.columns)
        self._signs = null.options.signs
        longest: Axis = "columns" if len(excerpt.rows) >= len(excerpt.columns) else "rows"
        self._lines = self._partition.along(longest) if null.within == "all" else self._partition
        self._fit = None
        if null.refits or null.options.on_counts:
            options = excerpt.options(null.options)
            sparse = replace(options, transform="pearson-sparse")
            self._fit = null_for(sparse if options.on_counts else options)
        share = max(np.divide(block.shape, standard.shape))
        if share < SPANNING and (self._fit or _is_solid(standard, block)):
            self._values[np.ix_(*excerpt.masks(block))] = np.nan

    def blocks_explain(self, look: Look, axes: list[Axis]) -> bool:
        """Say whether these lines differ only by the clear blocks that lie in them."""

        def differ(values: Floats) -> bool:
            return bool(look(standardized(values), NO_BLOCK, self._partition, axes))

        return self._fit is None and differ(self._values) and not self._persists(differ)

    def is_correlated(self) -> bool:
        # Once means are removed, fewer lines leave almost nothing free.
        return min(self._values.shape) >= 4 and self._persists(self._correlated)

    def has_heavy_tails(self) -> bool:
        return self._persists(self._heavy_tailed)

    def likely_samples(self) -> Axis:
        """Guess the samples' axis, as the one whose means correlated variables would spread."""
        scores = np.nan_to_num(standardized(ranked(self._values, Partition())))
        shares = [np.mean(scores.mean(axis) ** 2) - 1 / scores.shape[axis] for axis in (1, 0)]
        # Past a third of the variance, the means belong to variables, which differ freely.
        return AXES[int(np.argmax(shares) if max(shares) < 1 / 3 else np.argmin(shares))]

    def _persists(self, fault: Callable[[Floats], bool]) -> bool:
        """Say whether the fault remains as further clear blocks are set aside."""
        values = self._values.copy()
        for _ in range(_FURTHER_BLOCKS):
            if np.isnan(values).all() or not fault(scores := self._refitted(values)):
                return False
            if self._fit is None:
                scores = self._without_means(standardized(scores, self._lines))
            standard = standardized(scores)
            block = locate(standard, self._signs, *corners(standard, self._signs))
            # Removing the means takes part of each block with it, so a small one need do less.
            noise, ways = noise_score(values.shape), Scorer(values.shape).log_ways(block)
            clear = las_score(standard, block) > max(ways / 2 - noise, noise / 2)
            if not (clear and (self._fit or _is_solid(standard, block))):
                return True
            values[block.cells] = np.nan
            # If the blocks cover half of the cells, they are the background.
            if 2 * np.sum(~np.isnan(values)) < np.sum(~np.isnan(self._values)):
                return True
        return fault(self._refitted(values))

    def _refitted(self, values: Floats) -> Floats:
        """Fit the totals again without the blocks, which would leave their lines correlated."""
        if self._fit is None:
            return values
        left = Matrix(np.where(np.isnan(values), np.nan, self._matrix.values))
        return self._fit.prepare(left, (0, 0)).values

    def _correlated(self, values: Floats) -> bool:
        # The ranks of a fit's residuals follow the totals, wherever many cells are 0.
        scores = self._without_means(values if self._fit else ranked(values, self._lines))
        observed, spread = _rectangle_statistic(scores)
        if observed <= _SIGMAS * spread:
            return False
        # Removing means adds a little, and adds as much to a copy with random signs.
        bits = words(np, scores.size, 0, np.arange(_FLIPS), CELLS, (0, 0)) >> 31
        copies = (self._without_means(scores * (1 - 2.0 * b.reshape(scores.shape))) for b in bits)
        baseline = np.mean([_rectangle_statistic(copy)[0] for copy in copies])
        return bool(observed - baseline > _SIGMAS * spread)

    def _without_means(self, values: Floats) -> Floats:
        # With gaps, each pass disturbs the other axis a little, and three settle it.
        for _ in range(3 if np.isnan(values).any() else 1):
            for axis in AXES:
                values = centred(values, self._partition.along(axis))
        return values

    def _heavy_tailed(self, values: Floats) -> bool:
        scores = standardized(values, self._partition)
        scores = scores[~np.isnan(scores)]
        if len(np.unique(values[~np.isnan(values)])) < _FEW_VALUES:
            return False
        low, middle, high = np.quantile(scores, [0.1, 0.5, 0.9])
        spread = (high - low) / _NORMAL_DECILES_APART
        if not low < middle < high:
            return False
        # Standardising a short line hides its outlier, so the reach is judged on all cells at once.
        raw = self._partition.mapped(_less_median, values)
        bulk = np.subtract(*np.nanquantile(raw, [0.9, 0.1])) / _NORMAL_DECILES_APART
        return bool(scores.std() > _WIDER * spread and np.nanmax(np.abs(raw)) > _REACH * bulk)


def _is_solid(standard: Floats, block: BlockPosition) -> bool:
    """Say whether this is a block, and not an outlier or two with some ordinary cells."""
    inside = block.sign * standard[block.cells]
    inside = inside[~np.isnan(inside)]
    return len(inside) >= _LEAST_CELLS and bool(np.median(inside) > inside.mean() / 2)


def _less_median(table: Floats) -> Floats:
    count = np.count_nonzero(~np.isnan(table), axis=1, keepdims=True)
    return table - np.take_along_axis(np.sort(table, axis=1), count // 2, axis=1)


def _rectangle_statistic(scores: Floats) -> tuple[float, float]:
    """Sum the products of the corners of all rectangles, and give that sum's spread on noise.

    It is the sum of squared covariances, less what independent cells add whatever their spreads.
    """
    scores = np.nan_to_num(scores if scores.shape[0] >= scores.shape[1] else scores.T)
    squares = scores**2
    by_row, by_column = (squares.sum(axis=1) ** 2).sum(), (squares.sum(axis=0) ** 2).sum()
    # Only rounding is left.
    if squares.sum() < 1e-9 * scores.size:
        return 0.0, 1.0
    # einsum, since a product in BLAS would leave its threads spinning during the permutations.
    products = np.einsum("ij,ik->jk", scores, scores)
    total = (products**2).sum() - by_row - by_column + (squares**2).sum()
    unit = squares.sum() ** 2
    return total / unit, 2 * by_row * by_column / unit**2
