"""Nets that hold the whole group of cases, for a test against controls."""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Integers, Mask, Shape
from gpu_scan.search import lean
from gpu_scan.search.net import resolve_sizes

EXACT_STEPS = 2
"""With every case taken, one choice of the variables gives the best block."""


class WholeGroup(NamedTuple):
    axis: int
    """Of the cases."""
    fewest_cases: int | None = None
    """If this is given, the net is thinned: no smaller block could be significant."""

    def net(self, name: str | None, shape: Shape) -> Integers:
        """Give the net of this name, with the whole group at each of its widths.

        A thinned net takes the whole group down to one variable. Thinned, the default net has the
        lean one's widths and effort, since it has too few sizes left to start each other's climbs.
        """
        sizes = resolve_sizes(name, shape)
        heights, widths = (np.unique(sizes[:, axis]) for axis in (self.axis, 1 - self.axis))
        of_the_whole = widths
        if self.fewest_cases:
            heights = heights[heights >= self.fewest_cases]
            widths = widths if name else lean.axis(shape[1 - self.axis])
            of_the_whole = np.r_[1, widths]
        pairs = [(height, width) for height in heights for width in widths]
        pairs += [(shape[self.axis], width) for width in of_the_whole]
        return np.unique(np.array(pairs, np.int64)[:, [self.axis, 1 - self.axis]], axis=0)

    def marks(self, sizes: Integers, shape: Shape) -> Mask:
        return sizes[:, self.axis] == shape[self.axis]
