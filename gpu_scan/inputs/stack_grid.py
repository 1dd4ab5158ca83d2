"""Round a whole stack at once, each matrix exactly as `to_grid` rounds it alone.

The cells stay where they lie, in NumPy or CuPy. Only a few numbers a matrix come to the host.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats, Integers, Mask
from gpu_scan.inputs.device_arrays import sorted_rows
from gpu_scan.inputs.grid import BULK_PARTS, FEW_STEPS, ROUNDING_NOISE, largest_cell

_SAFE_EXPONENT = 400
"""Within this, scaling by a power of two changes no bit of the outcome, and is skipped."""

ToHost = Callable[[Array], Any]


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
    lattices = _lattice_steps(xp, to_host, fractions, most_steps, spare)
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


def _lattice_steps(
    xp: Any, to_host: ToHost, fractions: Array, most_steps: int, spare: Array
) -> Integers:
    """Find each row's lattice as `grid._lattice_steps` does, with 0 for none."""
    found, steps = np.zeros(len(fractions), np.int64), np.ones(len(fractions), np.int64)
    active = np.arange(len(fractions))
    # The steps at least double in each pass.
    while len(active):
        own = fractions if len(active) == len(fractions) else fractions[xp.asarray(active)]
        counts = xp.asarray(steps[active, None].astype(np.float64))
        misses = xp.multiply(own, counts, out=spare[: len(own)])
        xp.rint(misses, out=misses)
        misses /= counts
        misses -= own
        xp.abs(misses, out=misses)
        worst = misses.max(axis=1)
        fits = to_host(worst) <= ROUNDING_NOISE / most_steps
        found[active[fits]] = steps[active[fits]]
        # Any multiple of over half the most steps is too many.
        going = ~fits & (2 * steps[active] <= most_steps)
        if not going.any():
            break
        # Adding 1 to all the others leaves the least of the fractions that miss by the most.
        least_of_worst = xp.add(own, misses < worst[:, None], out=misses).min(axis=1)
        active = active[going]
        finer = np.lcm(steps[active], _denominators(to_host(least_of_worst)[going], most_steps))
        going = (finer > steps[active]) & (finer <= most_steps)
        steps[active], active = finer, active[going]
    return found


def _denominators(fractions: Floats, most: int) -> Integers:
    """Give those of `Fraction.limit_denominator`. Euclid's algorithm is exact on floats."""
    above, below = np.ones(len(fractions)), fractions.copy()
    earlier, last = np.zeros(len(fractions)), np.ones(len(fractions))
    going = np.flatnonzero(below)
    while len(going):
        quotients, remainders = np.divmod(above[going], below[going])
        following = earlier[going] + quotients * last[going]
        going, remainders = going[fits := following <= most], remainders[fits]
        earlier[going], last[going] = last[going], following[fits]
        above[going], below[going] = below[going], remainders
        going = going[remainders > 0]
    between = earlier + (most - earlier) // last * last
    last_is_nearer = between <= 0.5 // np.maximum(below, 2.0**-80)
    return np.where(last_is_nearer, last, between).astype(np.int64)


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
