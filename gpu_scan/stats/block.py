"""A block's position, its sum and its LAS score."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, Shape, pieces

_FEWEST_AT_ONCE = 8
_AT_ONCE = 256
_SMALL_PRODUCT = 2**18
_MOST_LAYERS = 3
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

    def shared_with(self, other: "BlockPosition") -> "BlockPosition":
        rows = np.intersect1d(self.rows, other.rows)
        return BlockPosition(rows, np.intersect1d(self.columns, other.columns), self.sign)


NO_BLOCK = BlockPosition(np.arange(1), np.arange(1), 1)
"""One cell, for a check that needs a block to allow for where there is none."""


class FoundBlock(NamedTuple):
    position: BlockPosition
    mean: float
    """Of the cells that no earlier block took, as the first test scanned them."""
    score: float


def log_ways_to_choose(length: int) -> Floats:
    """Each number of lines, from 0 to all of them."""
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
        """The score of m × n cells that sum to `total`, on data of mean 0 and variance 1."""
        # Lines drawn from a finite pool vary less, and the whole pool not at all.
        variance = m * n * (1 - m / self._pool[0]) * (1 - n / self._pool[1])
        surprise = -self._log_ndtr(-total / np.sqrt(np.maximum(variance, 1 / 4)))
        return surprise - self._log_ways[0][m] - self._log_ways[1][n]

    def log_ways(self, block: BlockPosition) -> float:
        """The log of the number of blocks of this size."""
        return self._log_ways[0][len(block.rows)] + self._log_ways[1][len(block.columns)]


def signed_sum(values: Floats, block: BlockPosition) -> float:
    """Gaps count as 0."""
    return float(block.sign * np.nansum(values[block.cells]))


def las_score(standard: Floats, block: BlockPosition) -> float:
    """The block's score in a matrix scaled to mean 0 and variance 1."""
    return float(Scorer(standard.shape)(signed_sum(standard, block), *block.shape))


def block_mean(values: Floats, block: BlockPosition, if_empty: float = 0.0) -> float:
    """Of the cells that are not missing."""
    inside = values[block.cells]
    inside = inside[~np.isnan(inside)]
    return float(inside.mean()) if len(inside) else if_empty


def rises(standard: Floats, block: BlockPosition) -> bool:
    """False of the whole matrix, of whole standardised lines, and of missing cells alone.

    The LAS score charges nothing for choosing every line, so such a block can be its summit.
    """
    return signed_sum(standard, block) > _ROUNDING * block.size


def masked_sums(values: Floats, rows: Mask, columns: Mask) -> Floats:
    # BLAS keeps a small product on one thread. Once woken, its other threads spin for a while,
    # and take a core from the permutations that follow.
    small = _SMALL_PRODUCT // values.size
    step = small if small >= _FEWEST_AT_ONCE else _AT_ONCE
    parts = [slice(first, first + step) for first in range(0, len(rows), step)]
    return np.concatenate([(rows[part] @ values * columns[part]).sum(axis=1) for part in parts])


def block_sums(values: Floats, rows: Mask, columns: Mask, gap: float = 0.0) -> Floats:
    """Sums in the data's own units, the same to the last bit whatever order BLAS adds in.

    The values are cut into layers of whole numbers, each small enough to add exactly. A missing
    cell counts as `gap`.
    """
    bits, shifts = 52 - values.size.bit_length(), list[int]()

    def left_in(part: slice) -> Floats:
        left = np.where(np.isnan(values[part]), gap, values[part])
        for shift in shifts:
            left -= np.ldexp(np.trunc(np.ldexp(left, shift)), -shift)
        return left

    sums, parts = np.zeros(len(rows)), list(pieces(values.shape))
    for _ in range(_MOST_LAYERS):
        largest = max(np.abs(left_in(part)).max() for part in parts)
        if not largest:
            break
        shift = bits - np.frexp(largest)[1]
        layers = ((np.trunc(np.ldexp(left_in(part), shift)), rows[:, part]) for part in parts)
        sums += np.ldexp(sum(masked_sums(*layer, columns) for layer in layers), -shift)
        shifts.append(shift)
    return sums
