"""The block against the rest, in the data's own units."""

from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Floats, Mask, times_two_to
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.results.block import Block


@dataclass(frozen=True, eq=False)
class Effect:
    """A mean of no cells is NaN."""

    inside: float
    outside: float
    row_means: Floats
    """Of each row, over the block's columns."""
    column_means: Floats


def effect_of(
    matrix: Matrix, block: Block, null: Null, earlier: Mask | None = None
) -> tuple[Effect, float]:
    """Measure the block, and its size in SDs if the null has samples to set it against.

    The cells of `earlier` blocks are not counted as outside.
    """
    values = matrix.values
    cells, rest = np.ix_(block.rows, block.columns), ~np.isnan(values)
    rest[cells] = False
    if earlier is not None:
        rest &= ~earlier
    outside, size = float(_means(values[rest], 0, spare=True)), np.nan
    members = block.row_mask if null.within == "columns" else block.column_mask
    if isinstance(null, OfSamples) and (baseline := null.baseline_samples(members)) is not None:
        outside, size = _over_controls(values, block, null, baseline)
    if (level := null.usual_level(matrix, cells, earlier)) is not None:
        outside = level
    means = _means(values[:, block.columns], 1), _means(values[block.rows], 0)
    return Effect(float(_means(values[cells].ravel(), 0)), outside, *means), size


def _means(values: Floats, axis: int, *, spare: bool = False) -> Floats:
    """Average along an axis. Scaling by a power of two rounds nothing, and avoids overflow.

    `spare` values may be overwritten.
    """
    missing = np.isnan(values)
    counts = values.shape[axis] - np.count_nonzero(missing, axis=axis if missing.any() else None)
    shift = max(1, values.shape[axis]).bit_length()
    scaled = times_two_to(values, -shift, values if spare else None)
    scaled[missing] = 0
    totals = scaled.sum(axis=axis)
    return np.ldexp(totals / np.where(counts, counts, np.nan), shift)


def _over_controls(
    values: Floats, block: Block, null: OfSamples, is_control: Mask
) -> tuple[float, float]:
    """Give the controls' mean in the block's variables, and the block's rise in their SDs.

    Each of the block's cases is set against the controls of its own stratum, if there are any.
    """
    cases, variables = (block.rows, block.columns)[:: 1 if null.samples == "rows" else -1]
    table = null.by_sample(values)[:, variables]
    # Squares would overflow or vanish in extreme units, and a power of two rounds nothing.
    units = np.frexp(np.abs(np.nan_to_num(table)).max(axis=0))[1]
    table = np.ldexp(table, -units)
    codes = null.strata_of(len(table))
    controls, strata = table[is_control], codes[is_control]
    overall = _means(controls, 0)
    own = {s: _means(controls[strata == s], 0) for s in np.unique(strata).tolist()}
    baselines = _means(np.array([own.get(s, overall) for s in codes[cases].tolist()]), 0)
    # In pairs, no stratum has a spread of its own.
    centres, fitted = overall, 1
    if len(controls) >= 2 * len(own):
        centres, fitted = np.array([own[s] for s in strata.tolist()]), len(own)
    with np.errstate(all="ignore"):
        present = np.count_nonzero(~np.isnan(controls), axis=0)
        spreads = np.sqrt(np.nansum((controls - centres) ** 2, axis=0) / (present - fitted))
        rises = (_means(table[cases], 0) - baselines) / spreads
    outside = _means(np.ldexp(baselines, units), 0)
    return float(outside), float(_means(rises[np.isfinite(rises)], 0))
