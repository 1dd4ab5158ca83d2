"""A block's position, its sum and its LAS score."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, Shape, in_pieces, times_two_to
from gpu_scan.inputs.design.line_map import LineMaps
from gpu_scan.inputs.values.grid import MOST_LAYERS, bits_of_a_layer

_FEWEST_AT_ONCE = 8
_AT_ONCE = 256
_SMALL_PRODUCT = 2**18
_SPARSE, _LARGE = 8, 2**17
_ROUNDING = 1e-5
"""A mean this near 0, in standard deviations, is 0."""


@dataclass(frozen=True, eq=False)
class BlockPosition:
    rows: Integers
    columns: Integers
    sign: int

    @property
    def cells(self) -> tuple[Any, ...]:
        """An index into the matrix."""
        return np.ix_(self.rows, self.columns)

    @property
    def shape(self) -> Shape:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    def transposed(self) -> "BlockPosition":
        return BlockPosition(self.columns, self.rows, self.sign)

    def in_the_lines_of_x(self, maps: LineMaps) -> "BlockPosition":
        return BlockPosition(maps[0].lines(self.rows), maps[1].lines(self.columns), self.sign)

    def shared_with(self, other: "BlockPosition") -> "BlockPosition":
        rows = np.intersect1d(self.rows, other.rows)
        return BlockPosition(rows, np.intersect1d(self.columns, other.columns), self.sign)


NO_BLOCK = BlockPosition(np.arange(1), np.arange(1), 1)
"""One cell, for a check that needs a block to allow for where there is none."""


class FoundBlock(NamedTuple):
    position: BlockPosition
    mean: float
    """The mean of the cells that no earlier block took, as the first test scanned them."""
    score: float


def log_ways_to_choose(length: int) -> Floats:
    """Give log C(length, k) for each k from 0 to `length`."""
    from scipy.special import gammaln

    log_factorial = gammaln(np.arange(1, length + 2))
    return log_factorial[-1] - log_factorial - log_factorial[::-1]


class Scorer:
    """The LAS score of Shabalin, Weigman, Perou and Nobel (2009), for one shape."""

    def __init__(self, shape: Shape, pool: tuple[float, float] = (np.inf, np.inf)) -> None:
        """`pool` has the rows, or the columns, over which each line across them was centred."""
        from scipy.special import log_ndtr

        self._log_ndtr, self._pool = log_ndtr, pool
        self._log_ways = list(map(log_ways_to_choose, shape))

    def __call__(self, total: Any, m: Any, n: Any) -> Any:
        """Score m × n cells that sum to `total`, on data of mean 0 and variance 1."""
        # Lines drawn from a finite pool vary less, and the whole pool not at all.
        variance = m * n * (1 - m / self._pool[0]) * (1 - n / self._pool[1])
        surprise = -self._log_ndtr(-total / np.sqrt(np.maximum(variance, 1 / 4)))
        return surprise - self._log_ways[0][m] - self._log_ways[1][n]

    def log_ways(self, block: BlockPosition) -> float:
        """Give the log of the number of blocks of this size."""
        return self._log_ways[0][len(block.rows)] + self._log_ways[1][len(block.columns)]


def signed_sum(values: Floats, block: BlockPosition) -> float:
    """Give the block's sum times its sign. Missing cells count as 0."""
    total = (inside := values[block.cells]).sum()
    return float(block.sign * (np.nansum(inside) if np.isnan(total) else total))


def las_score(standard: Floats, block: BlockPosition) -> float:
    """Give the block's score in a matrix scaled to mean 0 and variance 1."""
    return float(Scorer(standard.shape)(signed_sum(standard, block), *block.shape))


def block_mean(values: Floats, block: BlockPosition, if_empty: float = 0.0) -> float:
    """Give the mean of the block's cells that are not missing."""
    inside = values[block.cells]
    inside = inside[~np.isnan(inside)]
    return float(inside.mean()) if len(inside) else if_empty


def is_raised(standard: Floats, block: BlockPosition) -> bool:
    """Say whether the block's signed mean is above 0 by more than rounding.

    It is not for the whole matrix, whole standardised lines, or missing cells alone. The LAS score
    charges nothing for choosing every line, so such a block can be its optimum.
    """
    return signed_sum(standard, block) > _ROUNDING * block.size


def is_sparse(chosen: Any, lines: int, cells: int) -> Any:
    """Say whether so few lines are chosen that to fetch them is quicker than a whole product."""
    return (_SPARSE * chosen < lines) & (cells > _LARGE)


def masked_sums(values: Floats, rows: Mask, columns: Mask) -> Floats:
    """Sum each block. The values must add exactly, since the order of adding varies."""
    few, sums = is_sparse(rows.sum(axis=1), len(values), values.size), np.empty(len(rows))
    if few.any():
        from scipy.sparse import csr_array

        for first in range(0, len(chosen := np.flatnonzero(few)), _AT_ONCE):
            own = chosen[first : first + _AT_ONCE]
            sums[own] = (csr_array(rows[own]) @ values * columns[own]).sum(axis=1)
    if not few.all():
        sums[~few] = _dense_sums(values, rows[~few], columns[~few])
    return sums


def _dense_sums(values: Floats, rows: Mask, columns: Mask) -> Floats:
    # BLAS keeps a small product on one thread. Once woken, its other threads spin for a while,
    # and take a core from the permutations that follow.
    small = _SMALL_PRODUCT // values.size
    step = small if small >= _FEWEST_AT_ONCE else _AT_ONCE
    parts = [slice(first, first + step) for first in range(0, len(rows), step)]
    return np.concatenate([(rows[part] @ values * columns[part]).sum(axis=1) for part in parts])


def block_sums(values: Floats, rows: Mask, columns: Mask, gap: float = 0.0) -> Floats:
    """Sum blocks in the data's own units, to the same last bit whatever order BLAS adds in.

    The values are cut into layers of whole numbers, each small enough to add exactly. A missing
    cell counts as `gap`.
    """
    bits, shifts = bits_of_a_layer(values.size), list[int]()

    def left_in(part: slice) -> Floats:
        missing = np.isnan(left := values[part])
        left = np.where(missing, gap, left) if missing.any() else left
        for shift in shifts:
            left = left - times_two_to(_whole_part(left, shift), -shift)
        return left

    def layer_of(part: slice) -> tuple[Floats, float]:
        """Sum this layer's blocks, and give the largest value that is then left."""
        layer = _whole_part(left := left_in(part), shift)
        sums = masked_sums(layer, rows[:, part], columns)
        rest = np.subtract(left, times_two_to(layer, -shift, layer), out=layer)
        return sums, max(rest.max(), -rest.min())

    sums = np.zeros(len(rows))
    largest = max(in_pieces(lambda part: np.abs(left_in(part)).max(), values.shape))
    while largest and len(shifts) < MOST_LAYERS:
        shift = bits - np.frexp(largest)[1]
        totals, rests = zip(*in_pieces(layer_of, values.shape), strict=True)
        sums += np.ldexp(sum(totals), -shift)
        largest = max(rests)
        shifts.append(shift)
    return sums


def _whole_part(values: Floats, shift: int) -> Floats:
    scaled = times_two_to(values, shift)
    return np.trunc(scaled, out=scaled)
