"""Round a matrix, once, to integers on which every sum is exact.

The grid depends on which values there are and not on where they lie, so rounding and
shuffling can be done in either order, and the test stays exact.
"""

from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Array, Shape, warn
from gpu_scan.inputs.groups import as_groups

_FEW_STEPS = 8


@dataclass(frozen=True, eq=False)
class Grid:
    cells: Array
    """int16. A missing cell holds the mean of the others."""
    centre: float
    """What a missing cell counts as, in the data's units."""
    exact: bool = True


def largest_cell(shape: Shape) -> int:
    """As large as int16 allows, while the gap between two line sums still fits in int32."""
    return max(1, min(2**15 - 1, (2**30 - 1) // max(shape)))


def to_grid(values: Array) -> Grid:
    present = ~np.isnan(values)
    distinct = np.unique(values[present])
    if len(distinct) == 1:
        return Grid(np.zeros(values.shape, np.int16), float(distinct[0]))
    # Scaling by a power of two is exact, and keeps the range from overflowing.
    exponent = int(np.frexp(np.abs(distinct[[0, -1]]).max())[1])
    distinct = np.ldexp(distinct, -exponent)
    least, span = distinct[0], distinct[-1] - distinct[0]
    most_steps = 2 * largest_cell(values.shape)
    lattice = _lattice_steps((distinct - least) / span, most_steps)
    steps = lattice or most_steps
    if not present.all():
        # Subdivide a coarse lattice, so that it has a point near the mean for the gaps.
        steps *= min(most_steps // steps, 256)

    levels = np.ldexp(values, -exponent)
    levels -= least
    levels *= steps / span
    np.rint(levels, out=levels)
    centre = np.rint(levels[present].mean())
    levels[~present] = centre
    levels -= steps // 2
    centre_value = float(np.ldexp(least + centre * span / steps, exponent))
    return Grid(levels.astype(np.int16), centre_value, exact=lattice is not None)


def _lattice_steps(fractions: Array, most_steps: int) -> int | None:
    """The number of equal steps from 0 to 1 that lands on every fraction, by Euclid's method."""
    if len(fractions) > most_steps + 1:
        return None
    tolerance = 0.01 / most_steps
    remainders, steps = np.diff(fractions), 0
    while len(remainders := remainders[remainders > tolerance]):
        steps = max(steps + 1, round(1 / remainders.min()))
        if steps > most_steps:
            return None
        remainders = np.abs(fractions - np.rint(fractions * steps) / steps)
    return steps


def warn_if_coarse(values: Array, grid: Grid, scheme: str) -> None:
    """Warn if extreme values have squeezed the differences that the test works on."""
    if grid.exact:
        return
    groups = np.sort(as_groups(values, scheme), axis=1)
    half_range = np.fmax.reduce(groups, axis=None) / 2 - np.fmin.reduce(groups, axis=None) / 2
    half_step = half_range / (2 * largest_cell(values.shape))
    last = np.count_nonzero(~np.isnan(groups), axis=1) - 1
    rows = np.arange(len(groups))
    # Where the middle half is one value, as in sparse data, look further out.
    for parts in (4, 32, 256):
        tail = -(-last // parts)
        half_bulk = groups[rows, last - tail] / 2 - groups[rows, tail] / 2
        if (half_bulk > 0).any():
            break
    else:
        return
    if np.median(half_bulk[half_bulk > 0]) < _FEW_STEPS * half_step:
        other_cure = "" if scheme == "all" else f", or standardize={scheme!r}"
        warn(
            "Outliers or large offsets leave the bulk of the data only a few steps of the integer "
            "grid that is searched. The test stays valid but may miss a block. "
            f"Use transform='rank'{other_cure}."
        )
