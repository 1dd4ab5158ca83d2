"""Every choice of the cases, for a study that has no more of them than permutations.

Each gets the observed matrix's random starts, so a score is a fixed function of the choice. The
usual p-value, which counts the true choice with the others, is then the exact share.
"""

import math
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays
from gpu_scan.inputs.arrays.device_arrays import sorted_rows
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.controls import Controls
from gpu_scan.search.philox import CELLS, Key, words

LISTED = "use of every choice of the cases"
"""Its key in a checkpoint's identity."""


class ListedControls(Controls):
    kernel = "listed"
    marks = (LISTED,)
    shares_starts = True
    is_a_small_study = True

    @property
    def description(self) -> str:
        return f"other {super().description} (all that there are)"

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        return {"pool": np.ascontiguousarray(self.by_sample(scanned.grid.cells))}

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        return self.by_sample(tables["pool"][self._cases(xp, numbers)])

    def orders(self, xp: Any, tables: Arrays, numbers: Array, key: Key, pilot: int = 0) -> Array:
        """The list begins after the pilot, whose choices are random."""
        random = words(xp, 1, 0, numbers, CELLS, key)[:, 0].astype(np.int64) % self.labellings
        chosen = self._cases(xp, xp.where(numbers > pilot, numbers - pilot, random))
        return self._with_cases_placed(xp, tables, chosen)

    def _cases(self, xp: Any, numbers: Array) -> Array:
        """A number has a digit for each stratum, which is the place of a choice in its list.

        The cases come first in each stratum, so number 0 is the true choice.
        """
        count, samples = len(numbers), len(self.is_control)
        places = xp.empty((count, samples), np.int64)
        order = np.lexsort((self.is_control, self.strata))
        for stratum in np.split(order, np.cumsum(np.bincount(self.strata))[:-1]):
            cases = int(np.count_nonzero(~self.is_control[stratum]))
            choices = math.comb(len(stratum), cases)
            digit, numbers = numbers % choices, numbers // choices
            ways, needed = xp.full(count, choices, np.int64), xp.full(count, cases, np.int64)
            for done, sample in enumerate(stratum.tolist()):
                ways_with_it = ways * needed // (len(stratum) - done)
                taken = digit < ways_with_it
                places[:, sample] = xp.where(taken, sample, samples)
                digit = xp.where(taken, digit, digit - ways_with_it)
                ways = xp.where(taken, ways_with_it, ways - ways_with_it)
                needed = needed - taken
        return sorted_rows(xp, places)[:, : np.count_nonzero(~self.is_control)]
