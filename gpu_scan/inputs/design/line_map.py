"""The map between the lines that are tested and X's own, for subjects and for a subsample."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Array, Integers, Mask
from gpu_scan.inputs.design.strata import numbered


class LineMap(NamedTuple):
    """For each of X's lines on one axis, the tested line that stands for it, or -1 if none does.

    With no array, X's lines are themselves the ones tested.
    """

    tested: Integers | None = None

    @classmethod
    def of_a_part(cls, lines: Integers, length: int) -> "LineMap":
        tested = np.full(length, -1)
        tested[lines] = np.arange(len(lines))
        return cls(tested)

    def lines(self, tested: Integers) -> Integers:
        """Give X's lines for these tested ones, in rising order."""
        return tested if self.tested is None else np.flatnonzero(np.isin(self.tested, tested))

    def in_order(self, tested: Integers) -> Integers:
        """Give X's lines for these tested ones, in their order."""
        if self.tested is None:
            return tested
        lines, order = self.lines(tested), np.argsort(tested)
        places = order[np.searchsorted(tested[order], self.tested[lines])]
        return lines[np.argsort(places, kind="stable")]

    def firsts(self, length: int) -> Integers:
        """Give the first of X's lines for each tested line. X has that many."""
        return np.arange(length) if self.tested is None else np.unique(self.tested, True)[1]

    def are_mixed(self, labels: Sequence[Any]) -> Mask:
        """Mark the tested lines that stand for lines with different labels."""
        if self.tested is None:
            return np.zeros(len(labels), bool)
        codes = numbered(labels)
        return np.bincount(self.tested, codes != self.values(codes[self.firsts(len(codes))])) > 0

    def values(self, values: Array, axis: int = 0) -> Array:
        """Give each of X's lines the values of its tested line, or NaN."""
        if self.tested is None:
            return values
        spread = values.take(self.tested, axis)
        if (unseen := self.tested < 0).any():
            np.moveaxis(spread, axis, 0)[unseen] = np.nan
        return spread


LineMaps = tuple[LineMap, LineMap]
"""Of the rows, and of the columns."""
