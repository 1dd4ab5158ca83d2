"""Round a matrix, once, to integers on which every sum is exact.

The grid depends on which values there are and not on where they lie, so rounding and
shuffling can be done in either order, and the test stays exact.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import (
    Array,
    Cells,
    Floats,
    Integers,
    Shape,
    ToHost,
    in_pieces,
    pieces,
    times_two_to,
)
from gpu_scan.inputs.partition import Partition

LARGEST_BYTE = 127
FEW_STEPS = 8
MOST_LAYERS = 3
"""Of whole numbers, into which floats are cut so that their sums are exact."""
BULK_PARTS = (4, 32, 256)
"""The bulk is what is left once one of so many parts is cut from each end."""
_STEPS_PER_SD = 4
"""Rounding to these adds half a percent to the variance."""
_ROUNDING_NOISE = 0.1
"""In steps of the finest grid."""


@dataclass(frozen=True, eq=False)
class Grid:
    cells: Cells
    """A missing cell holds the mean of the others."""
    centre: float
    """What a missing cell counts as, in the data's units."""
    exact: bool = True
    in_bytes: bool = False


def largest_cell(shape: Shape) -> int:
    """As large as int16 allows, while the gap between two line sums still fits in int32."""
    return max(1, min(2**15 - 1, (2**30 - 1) // max(shape)))


def bits_of_a_layer(cells: int) -> int:
    """Count the bits that whole numbers may have, if this many must add exactly as floats."""
    return 52 - cells.bit_length()


def to_grid(values: Floats) -> Grid:
    ends = np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])
    if ends[0] == ends[1]:
        return Grid(np.zeros(values.shape, np.int16), float(ends[0]))
    # Scaling by a power of two is exact, and keeps the range from overflowing.
    exponent = int(np.frexp(np.abs(ends).max())[1])
    least, most = np.ldexp(ends, -exponent)
    span, most_steps = most - least, 2 * largest_cell(values.shape)
    fractions = (times_two_to(_distinct(values, most_steps + 1), -exponent) - least) / span
    lattice = 0
    if len(fractions) <= most_steps + 1:
        lattice = int(lattice_steps(np, np.asarray, fractions[None], most_steps)[0])
    exact = bool(lattice and np.diff(np.rint(fractions * lattice)).all())
    steps, missing = lattice or most_steps, np.isnan(values)
    if missing.any():
        # Subdivide a coarse lattice, so that it has a point near the mean for the gaps.
        steps *= min(most_steps // steps, 256)

    cells = np.empty(values.shape, np.int16)

    def round_off(rows: slice) -> float:
        levels = times_two_to(values[rows], -exponent)
        levels -= least
        levels *= steps / span
        np.rint(levels, out=levels)
        levels[missing[rows]] = 0
        cells[rows] = levels - steps // 2
        return levels.sum()

    total = sum(in_pieces(round_off, values.shape))
    centre = np.rint(total / (missing.size - np.count_nonzero(missing)))
    cells[missing] = centre - steps // 2
    return Grid(cells, float(np.ldexp(least + centre * span / steps, exponent)), exact)


def _distinct(values: Floats, most: int) -> Floats:
    """In order. It stops once it has found more than `most`."""
    distinct = np.empty(0)
    for rows in pieces(values.shape):
        distinct = np.union1d(distinct, values[rows][~np.isnan(values[rows])])
        if len(distinct) > most:
            break
    return distinct


def to_bytes(grid: Grid, partition: Partition, largest: int = LARGEST_BYTE) -> Grid:
    """The grid in at most `largest` steps each way, unless that blurs the bulk of the data.

    Like the first rounding, it depends only on which values each part holds.
    """
    reach = max(int(grid.cells.max()), -int(grid.cells.min()))
    if reach <= largest:
        return replace(grid, in_bytes=True)
    variances = []
    for table in partition.tables(grid.cells):
        total = table.sum(axis=1, dtype=np.int64)
        squares = np.einsum("ij,ij->i", table, table, dtype=np.int64)
        varies = table.min(axis=1) < table.max(axis=1)
        variances.append((squares / table.shape[1] - (total / table.shape[1]) ** 2)[varies])
    pooled = np.concatenate(variances)
    if not len(pooled) or np.quantile(pooled, 0.25) < (_STEPS_PER_SD * reach / largest) ** 2:
        return grid
    levels = np.rint(np.arange(-reach, reach + 1) * largest / reach).astype(np.int16)
    # Negative cells index from the end.
    levels, shape = np.roll(levels, -reach), grid.cells.shape
    cells = np.concatenate(in_pieces(lambda rows: levels.take(grid.cells[rows]), shape))
    return replace(grid, cells=cells, in_bytes=True)


def lattice_steps(
    xp: Any, to_host: ToHost, fractions: Array, most_steps: int, spare: Array = None
) -> Integers:
    """For each row, count the fewest equal steps from 0 to 1 that land on all its fractions.

    A row that needs over `most_steps` gets 0. `spare` is room for a copy of the fractions.
    """
    found, steps = np.zeros(len(fractions), np.int64), np.ones(len(fractions), np.int64)
    active, spare = np.arange(len(fractions)), fractions.copy() if spare is None else spare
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
        fits = to_host(worst) <= _ROUNDING_NOISE / most_steps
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


def coarseness(values: Floats, grid: Grid, partition: Partition) -> list[str]:
    """A caveat, if extreme values have squeezed the differences that the test works on."""
    if grid.exact or (partition.within == "all" and not partition.stratified and _is_spread(grid)):
        return []
    half_range = np.fmax.reduce(values, axis=None) / 2 - np.fmin.reduce(values, axis=None) / 2
    half_step = half_range / (2 * largest_cell(values.shape))
    tables = [np.sort(table, axis=1) for table in partition.tables(values)]
    # Where the middle half is one value, as in sparse data, look further out.
    for parts in BULK_PARTS:
        half_bulk = np.concatenate([_half_bulk(table, parts) for table in tables])
        if (half_bulk > 0).any():
            break
    else:
        return []
    if np.median(half_bulk[half_bulk > 0]) >= FEW_STEPS * half_step:
        return []
    return [coarse_grid_caveat(partition.within)]


def _is_spread(grid: Grid) -> bool:
    """Say, with no sort, whether the quartiles are surely more than a few steps apart.

    Missing cells lie at the mean, so they only make this harder to pass.
    """
    cells, quarter = grid.cells, grid.cells.size // 4 + 1
    mean = np.int32(round(cells.mean(dtype=np.float64)))
    tails = np.count_nonzero(cells < mean - FEW_STEPS), np.count_nonzero(cells > mean + FEW_STEPS)
    return bool(min(tails) > quarter)


def coarse_grid_caveat(within: str) -> str:
    other_cure = "" if within == "all" else f", or standardize={within!r}"
    return (
        "Outliers or large offsets leave the bulk of the data only a few steps of the integer "
        "grid that is searched. The test stays valid but may miss a block. "
        f"Use transform='rank'{other_cure}."
    )


def _half_bulk(ordered: Floats, parts: int) -> Floats:
    """Half of each row's range, once one of that many parts is cut from each end."""
    last = np.count_nonzero(~np.isnan(ordered), axis=1) - 1
    rows, tail = np.arange(len(ordered)), -(-last // parts)
    return ordered[rows, last - tail] / 2 - ordered[rows, tail] / 2
