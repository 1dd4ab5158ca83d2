"""Locate a block in what earlier blocks have left."""

import math

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.transforms import standardized
from gpu_scan.stats.block import BlockPosition, Scorer, las_score, locate, standing_out

_CLEAR = 2
"""A score of this many times its penalty needs about √3 times the critical signal."""


class Remainder:
    """The values that the first test scanned, less the blocks found so far."""

    def __init__(self, scanned: Floats) -> None:
        self.values = scanned.copy()
        """The blocks' cells are missing."""
        self._levelled = standardized(scanned)
        """LAS's residual: on the first test's scale, with each block's mean made 0."""

    def set_aside(self, block: BlockPosition) -> None:
        self.values[block.cells] = np.nan
        inside = self._levelled[block.cells]
        if not np.isnan(inside).all():
            self._levelled[block.cells] -= np.nanmean(inside)

    def next_block(
        self, afresh: Floats, signs: tuple[int, ...], rows: Mask, columns: Mask, scores: Floats
    ) -> tuple[BlockPosition, float]:
        """The block and its score. `afresh` is what the later test scanned, standardised.

        A strong block throws off the first test's centre and scale, so the next is sought afresh.
        Where LAS's residual shows that same block clearly, its outline is taken: it counts the
        cells shared with earlier blocks, and its score compares with theirs.
        """
        block = standing_out(
            afresh, signs, locate(afresh, signs, rows, columns), rows, columns, scores
        )
        by_las = locate(self._levelled, signs, rows, columns)
        score = las_score(self._levelled, by_las)
        penalty = max(Scorer(afresh.shape).log_ways(by_las), math.log(afresh.size))
        if score >= _CLEAR * penalty and self._agree(by_las, block):
            return by_las, score
        return block, las_score(afresh, block)

    def _agree(self, a: BlockPosition, b: BlockPosition) -> bool:
        """Whether they share most of a's new cells, and a fair part of b's."""
        in_a, in_b, in_both = (
            np.count_nonzero(~np.isnan(self.values[block.cells]))
            for block in (a, b, a.shared_with(b))
        )
        return a.sign == b.sign and bool(in_both > max(in_a / 2, in_b / 4))
