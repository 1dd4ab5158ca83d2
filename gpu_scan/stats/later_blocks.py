"""Take blocks out of a matrix one by one, and locate each in what the others have left."""

import math
from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.transforms import standardized
from gpu_scan.stats.block import (
    BlockPosition,
    Scorer,
    block_mean,
    las_score,
    locate,
    most_significant,
    rises,
)

# A block's LAS score over its penalty is about (signal / critical signal)² - 1.
_FAINT, _CLEAR = 1, 2


class TakenBlock(NamedTuple):
    position: BlockPosition
    mean: float
    """Of the cells that no earlier block took, as the first test scanned them."""
    score: float


class Remainder:
    """Each test offers two blocks: the summit of the LAS score, and the reason that it rejected."""

    def __init__(self, scanned: Floats) -> None:
        self._values = scanned.copy()
        self._levelled = standardized(scanned)
        """LAS's residual: on the first test's scale, with each block's mean made 0."""
        self._scorer = Scorer(scanned.shape)
        self._noise_score = math.log(scanned.size)

    @property
    def taken(self) -> Mask:
        """The cells that later tests treat as missing."""
        return np.isnan(self._values)

    def take_first(self, summit: BlockPosition, reason: BlockPosition) -> TakenBlock:
        block = self._unless_artefact(self._levelled, summit, reason)
        return self._take(block, las_score(self._levelled, block), reason)

    def take_next(
        self, afresh: Floats, signs: tuple[int, ...], rows: Mask, columns: Mask, scores: Floats
    ) -> TakenBlock:
        """`afresh` is what a later test scanned, standardised; the rest is what it found.

        A strong block throws off the first test's centre and scale, so the next is sought afresh.
        Where LAS's residual shows that same block clearly, its outline is taken: it counts the
        cells shared with earlier blocks, and its score compares with theirs.
        """
        reason = most_significant(afresh, signs, rows, columns, scores)
        block = self._unless_artefact(afresh, locate(afresh, signs, rows, columns), reason)
        by_las = locate(self._levelled, signs, rows, columns)
        score = las_score(self._levelled, by_las)
        if score >= _CLEAR * self._penalty(by_las) and self._agree(by_las, block):
            return self._take(by_las, score, reason)
        return self._take(block, las_score(afresh, block), reason)

    def _penalty(self, block: BlockPosition) -> float:
        return max(self._scorer.log_ways(block), self._noise_score)

    def _unless_artefact(
        self, standard: Floats, summit: BlockPosition, reason: BlockPosition
    ) -> BlockPosition:
        """Whole lines are so cheap to the LAS score that one of noise can beat a faint block."""
        rows, columns = standard.shape
        artefact = (
            (len(summit.rows) == rows or len(summit.columns) == columns)
            and las_score(standard, summit) < self._noise_score
            and 2 * summit.shared_with(reason).size < reason.size
        )
        return reason if artefact or not rises(standard, summit) else summit

    def _agree(self, a: BlockPosition, b: BlockPosition) -> bool:
        """Whether they share most of a's new cells, and a fair part of b's."""
        in_a, in_b, in_both = (
            np.count_nonzero(~np.isnan(self._values[block.cells]))
            for block in (a, b, a.shared_with(b))
        )
        return a.sign == b.sign and bool(in_both > max(in_a / 2, in_b / 4))

    def _take(self, block: BlockPosition, score: float, reason: BlockPosition) -> TakenBlock:
        taken = TakenBlock(block, block_mean(self._values, block), score)
        self._values[block.cells] = np.nan
        self._levelled[block.cells] -= block_mean(self._levelled, block)
        # A faint block's outline is unsure, and the lines that it missed would be found as another.
        overlaps = 2 * block.shared_with(reason).size >= min(block.size, reason.size)
        if overlaps and score < _FAINT * self._penalty(block):
            self._values[reason.cells] = np.nan
        return taken
