"""Take blocks out of a matrix one by one, and locate each in what the others have left."""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.stats.block import BlockPosition, FoundBlock, block_mean, las_score
from gpu_scan.stats.support import Findings, optimum_or_top_block, penalty, scored, supported

_FAINT, _CLEAR = 1, 2
"""Thresholds on the ratio of a block's LAS score to its penalty."""


class Located(NamedTuple):
    block: BlockPosition
    score: float
    top_block: BlockPosition
    """The scan's most significant block."""
    strength: float
    """The score that says whether the block is faint."""


class Remainder:
    """What is left of the matrix once the blocks found so far are set aside."""

    def __init__(self, scanned: Floats) -> None:
        self._values = scanned.copy()
        self._residual = standardized(scanned)
        """LAS's residual: on the first test's scale, with each block's mean made 0."""
        self.set_aside: list[BlockPosition] = []

    @property
    def taken(self) -> Mask:
        """The cells that later tests treat as missing."""
        return np.isnan(self._values)

    def take_first(self, located: Located) -> None:
        self.take(located._replace(strength=las_score(self._residual, located.block)))

    def take(self, located: Located) -> FoundBlock:
        """Set a block aside, so that later tests treat its cells as missing."""
        block, top_block = located.block, located.top_block
        found = FoundBlock(block, block_mean(self._values, block), located.score)
        self._residual[block.cells] -= block_mean(self._residual, block)
        self.set_aside.append(block)
        # A faint block's outline is unsure, and the lines that it missed would be found as another.
        overlaps = 2 * block.shared_with(top_block).size >= min(block.size, top_block.size)
        if overlaps and located.strength < _FAINT * penalty(block, self._values.shape):
            self.set_aside.append(top_block)
        for gone in self.set_aside[-2:]:
            self._values[gone.cells] = np.nan
        return found

    def locate_next(self, afresh: Floats, findings: Findings) -> Located:
        """Locate a later test's block. `afresh` is what that test scanned, standardised.

        A strong block throws off the first test's centre and scale, so the next is sought afresh.
        Where LAS's residual shows that same block clearly, its outline is taken: it counts the
        cells shared with earlier blocks, and its score compares with theirs.
        """
        top_block = findings.top_block(afresh)
        block = optimum_or_top_block(afresh, findings.las_optimum(afresh), top_block)
        scale, by_las = afresh, findings.las_optimum(self._residual)
        clear = las_score(self._residual, by_las) >= _CLEAR * penalty(by_las, afresh.shape)
        if clear and self._agree(by_las, block):
            scale, block = self._residual, by_las
        optimum = block
        if (checked := supported(afresh, block, findings)) is not block and (
            scale is afresh or supported(scale, block, findings) is not block
        ):
            scale, block = afresh, checked
        block, score = scored(scale, optimum, block, findings)
        return Located(block, score, top_block, las_score(scale, block))

    def _agree(self, a: BlockPosition, b: BlockPosition) -> bool:
        """Say whether they share most of a's new cells, and a fair part of b's."""
        in_a, in_b, in_both = (
            np.count_nonzero(~np.isnan(self._values[block.cells]))
            for block in (a, b, a.shared_with(b))
        )
        return a.sign == b.sign and bool(in_both > max(in_a / 2, in_b / 4))
