"""Judge a block that was found elsewhere by one run of flips. Here the rows are samples.

Such a block has had more search than the null matrices had, so it never gets a score that the
run's own search did not reach at that size, in that view. One cap for all sizes would not do:
beside a true group, it lets through any module that the climbs miss in the decorrelated view.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_scan._common import Cells, Floats, Integers, Mask
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.pvalues import Comparison

HELD_OUT = "held-out samples"
"""Stands for the null of `confirm="split"`."""
_STEPS = 3
_SAME = 1 / 2
"""Two groups whose samples have a Jaccard index above this count as one."""
_NEAR = 2
"""A block is compared only at sizes within this factor of its number of samples."""


class Confirmation(NamedTuple):
    pvalue: float
    run_pvalue: float
    """The p-value of the best block that the run's own search found. No block's is smaller."""
    null: str
    n_resamples: int


@dataclass(frozen=True, eq=False)
class RunOfFlips:
    views: Sequence[Cells]
    signs: tuple[int, ...]
    sizes: Integers
    comparison: Comparison
    samples: Mask
    """The samples of the run's own best block at each view, sign and size."""

    def pvalue(self, block: BlockPosition) -> float:
        """Compare the block with the null's top scores, which adjusts over all blocks."""
        members, own = np.isin(np.arange(self.samples.shape[1]), block.rows), self.comparison.scores
        if members.all():
            return 1.0
        scores = np.minimum(self.comparison.sample.scale.scores(self._sums(block)), own)
        # The run may have found the same samples, by other variables.
        scores = np.where(are_one_group(self.samples, members), own, scores)
        return float(self.comparison.sample.pvalues_of(scores).min())

    def _sums(self, block: BlockPosition) -> Floats:
        sums = np.full((len(self.views), len(self.signs), len(self.sizes)), -np.inf)
        for size in np.flatnonzero(_fitting(self.sizes, block)):
            sums[:, self.signs.index(block.sign), size] = [
                _resized_sum(cells, block, *self.sizes[size]) for cells in self.views
            ]
        return sums.ravel()


def are_one_group(groups: Mask, members: Mask) -> Mask:
    return (groups & members).sum(axis=-1) > _SAME * (groups | members).sum(axis=-1)


def _fitting(sizes: Integers, block: BlockPosition) -> Mask:
    """Mark the sizes near the block's number of samples, with any number of its variables."""
    fits = np.maximum(sizes[:, 0] / len(block.rows), len(block.rows) / sizes[:, 0]) <= _NEAR
    for lengths, own in zip(sizes.T, block.shape, strict=True):
        fits &= lengths <= lengths.min(initial=lengths.max(), where=lengths >= own)
    return fits


def _resized_sum(cells: Cells, block: BlockPosition, samples: int, variables: int) -> int:
    """Sum the block at another size. It drops or gains lines, but never swaps one for another."""
    rows, sign = block.rows, block.sign
    for _ in range(_STEPS):
        columns = _best(sign * cells[rows].sum(axis=0, dtype=np.int64), block.columns, variables)
        sums = sign * cells[:, columns].sum(axis=1, dtype=np.int64)
        rows = _best(sums, block.rows, samples)
    return int(sums[rows].sum())


def _best(sums: Integers, own: Integers, count: int) -> Integers:
    outside = np.ones(len(sums), bool)
    outside[own] = False
    return np.lexsort((-sums, outside))[:count]
