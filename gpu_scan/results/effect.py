"""The block against the rest, in the data's own units."""

from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.results.block import Block


@dataclass(frozen=True, eq=False)
class Effect:
    """A mean of no cells is NaN."""

    inside: float
    outside: float
    row_means: Floats
    """Of each row, over the block's columns."""
    column_means: Floats


def effect_of(values: Floats, block: Block, earlier: Mask | None = None) -> Effect:
    """The cells of `earlier` blocks are not counted as outside."""
    cells, rest = np.ix_(block.rows, block.columns), ~np.isnan(values)
    rest[cells] = False
    if earlier is not None:
        rest &= ~earlier
    return Effect(
        float(_means(values[cells].ravel(), 0)),
        float(_means(values[rest], 0)),
        _means(values[:, block.columns], 1),
        _means(values[block.rows], 0),
    )


def _means(values: Floats, axis: int) -> Floats:
    """Scaled by a power of two, which rounds nothing and keeps huge values from overflowing."""
    counts = np.count_nonzero(~np.isnan(values), axis=axis)
    shift = max(1, values.shape[axis]).bit_length()
    totals = np.nansum(np.ldexp(values, -shift), axis=axis)
    return np.ldexp(totals / np.where(counts, counts, np.nan), shift)
