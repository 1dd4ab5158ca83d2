"""The deep search: the fast one, with further starts from message passing at some of its sizes.

A seed's answer depends on every constant here, so a released one never changes.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_scan._common import Integers, Shape

NAME = "deep"
FEWEST_CELLS = 200_000
"""In a smaller matrix the climbs find a block about as soon as it can be detected."""
_SIGNAL = 1.15
"""The shift that is sought, as a multiple of each size's critical signal."""
_LEAST_GAIN, _MOST_GAIN = 0.02, 100.0
"""How fast a size's messages may grow. Below, they die out; above, a climb does as well."""
_MOST_SIZES, _MOST_CLIMBS, _ROUNDS = 5, 24, 10


class Passing(NamedTuple):
    """Where messages are passed, and which sizes then climb from them."""

    sizes: Integers
    """K × 2. A few will do, since messages find a block that is twice too large or small."""
    shifts: list[float]
    """In SDs. They are rounded, since machines differ in the last bits of a logarithm."""
    rounds: int
    places: Integers
    """Those of the climbing sizes among the plan's."""
    starts: Integers
    """For each of those, the nearest of the K."""


def passing(sizes: Integers, shape: Shape, effort: int = 1) -> Passing | None:
    """Plan the messages, or give None if they would gain nothing."""
    (rows, columns), chosen = shape, []
    for place, (m, n) in enumerate(sizes.tolist()):
        shift = _SIGNAL * math.sqrt(2 * (math.log(rows / m) / n + math.log(columns / n) / m))
        gain = (shift**2 * m * n) ** 2 / (rows * columns)
        if _LEAST_GAIN < gain < _MOST_GAIN and 4 * m < rows and 4 * n < columns and min(m, n) > 5:
            # Where a block's sides go as the roots of the matrix's, it is hardest to find.
            ease = abs(math.log(m * m / (2 * rows))) + abs(math.log(n * n / (2 * columns)))
            chosen.append((round(ease, 6), place, round(shift, 4)))
    if rows * columns < FEWEST_CELLS or not chosen:
        return None
    _, places, shifts = map(list, zip(*sorted(chosen)[: effort * _MOST_CLIMBS], strict=True))
    own, climbing = sizes[places[: effort * _MOST_SIZES]], sizes[places][:, None]
    nearest = np.maximum(own / climbing, climbing / own).prod(axis=2).argmin(axis=1)
    return Passing(own, shifts[: len(own)], effort * _ROUNDS, np.array(places), nearest)
