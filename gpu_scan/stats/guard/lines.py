"""Whole rows or columns that differ in level or in spread."""

import math
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Shape
from gpu_scan.inputs.groups import Axis, Groups
from gpu_scan.stats.block import BlockPosition

_TAIL = 0.01
_SIGMAS = 6
SPANNING = 0.75
_WHOLE = 0.98
_SHARES = np.linspace(0.02, 1, 50)


def line_differences(
    standard: Floats, block: BlockPosition, groups: Groups, axes: list[Axis], keen: bool
) -> dict[Axis, str]:
    """For each of these axes whose lines differ: "level" or "spread".

    A `keen` look allows only for the block that was found, and not for any that there might be.
    """
    scores = _scores(standard, groups)
    return {axis: how for axis in axes if (how := _difference(scores, block, axis, keen))}


def _centred(table: Floats) -> Floats:
    """Mean 0 and variance 1 in each row, with NaN kept."""
    count = np.maximum(1, np.count_nonzero(~np.isnan(table), axis=1, keepdims=True))
    table = table - np.nansum(table, axis=1, keepdims=True) / count
    spread = np.sqrt(np.nansum(table**2, axis=1, keepdims=True) / count)
    table /= np.where(spread > 1e-6, spread, np.inf)
    return table


def _scores(standard: Floats, groups: Groups) -> dict[str, Floats]:
    """Scores for level and for spread that are exchangeable within groups under the null."""
    level = groups.mapped(_centred, standard)
    low, high = np.nanquantile(level, [_TAIL, 1 - _TAIL])
    if high > low:
        level = groups.mapped(_centred, level.clip(low, high))
    return {"level": level, "spread": groups.mapped(_centred, np.abs(level))}


def _difference(
    scores: dict[str, Floats], block: BlockPosition, name: str, keen: bool
) -> str | None:
    """How the lines differ, if by more than noise and one block can account for."""
    for how, cells in scores.items():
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
        if _excess_dispersion(lines) <= allowance / (4 if keen and span < SPANNING else 1):
            continue
        if span >= SPANNING:
            return how
        # A strong block lifts its own lines. Look again without it.
        rest = lines.copy()
        rest[np.ix_(*inside)] = np.nan
        rest -= np.nanmean(rest)
        if _excess_dispersion(rest) > (0 if keen else allowance / 4):
            return how
    return None


def _excess_dispersion(lines: Floats) -> float:
    """The lines' chi-squared statistic, less a generous bound on what noise gives."""
    count = np.count_nonzero(~np.isnan(lines), axis=1)
    used = count > 0
    chi_squared = (np.nansum(lines, axis=1)[used] ** 2 / count[used]).sum()
    fourth_moment = np.nanmean(np.square(lines**2))
    variance = (2 + fourth_moment / count[used]).sum()
    return float(chi_squared - used.sum() - _SIGMAS * (math.sqrt(variance) + 2))


def _added_by_a_block(shape: Shape, of_lines: Any, of_length: Any) -> Any:
    """What a block with these shares of the axes adds to it, at twice the critical signal."""
    entropy = -shape[0] * of_lines * np.log(of_lines) - shape[1] * of_length * np.log(of_length)
    return 8 * entropy * of_length * (1 - of_lines)
