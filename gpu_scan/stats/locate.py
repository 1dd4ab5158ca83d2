"""Climb the LAS score, with the block's size set free. Nothing here feeds back into the test."""

from collections.abc import Iterable

import numpy as np

from gpu_scan._common import Floats, Mask, Shape, T, in_pieces, pieces
from gpu_scan.stats.block import BlockPosition, Scorer, is_sparse, masked_sums

_STARTS = 8
_NUDGES = np.array([-8, -4, -2, -1, 1, 2, 4, 8])
_GRID = 2.0**20
_POWER_STEPS = 8


def locate(standard: Floats, signs: tuple[int, ...], rows: Mask, columns: Mask) -> BlockPosition:
    """Free the size of the scan's best blocks, and climb the LAS score.

    `standard` has mean 0 and variance 1. The masks run over signs, then sizes.
    """
    values, optima = _on_a_grid(standard), []
    for sign, *members in zip(
        signs, np.split(rows, len(signs)), np.split(columns, len(signs)), strict=True
    ):
        climber = _Climber(values, sign)
        starts = np.argsort(-climber.scores(members), kind="stable")[:_STARTS]
        climbs = (climber.climb([mask[starts] for mask in members], axis) for axis in (0, 1))
        optimum = _highest(climbs)
        while True:
            # A local optimum can hide a higher one that is a few lines larger or smaller.
            nearby = _highest(climber.climb(climber.resized(optimum[1], a), 1 - a) for a in (0, 1))
            if nearby[0] <= optimum[0]:
                break
            optimum = nearby
        found_rows, found_columns = map(np.flatnonzero, optimum[1])
        optima.append((optimum[0], BlockPosition(found_rows, found_columns, sign)))
    return _highest(optima)[1]


def best_from(
    standard: Floats,
    starts: list[BlockPosition],
    least: Shape,
    most: Shape,
    scorer: Scorer | None = None,
) -> BlockPosition:
    """Climb from each of these blocks, among the sizes from `least` to `most`. Give the best."""
    values, optima = _on_a_grid(standard), []
    for sign in dict.fromkeys(start.sign for start in starts):
        climber = _Climber(values, sign, least, most, scorer)
        own = [(start.rows, start.columns) for start in starts if start.sign == sign]
        masks = [
            np.array([np.isin(np.arange(length), lines[axis]) for lines in own])
            for axis, length in enumerate(standard.shape)
        ]
        score, members = _highest(climber.climb([m.copy() for m in masks], axis) for axis in (0, 1))
        rows, columns = map(np.flatnonzero, members)
        optima.append((score, BlockPosition(rows, columns, sign)))
    return _highest(optima)[1]


def corners(standard: Floats, signs: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Make starts with no scan: for each sign, both ends of the leading singular vectors."""
    scores = np.nan_to_num(standard) if np.isnan(standard).any() else standard
    sizes = [np.abs(scores[rows]).sum(axis=1) for rows in pieces(scores.shape)]
    across = scores[np.concatenate(sizes).argmax()]
    for _ in range(_POWER_STEPS):
        down = np.einsum("ij,j", scores, across / max(np.abs(across).max(), 1e-300))
        across = np.einsum("ij,i", scores, down)
    ends = [(side * down, sign * side * across) for sign in signs for side in (1, -1)]
    rows, columns = (
        np.array([line >= min(line.max(), line.max() / 2) for line in axis])
        for axis in zip(*ends, strict=True)
    )
    return rows, columns


def put_on_a_grid(standard: Floats) -> Floats:
    """Round in place, with NaN as 0, so that sums are exact in any order and on any machine."""

    def round_off(rows: slice) -> None:
        part = standard[rows]
        part[np.isnan(part)] = 0
        part *= _GRID
        np.rint(part, out=part)
        part *= 1 / _GRID

    in_pieces(round_off, standard.shape)
    return standard


def _on_a_grid(standard: Floats) -> Floats:
    """Give the matrix on the grid, with no copy if it is on it already."""

    def is_on_it(rows: slice) -> bool:
        steps = standard[rows] * _GRID
        return bool((steps == np.rint(steps)).all())

    if is_on_it(slice(2)) and all(in_pieces(is_on_it, standard.shape)):
        return standard
    return put_on_a_grid(standard.copy())


def _highest(scored: Iterable[tuple[float, T]]) -> tuple[float, T]:
    return max(scored, key=lambda entry: entry[0])


class _Climber:
    """Climbs several blocks at once. `members` is [row masks, column masks]."""

    def __init__(
        self,
        values: Floats,
        sign: int,
        least: Shape = (1, 1),
        most: Shape | None = None,
        scorer: Scorer | None = None,
    ) -> None:
        self._lines, self._sign = (values.T, values), sign
        self._least, self._most = least, most or values.shape
        self._scorer = scorer or Scorer(values.shape)

    def scores(self, members: list[Mask]) -> Floats:
        rows, columns = members
        totals = self._sign * masked_sums(self._lines[1], rows, columns)
        return self._scorer(totals, rows.sum(axis=1), columns.sum(axis=1))

    def _sums(self, others: Mask, axis: int) -> Floats:
        lines, used = self._lines[axis], np.flatnonzero(np.atleast_2d(others).any(axis=0))
        if is_sparse(len(used), len(lines), lines.size):
            others, lines = others[..., used], lines[used]
        return self._sign * (others @ lines)

    def resized(self, block: list[Mask], axis: int) -> list[Mask]:
        places = np.argsort(np.argsort(-self._sums(block[1 - axis], axis), kind="stable"))
        counts = (block[axis].sum() + _NUDGES).clip(1, len(places))
        members = [np.tile(mask, (len(counts), 1)) for mask in block]
        members[axis] = places < counts[:, None]
        return members

    def climb(self, members: list[Mask], axis: int) -> tuple[float, list[Mask]]:
        """Give each axis in turn its best number of best lines; return the highest optimum."""
        reached = self.scores(members)
        active, first_step = np.arange(len(reached)), True
        while len(active):
            other = members[1 - axis][active]
            sums = self._sums(other, axis)
            order = np.argsort(-sums, axis=1, kind="stable")
            totals = np.take_along_axis(sums, order, axis=1).cumsum(axis=1)
            counts = np.arange(1, sums.shape[1] + 1), other.sum(axis=1, keepdims=True)
            scores = self._scorer(totals, counts[axis], counts[1 - axis])
            scores[:, : self._least[axis] - 1] = scores[:, self._most[axis] :] = -np.inf
            picked = np.empty(sums.shape, bool)
            best_counts = scores.argmax(axis=1)[:, None] + 1
            np.put_along_axis(picked, order, counts[0] <= best_counts, axis=1)
            best = scores.max(axis=1)
            rose = best > reached[active]
            members[axis][active[rose]], reached[active[rose]] = picked[rose], best[rose]
            active, axis, first_step = active[rose | first_step], 1 - axis, False
        return float(reached.max()), [masks[reached.argmax()] for masks in members]
