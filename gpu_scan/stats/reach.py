"""What a test that found nothing could have found."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Integers, Shape

_SCALES = 0.4, 0.6, 0.8
"""A small, a middling and a large block span these powers of each axis's length."""


class Reach(NamedTuple):
    rows: int
    columns: int
    shift: float
    """In standard deviations. Infinity if no shift would do."""


@dataclass(frozen=True, eq=False)
class Thresholds:
    """For each size, the mean that a block needs in one view, in that view's SDs."""

    means: Floats
    ranked: bool
    gain: float


def reach_of(sizes: Integers, shape: Shape, shares: Floats, views: list[Thresholds]) -> list[Reach]:
    """Give the least normal shifts at which a block's own sum clears the null's threshold.

    `shares` says how much of its part of cells a block of each size fills. Centring takes that
    share of its shift away, and the shift swells the part's spread.
    """
    targets = (np.log(shape) * scale for scale in _SCALES)
    nearest = (int(np.abs(np.log(sizes) - target).sum(axis=1).argmin()) for target in targets)
    reach = []
    for size in dict.fromkeys(nearest):
        shift = min(_shift(view, size, shares[size]) for view in views)
        reach.append(Reach(int(sizes[size, 0]), int(sizes[size, 1]), round(shift, 2)))
    return reach


def _shift(view: Thresholds, size: int, share: float) -> float:
    from scipy.special import ndtri

    mean, left = max(0.0, float(view.means[size])), 1 - share
    if view.ranked:
        beaten = 1 / 2 + mean / math.sqrt(12) / left if left else 1
        return math.sqrt(2) * float(ndtri(beaten)) if beaten < 1 else math.inf
    room = left**2 - mean**2 * share * left
    return mean / math.sqrt(room) / view.gain if room > 0 else math.inf
