"""Take blocks out of a matrix one by one, and locate each in what the others have left."""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.transforms import standardized
from gpu_scan.stats.block import BlockPosition, block_mean, las_score
from gpu_scan.stats.support import Findings, penalty, scored, supported, unless_artefact

# A block's LAS score over its penalty.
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
        self.set_aside: list[BlockPosition] = []

    @property
    def taken(self) -> Mask:
        """The cells that later tests treat as missing."""
        return np.isnan(self._values)

    def take_first(self, block: BlockPosition, reason: BlockPosition) -> None:
        self._take(block, las_score(self._levelled, block), reason)

    def take_outlined(
        self, block: BlockPosition, score: float, reason: BlockPosition
    ) -> TakenBlock:
        """A later block that was outlined elsewhere."""
        taken = TakenBlock(block, block_mean(self._values, block), score)
        self._take(block, score, reason)
        return taken

    def take_next(self, afresh: Floats, findings: Findings) -> TakenBlock:
        """`afresh` is what a later test scanned, standardised.

        A strong block throws off the first test's centre and scale, so the next is sought afresh.
        Where LAS's residual shows that same block clearly, its outline is taken: it counts the
        cells shared with earlier blocks, and its score compares with theirs.
        """
        reason = findings.reason(afresh)
        block = unless_artefact(afresh, findings.summit(afresh), reason)
        scale, by_las = afresh, findings.summit(self._levelled)
        clear = las_score(self._levelled, by_las) >= _CLEAR * penalty(by_las, afresh.shape)
        if clear and self._agree(by_las, block):
            scale, block = self._levelled, by_las
        summit = block
        if (checked := supported(afresh, block, findings)) is not block and (
            scale is afresh or supported(scale, block, findings) is not block
        ):
            scale, block = afresh, checked
        block, score = scored(scale, summit, block, findings)
        taken = TakenBlock(block, block_mean(self._values, block), score)
        self._take(block, las_score(scale, block), reason)
        return taken

    def _agree(self, a: BlockPosition, b: BlockPosition) -> bool:
        """Whether they share most of a's new cells, and a fair part of b's."""
        in_a, in_b, in_both = (
            np.count_nonzero(~np.isnan(self._values[block.cells]))
            for block in (a, b, a.shared_with(b))
        )
        return a.sign == b.sign and bool(in_both > max(in_a / 2, in_b / 4))

    def _take(self, block: BlockPosition, score: float, reason: BlockPosition) -> None:
        self._levelled[block.cells] -= block_mean(self._levelled, block)
        self.set_aside.append(block)
        # A faint block's outline is unsure, and the lines that it missed would be found as another.
        overlaps = 2 * block.shared_with(reason).size >= min(block.size, reason.size)
        if overlaps and score < _FAINT * penalty(block, self._values.shape):
            self.set_aside.append(reason)
        for gone in self.set_aside[-2:]:
            self._values[gone.cells] = np.nan
