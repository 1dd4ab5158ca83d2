"""Whole rows or columns that differ in mean or in spread."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Shape, in_pieces
from gpu_scan.inputs.partition import Axis, Partition
from gpu_scan.stats.block import BlockPosition

_TAIL = 0.01
"""The share of cells clipped at each end, so that an outlier does not make its line differ."""
_SIGMAS = 6
"""The margin in SDs over noise. It is wide, since skewed cells give a long-tailed statistic."""
SPANNING = 0.75
"""A block over this share of an axis is as well described as lines that differ."""
_WHOLE = 0.98
"""A block over this share of an axis is whole lines, from which LAS drops a few low cells."""
_SHARES = np.linspace(0.02, 1, 50)
"""The block sizes tried, as shares of an axis. The one that adds most sets the allowance."""
_FEW_LINES = 60
"""With fewer rows plus columns than this, a block of noise covers much of the matrix."""
_RARELY = 0.002
"""How often the totals of even 0/1 cells are called uneven."""

Look = Callable[[Floats, BlockPosition, Partition, list[Axis]], dict[Axis, str]]


def line_differences(
    standard: Floats, block: BlockPosition, partition: Partition, axes: list[Axis]
) -> dict[Axis, str]:
    """Say which of these axes have lines that differ, and whether in "mean" or "spread"."""
    found: dict[Axis, str] = {}
    for how, scores in _scores(standard, partition):
        found |= {a: how for a in axes if a not in found and _differ(scores, block, a)}
    return {axis: found[axis] for axis in axes if axis in found}


def uneven_totals(
    standard: Floats, block: BlockPosition, partition: Partition, axes: list[Axis]
) -> dict[Axis, str]:
    """Find lines of 0/1 cells that differ, by a chi-squared test, since their noise is known.

    It allows only for the block that was found, and not for any that there might be.
    """
    from scipy.special import chdtrc

    def chances(values: Floats, level: float) -> dict[Axis, float]:
        scores, found = partition.mapped(_centred, values), {}
        for axis in axes:
            found[axis] = _dispersion(*_moments(scores if axis == "rows" else scores.T)[:2])
        together = chdtrc(*np.sum(list(found.values()), axis=0))
        return {a: chdtrc(*pair) for a, pair in found.items()} if together < level else {}

    found, level = chances(standard, _RARELY), _RARELY
    # Without over a quarter of the cells, too little is left to judge.
    if found and block.size < standard.size / 4:
        rest = standard.copy()
        rest[block.cells] = np.nan
        # Among few lines, removing the block removes the fullest, so use a laxer level.
        level = math.sqrt(_RARELY) if sum(standard.shape) < _FEW_LINES else _RARELY**2
        found = chances(rest, level)
    if not found:
        return line_differences(standard, block, partition, axes)
    plainest = max(min(found.values()), level)
    return {axis: "mean" for axis, chance in found.items() if chance <= plainest}


def _centred(table: Floats) -> Floats:
    """Give each row mean 0 and variance 1, and keep NaN.

    To save memory they are in single precision, and a table that is so already is overwritten.
    """
    table, missing = table.astype(np.float32, copy=False), np.isnan(table)
    gaps: Any = slice(0)
    count: Any = table.shape[1]
    if missing.any():
        gaps = missing
        count = np.maximum(1, count - np.count_nonzero(missing, axis=1, keepdims=True))
    table[gaps] = 0
    table -= table.sum(axis=1, keepdims=True, dtype=np.float64) / count
    table[gaps] = 0
    spread = np.sqrt(np.einsum("ij,ij->i", table, table, dtype=np.float64)[:, None] / count)
    table /= np.where(spread > 1e-6, spread, np.inf)
    table[gaps] = np.nan
    return table


def _scores(standard: Floats, partition: Partition) -> Iterator[tuple[str, Floats]]:
    """Yield scores for the mean and then the spread. Under the null, a part's are alike."""
    scores = partition.mapped(_centred, standard)
    low, high = np.nanquantile(scores.flat[:: 1 + 2 * (scores.size // 2**21)], [_TAIL, 1 - _TAIL])
    if high > low:
        scores = partition.mapped(_centred, scores.clip(low, high, out=scores))
    yield "mean", scores
    yield "spread", partition.mapped(_centred, np.abs(scores, out=scores))


def _differ(cells: Floats, block: BlockPosition, name: str) -> bool:
    """Say whether the lines differ by more than noise and one block can account for."""
    lines, inside = cells, (block.rows, block.columns)
    if name == "columns":
        lines, inside = cells.T, (block.columns, block.rows)
    span = len(inside[1]) / lines.shape[1]
    allowance = _added_by_a_block(lines.shape, _SHARES[:, None], _SHARES).max()
    if span >= _WHOLE:
        # A block of whole lines can excuse only its own share. The margin is for counts,
        # whose mean rises faster than their signal.
        own = _added_by_a_block(lines.shape, len(inside[0]) / len(lines), 1.0)
        allowance = min(allowance, 4 * own)
    if _excess_dispersion(lines) <= allowance:
        return False
    if span >= SPANNING:
        return True
    # A strong block lifts its own lines. Look again without it.
    rest = lines.copy()
    rest[np.ix_(*inside)] = np.nan
    count, total, _ = _moments(rest)
    rest -= total.sum() / max(1, count.sum())
    # With the block gone, only its unsure edge is left to allow for.
    return bool(_excess_dispersion(rest) > allowance / 4)


def _moments(lines: Floats) -> Floats:
    """Give each line's number of cells, their sum, and the sum of their fourth powers."""

    def of_a_piece(rows: slice) -> Floats:
        part, count = lines[rows], np.full(len(lines[rows]), lines.shape[1])
        if np.isnan(total := part.sum(axis=1, dtype=np.float64)).any():
            count = np.count_nonzero(~np.isnan(part), axis=1)
            part = np.nan_to_num(part)
            total = part.sum(axis=1, dtype=np.float64)
        squares = np.square(part, dtype=np.float64)
        return np.array([count, total, np.einsum("ij,ij->i", squares, squares)])

    return np.hstack(in_pieces(of_a_piece, lines.shape))


def _dispersion(count: Floats, total: Floats) -> tuple[int, float]:
    """Count the lines that have cells, and give their chi-squared statistic."""
    return int(np.count_nonzero(count)), (total**2 / np.maximum(count, 1)).sum()


def _excess_dispersion(lines: Floats) -> float:
    """Give the lines' chi-squared statistic, less a generous bound on what noise gives."""
    count, total, fourth_powers = _moments(lines)
    used, chi_squared = _dispersion(count, total)
    variance = (2 + fourth_powers.sum() / max(1, count.sum()) / count[count > 0]).sum()
    return float(chi_squared - used - _SIGMAS * (math.sqrt(variance) + 2))


def _added_by_a_block(shape: Shape, of_lines: Any, of_length: Any) -> Any:
    """Give what a block with these shares adds to chi-squared, at twice the critical signal."""
    entropy = -shape[0] * of_lines * np.log(of_lines) - shape[1] * of_length * np.log(of_length)
    return 8 * entropy * of_length * (1 - of_lines)
