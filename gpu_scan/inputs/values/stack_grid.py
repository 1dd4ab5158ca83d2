"""Round a whole stack at once, each matrix exactly as `to_grid` rounds it alone.

The cells stay where they lie, in NumPy or CuPy. Only a few numbers a matrix come to the host.
"""

from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats, Integers, Mask, ToHost
from gpu_scan.inputs.arrays.device_arrays import sorted_rows
from gpu_scan.inputs.values.grid import BULK_PARTS, FEW_STEPS, largest_cell, lattice_steps

_SAFE_EXPONENT = 400
"""Within this, scaling by a power of two changes no bit of the outcome, and is skipped."""


def to_grids(
    xp: Any, to_host: ToHost, values: Array, ends: Floats, room: Array
) -> tuple[Array, Mask]:
    """Give the int16 cells of a stack of finite floats, and which matrices the grid blurs.

    `ends` holds each matrix's least value, and then its largest. `room` has two rows of floats
    for each matrix, 2 × count × cells, since fresh memory would cost more than the arithmetic.
    """
    most_steps, flat = 2 * largest_cell(values.shape[1:]), values.reshape(len(values), -1)
    exponents = np.frexp(np.abs(ends).max(axis=0))[1]
    if np.abs(exponents).max() > _SAFE_EXPONENT:
        flat, ends = xp.ldexp(flat, xp.asarray(-exponents[:, None])), np.ldexp(ends, -exponents)
    varies = ends[1] > ends[0]
    spans = np.where(varies, ends[1] - ends[0], 1)
    least, fractions, spare = xp.asarray(ends[0][:, None]), room[0], room[1]
    xp.subtract(flat, least, out=fractions)
    fractions /= xp.asarray(spans[:, None])
    lattices = lattice_steps(xp, to_host, fractions, most_steps, spare)
    if flat.shape[1] > most_steps + 1 and lattices.any():
        lattices[_distinct(to_host, sorted_rows(xp, flat)) > most_steps + 1] = 0
    may_blur = varies & ~_is_spread(to_host, fractions, FEW_STEPS / most_steps)
    heights = xp.subtract(flat, least, out=spare)
    steps = np.where(lattices, lattices, most_steps)
    heights *= xp.asarray((steps / spans)[:, None])
    xp.rint(heights, out=heights)
    heights -= xp.asarray((steps // 2 * varies)[:, None].astype(np.float64))
    cells = heights.astype(np.int16)
    if may_blur.any():
        ordered = sorted_rows(xp, flat)
        exact = _distinct(to_host, ordered) == _distinct(to_host, sorted_rows(xp, heights))
        may_blur &= ~(exact & (lattices > 0))
        may_blur &= _is_squeezed(xp, to_host, ordered, FEW_STEPS * spans / most_steps)
    return cells.reshape(values.shape), may_blur


def _distinct(to_host: ToHost, ordered: Array) -> Integers:
    return 1 + to_host((ordered[:, 1:] > ordered[:, :-1]).sum(axis=1))


def _is_spread(to_host: ToHost, fractions: Array, gap: float) -> Mask:
    """Say, with no sort, where the two quartiles are surely this far apart."""
    mean, quarter = fractions.sum(axis=1)[:, None] / fractions.shape[1], fractions.shape[1] // 4 + 1
    below, above = (fractions < mean - gap).sum(axis=1), (fractions > mean + gap).sum(axis=1)
    return to_host((below > quarter) & (above > quarter))


def _is_squeezed(xp: Any, to_host: ToHost, ordered: Array, gaps: Floats) -> Mask:
    """Say where the bulk of the values spans less than the gap, as `grid.coarseness` does."""
    last = ordered.shape[1] - 1
    tails = xp.asarray(-(-last // np.array(BULK_PARTS)))
    bulks = to_host(ordered[:, last - tails] - ordered[:, tails])
    narrowest = np.where(bulks > 0, bulks, np.inf).min(axis=1)
    return narrowest < gaps
