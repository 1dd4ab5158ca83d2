"""How sure each line's place in the block is. Nothing here feeds back into the test.

The model is independent normal noise, with one shift added where the block's rows and columns
cross. Each line is in the block with an unknown chance, one for each axis. Gibbs sampling starts
from the block found, and a line's confidence is its mean conditional probability.

On real data the chains may move to another block. The other axis is then held as it was reported.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.stats.block import BlockPosition

SURE = 0.9
_CHAINS, _WARM_UP, _SWEEPS = 8, 12, 50
_PRIOR = 1, 10
"""The Beta prior on the share of members. A flat one lets a faint block spread too far."""
_STEADY_CHAINS, _SMALL = 48, 2**18
"""With no seed, this many chains are run on up to so many cells, where that is cheap."""
_GRID = 2.0**12
_LARGEST_SCORE = 1e3
_DIGITS = 4
_VARIANCE_INFLATION = 2
"""Variables count as correlated if their mean varies this many times as much as if independent."""


def confidences(scanned: Floats, block: BlockPosition, seed: int | None) -> tuple[Floats, Floats]:
    """Give the confidence of each row, and of each column."""
    return _about_this_block(_in_units_of_the_noise(scanned, block), np.isnan(scanned), block, seed)


def against_controls(
    scanned: Floats,
    block: BlockPosition,
    seed: int | None,
    is_control: Mask,
    is_compared: Mask,
    significant: bool,
) -> tuple[Floats, Floats]:
    """Give confidences where the rows are samples, and each column is standardised over all.

    The cases' own mean is no baseline, since all of them may be shifted. A control gets 0, and so
    does a case that is compared with no control.
    """
    kept, rows = is_control | is_compared, np.zeros(len(scanned))
    # The block of an earlier release's pickle may hold cases that are not compared.
    kept[block.rows] = True
    scanned, is_control = scanned[kept], is_control[kept]
    block = replace(block, rows=np.searchsorted(np.flatnonzero(kept), block.rows))
    cases = np.flatnonzero(~is_control)
    among_cases = replace(block, rows=np.searchsorted(cases, block.rows))
    filled = np.rint(np.nan_to_num(scanned) * (block.sign * _GRID)) / _GRID
    own = np.zeros(len(scanned))
    is_whole = significant and len(block.rows) == len(cases)
    own[cases], columns = _about_this_block(
        filled[cases], np.isnan(scanned[cases]), among_cases, seed, len(own), is_whole
    )
    most_rows, most_columns = _despite_correlation(filled, block, is_control)
    rows[kept] = np.minimum(own, most_rows)
    return rows, np.minimum(columns, most_columns)


def group_confidences(
    scores: Floats, block: BlockPosition
) -> tuple[tuple[Floats, Floats], tuple[Integers, Integers]]:
    """Give a group's confidences, and its members from the strongest. The rows are samples.

    A sample is judged by its mean over the block's variables, against how those means vary on each
    side, which allows for correlation. A variable, centred already, is judged by its block sum.
    """
    filled = np.rint(np.nan_to_num(scores) * (block.sign * _GRID)) / _GRID
    means, inside = filled[:, block.columns].mean(axis=1), np.isin(range(len(filled)), block.rows)
    centres = np.where(inside, means[inside].mean(), means[~inside].mean())
    spread = max((means - centres).std(), 1 / _LARGEST_SCORE)
    by_variable = filled[inside].sum(axis=0) / np.sqrt(inside.sum() * (1 - inside.mean()))
    by_sample = (means - means[~inside].mean()) / spread
    axes = (by_sample, block.rows), (by_variable, block.columns)
    sure = [_chances(values, members, len(values)) for values, members in axes]
    best = [members[np.argsort(-values[members], kind="stable")] for values, members in axes]
    return (sure[0], sure[1]), (best[0], best[1])


def _chances(values: Floats, members: Integers, lines: int) -> Floats:
    """Give each line's chance of membership, if values are N(0, 1) and members' are shifted."""
    from scipy.special import expit, logit

    shift, share = max(values[members].mean(), 0), min(len(members) / lines, 1 / 2)
    return np.round(expit(logit(share) + shift * (values - shift / 2)), _DIGITS)


def _despite_correlation(scores: Floats, block: BlockPosition, is_control: Mask) -> tuple[Any, Any]:
    """Give caps on the confidences, if the block's variables are correlated in the controls.

    Some cases are then high in all of them by chance. So a case is judged by how the controls vary
    in their mean, and a variable by how all the cases differ from the controls.
    """
    inside = scores[:, block.columns]
    means, cases = inside.mean(axis=1), int((~is_control).sum())
    apart = inside[is_control].var(axis=0).mean() / len(block.columns)
    if not means[is_control].var() > _VARIANCE_INFLATION * apart > 0:
        return 1, 1
    by_row = (means - means[is_control].mean()) / means[is_control].std()
    by_column = scores[~is_control].sum(axis=0) / np.sqrt(cases * is_control.mean())
    return _chances(by_row, block.rows, cases), _chances(by_column, block.columns, len(by_column))


def _about_this_block(
    scores: Floats,
    missing: Mask,
    block: BlockPosition,
    seed: int | None,
    pool: float = np.inf,
    is_whole: bool = False,
) -> tuple[Floats, Floats]:
    """Run a seed's own chains. With no seed, run more, and hold them to the reported block.

    A block that `is_whole` has every case, and the prior of few members would wrongly shrink it.
    """
    if seed is not None:
        return _gibbs(scores, missing, block, seed, pool, _CHAINS)
    chains = _STEADY_CHAINS if scores.size <= _SMALL else _CHAINS
    rows, columns = steady = _gibbs(scores, missing, block, 0, pool, chains)
    held = _with_the_other_axis_held(scores, missing, block, pool)
    found_a_block = min(rows.max(), columns.max()) >= SURE
    disagrees = any((np.abs(a - b) > SURE).any() for a, b in zip(steady, held, strict=True))
    has_left = (found_a_block and disagrees) or (is_whole and rows.min() < SURE)
    return held if has_left else steady


def _with_the_other_axis_held(
    scores: Floats, missing: Mask, block: BlockPosition, pool: float
) -> tuple[Floats, Floats]:
    """Give each line's chance of being a member, if the block is right on the other axis."""
    from scipy.special import expit

    shift = max(0.0, scores[block.cells].sum() / max(1, np.count_nonzero(~missing[block.cells])))
    whole, chances = shift / (1 - len(block.rows) / pool), []
    for axis, others in enumerate((block.columns, block.rows)):
        sums, counts = (table.take(others, 1 - axis).sum(1 - axis) for table in (scores, ~missing))
        inside, midway = block.shape[axis], shift / 2 if axis else shift - whole / 2
        odds = (inside + 1) / (len(sums) - inside + 1)
        chances.append(np.round(expit(np.log(odds) + whole * (sums - midway * counts)), _DIGITS))
    return chances[0], chances[1]


class _Products:
    """Sums the chosen rows of a matrix. If they are few, only they are read, and they are kept."""

    def __init__(self, lines: Floats) -> None:
        self._lines, self._held, self._kept = lines, np.zeros(len(lines), bool), lines[:0]

    def __call__(self, chosen: Floats) -> Floats:
        used = np.asarray(chosen.any(axis=0))
        if 4 * np.count_nonzero(used) > len(used) or self._lines.size <= _SMALL:
            return chosen @ self._lines
        if (used > self._held).any():
            self._held, self._kept = used, self._lines[used]
        return chosen[:, self._held] @ self._kept


def _gibbs(
    scores: Floats, missing: Mask, block: BlockPosition, seed: int, pool: float, chains: int
) -> tuple[Floats, Floats]:
    """Run the Gibbs chains, allowing for the shift lost in centring columns over `pool` rows."""
    from scipy.special import betaincinv, expit, logit, ndtr, ndtri

    present = (~missing).astype(float) if missing.any() else None
    members = [np.zeros((chains, length)) for length in scores.shape]
    members[0][:, block.rows] = members[1][:, block.columns] = 1
    totals = [np.zeros(length) for length in scores.shape]
    products = _Products(scores.T), _Products(scores)
    # Only uniform numbers are drawn, because NumPy may change its other streams.
    uniform = np.random.Generator(np.random.PCG64(seed)).random
    for sweep in range(_WARM_UP + _SWEEPS):
        for axis, length in enumerate(scores.shape):
            own, other = members[axis], members[1 - axis]
            sums = products[axis](other)
            if present is None:
                counts = other.sum(axis=1, keepdims=True)
            else:
                counts = other @ (present if axis else present.T)
            for_shift, for_share = 1 - uniform((2, chains, 1))
            # The shift's prior is the positive half of a normal, whose spread is the noise's.
            root = np.sqrt((own * counts).sum(axis=1, keepdims=True) + 1)
            centre = (own * sums).sum(axis=1, keepdims=True) / root
            shift = (centre - ndtri(for_shift * ndtr(centre)).clip(-9, 9)).clip(0) / root
            inside = own.sum(axis=1, keepdims=True)
            share = betaincinv(_PRIOR[0] + inside, _PRIOR[1] + length - inside, for_share)
            whole = shift / (1 - members[0].sum(axis=1, keepdims=True) / pool)
            midway = shift / 2 if axis else shift - whole / 2
            chances = expit(logit(share) + whole * (sums - midway * counts))
            members[axis] = (uniform(chances.shape) < chances).astype(float)
            if sweep >= _WARM_UP:
                totals[axis] += chances.sum(axis=0)
    rows, columns = (np.round(total / (chains * _SWEEPS), _DIGITS) for total in totals)
    return rows, columns


def _in_units_of_the_noise(scanned: Floats, block: BlockPosition) -> Floats:
    """Standardise by the cells outside the block, with NaN as 0, and round so sums are exact."""
    values = scanned / (_largest(scanned) or 1)
    outside = ~(missing := np.isnan(values))
    outside[block.cells] = False
    noise = values[outside if outside.any() else ~missing]
    values -= (mean := noise.mean())
    # This is noise.std(), in place, since fresh memory costs more than the arithmetic.
    spread = np.sqrt(np.square(np.subtract(noise, mean, out=noise), out=noise).mean())
    values *= block.sign * _GRID / (max(spread, _largest(values) / _LARGEST_SCORE) or 1)
    values[missing] = 0
    return np.divide(np.rint(values, out=values), _GRID, out=values)


def _largest(values: Floats) -> float:
    return float(max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)))
