"""Locate the block, at its free size. Nothing here feeds back into the test."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, Shape

_STARTS = 8
_NUDGES = np.array([-8, -4, -2, -1, 1, 2, 4, 8])
_GRID = 2.0**20
_AT_ONCE = 256
_SMALL_PRODUCT = 2**18
_MOST_LAYERS = 3
_ROUNDING = 1e-5
"""A mean this near 0, in standard deviations, is 0."""

T = TypeVar("T")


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
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    def shared_with(self, other: "BlockPosition") -> "BlockPosition":
        rows = np.intersect1d(self.rows, other.rows)
        return BlockPosition(rows, np.intersect1d(self.columns, other.columns), self.sign)


class Scorer:
    """The LAS score of Shabalin, Weigman, Perou and Nobel (2009), for one shape."""

    def __init__(self, shape: Shape) -> None:
        from scipy.special import gammaln, log_ndtr

        self._log_ndtr = log_ndtr
        self._log_ways = []
        for length in shape:
            log_factorial = gammaln(np.arange(1, length + 2))
            self._log_ways.append(log_factorial[-1] - log_factorial - log_factorial[::-1])

    def __call__(self, total: Any, m: Any, n: Any) -> Any:
        """The score of m × n cells that sum to `total`, on data of mean 0 and variance 1."""
        surprise = -self._log_ndtr(-total / np.sqrt(m * n))
        return surprise - self._log_ways[0][m] - self._log_ways[1][n]

    def log_ways(self, block: BlockPosition) -> float:
        """The log of the number of blocks of this size."""
        return self._log_ways[0][len(block.rows)] + self._log_ways[1][len(block.columns)]


def locate(standard: Floats, signs: tuple[int, ...], rows: Mask, columns: Mask) -> BlockPosition:
    """Free the size of the scan's best blocks, and climb the LAS score.

    `standard` has mean 0 and variance 1. The masks run over signs, then sizes.
    """
    # On this grid, float64 sums are exact in any order, so the block is the same everywhere.
    values = np.rint(np.nan_to_num(standard) * _GRID) / _GRID
    summits = []
    for sign, *members in zip(
        signs, np.split(rows, len(signs)), np.split(columns, len(signs)), strict=True
    ):
        climber = _Climber(values if sign > 0 else -values)
        starts = np.argsort(-climber.scores(members), kind="stable")[:_STARTS]
        summit = _highest(
            climber.climb([mask[starts] for mask in members], axis) for axis in (0, 1)
        )
        while True:
            # A summit can hide a higher one that is a few lines larger or smaller.
            nearby = _highest(climber.climb(climber.resized(summit[1], a), 1 - a) for a in (0, 1))
            if nearby[0] <= summit[0]:
                break
            summit = nearby
        found_rows, found_columns = map(np.flatnonzero, summit[1])
        summits.append((summit[0], BlockPosition(found_rows, found_columns, sign)))
    return _highest(summits)[1]


def _highest(scored: Iterable[tuple[float, T]]) -> tuple[float, T]:
    return max(scored, key=lambda entry: entry[0])


class _Climber:
    """Climbs several blocks at once. `members` is [row masks, column masks]."""

    def __init__(self, values: Floats) -> None:
        self._lines = (values.T, values)
        self._scorer = Scorer(values.shape)

    def scores(self, members: list[Mask]) -> Floats:
        rows, columns = members
        totals = _masked_sums(self._lines[1], rows, columns)
        return self._scorer(totals, rows.sum(axis=1), columns.sum(axis=1))

    def resized(self, block: list[Mask], axis: int) -> list[Mask]:
        places = np.argsort(np.argsort(-(block[1 - axis] @ self._lines[axis]), kind="stable"))
        counts = (block[axis].sum() + _NUDGES).clip(1, len(places))
        members = [np.tile(mask, (len(counts), 1)) for mask in block]
        members[axis] = places < counts[:, None]
        return members

    def climb(self, members: list[Mask], axis: int) -> tuple[float, list[Mask]]:
        """Give each axis in turn its best number of best lines; return the highest summit."""
        reached = self.scores(members)
        active, first_step = np.arange(len(reached)), True
        while len(active):
            other = members[1 - axis][active]
            sums = other @ self._lines[axis]
            order = np.argsort(-sums, axis=1, kind="stable")
            totals = np.take_along_axis(sums, order, axis=1).cumsum(axis=1)
            counts = np.arange(1, sums.shape[1] + 1), other.sum(axis=1, keepdims=True)
            scores = self._scorer(totals, counts[axis], counts[1 - axis])
            picked = np.empty(sums.shape, bool)
            np.put_along_axis(
                picked, order, counts[0] <= scores.argmax(axis=1)[:, None] + 1, axis=1
            )
            best = scores.max(axis=1)
            rose = best > reached[active]
            members[axis][active[rose]], reached[active[rose]] = picked[rose], best[rose]
            active, axis, first_step = active[rose | first_step], 1 - axis, False
        return float(reached.max()), [masks[reached.argmax()] for masks in members]


def las_score(standard: Floats, block: BlockPosition) -> float:
    """The block's score in a matrix scaled to mean 0 and variance 1. Gaps count as 0."""
    total = block.sign * np.nansum(standard[block.cells])
    return float(Scorer(standard.shape)(total, len(block.rows), len(block.columns)))


def block_mean(values: Floats, block: BlockPosition, if_empty: float = 0.0) -> float:
    """Of the cells that are not missing."""
    inside = values[block.cells]
    inside = inside[~np.isnan(inside)]
    return float(inside.mean()) if len(inside) else if_empty


def rises(standard: Floats, block: BlockPosition) -> bool:
    """False of the whole matrix, of whole standardised lines, and of missing cells alone.

    The LAS score charges nothing for choosing every line, so such a block can be its summit.
    """
    inside = standard[block.cells]
    return bool(block.sign * np.nansum(inside) > _ROUNDING * inside.size)


def most_significant(
    standard: Floats, signs: tuple[int, ...], rows: Mask, columns: Mask, scores: Floats
) -> BlockPosition:
    """Of the scan's blocks that rise, the one with the top score: the reason for a rejection."""

    def block_of(test: int) -> BlockPosition:
        sign = signs[test * len(signs) // len(scores)]
        return BlockPosition(np.flatnonzero(rows[test]), np.flatnonzero(columns[test]), sign)

    order = np.argsort(-scores, kind="stable").tolist()
    rising = (block for block in map(block_of, order) if rises(standard, block))
    return next(rising, block_of(order[0]))


def _masked_sums(values: Floats, rows: Mask, columns: Mask) -> Floats:
    # BLAS keeps a small product on one thread. Once woken, its other threads spin for a while,
    # and take a core from the permutations that follow.
    small = _SMALL_PRODUCT // values.size
    step = small if small >= _STARTS else _AT_ONCE
    parts = [slice(first, first + step) for first in range(0, len(rows), step)]
    return np.concatenate([(rows[part] @ values * columns[part]).sum(axis=1) for part in parts])


def block_sums(values: Floats, rows: Mask, columns: Mask) -> Floats:
    """Sums in the data's own units, the same to the last bit whatever order BLAS adds in.

    The values are cut into layers of whole numbers, each small enough to add exactly.
    """
    bits, sums = 52 - values.size.bit_length(), np.zeros(len(rows))
    for _ in range(_MOST_LAYERS):
        shift = bits - np.frexp(np.abs(values).max())[1]
        layer = np.trunc(np.ldexp(values, shift))
        sums += np.ldexp(_masked_sums(layer, rows, columns), -shift)
        values = values - np.ldexp(layer, -shift)
        if not values.any():
            break
    return sums
