"""Keep the reported block to what the scan supports.

The LAS score takes the noise to be normal, and charges nothing for choosing every line. So its
optimum can be a line of noise, or a few outliers, while the test rejected for another top_block.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_scan._common import Floats, Mask, Shape
from gpu_scan.inputs.values.transforms import standardizer
from gpu_scan.stats.block import BlockPosition, Scorer, las_score, rises, signed_sum
from gpu_scan.stats.likelihood import Model
from gpu_scan.stats.locate import best_from, corners, locate, put_on_a_grid

_CLIP = 3
"""Standard deviations. Normal noise passes this in one cell of 370."""
_CARRIES = 2 / 3
"""Of a block's sum. The line that a size of 2 adds to an outlying one brings less than the rest."""
_KEPT = 0.9
"""Of a block's cells. Two fair outlines of one block differ by less."""
_NET_RATIO = 2
"""Neighbouring sizes of a net are about this far apart."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The scan's best blocks, and the evidence for each. Arrays run over signs, then sizes."""

    signs: tuple[int, ...]
    rows: Mask
    columns: Mask
    scores: Floats
    rejected: Mask
    size_pvalues: Floats
    model: Callable[[], Model | None] = lambda: None
    """Makes one, if the cells are 0/1 or counts."""
    trusts_las_score: bool = True
    """False if the LAS score is a poor guide to the block, however sound its optimum looks."""
    leading: Mask | np.bool_ = np.False_
    """The blocks whose adjusted p-value is the test's own."""

    def transposed(self) -> "Findings":
        return replace(self, rows=self.columns, columns=self.rows)

    def among(self, axis: int, kept: Mask) -> "Findings":
        """Keep only these lines of an axis. A block that has none of them gets them all."""
        if axis:
            return self.transposed().among(0, kept).transposed()
        rows = self.rows[:, kept]
        return replace(self, rows=rows | ~rows.any(axis=1, keepdims=True))

    def blocks(self, only: Mask | None = None) -> Iterator[BlockPosition]:
        """Yield the blocks, or only those that are marked, from the most significant."""
        for test in np.argsort(-self.scores, kind="stable").tolist():
            if only is None or only[test]:
                sign = self.signs[test * len(self.signs) // len(self.scores)]
                rows, columns = np.flatnonzero(self.rows[test]), np.flatnonzero(self.columns[test])
                yield BlockPosition(rows, columns, sign)

    def top_block(self, standard: Floats) -> BlockPosition:
        """Of the blocks that rise, the one with the top score: the top_block for a rejection."""
        return next((b for b in self.blocks() if rises(standard, b)), next(self.blocks()))

    def score(self, block: BlockPosition, score: float) -> float:
        """Minus the log of the chance that noise holds so high a block of this size.

        The LAS score bounds that chance, for normal noise. For ranks, 0/1 cells and standardised
        lines the bound can pass 1, and then the permutations give the chance itself.
        """
        sides = np.repeat(self.signs, len(self.scores) // len(self.signs))
        own = self.rejected & (sides == block.sign)
        for masks, length in zip((self.rows, self.columns), block.shape, strict=True):
            own &= masks.sum(axis=1) == length
        return -math.log(self.size_pvalues[own][0]) if score <= 0 and own.any() else score

    def las_optimum(self, standard: Floats) -> BlockPosition:
        return locate(standard, self.signs, self.rows, self.columns)


def noise_score(shape: Shape) -> float:
    """Noise seldom holds a block whose LAS score is above this."""
    return math.log(shape[0] * shape[1])


def penalty(block: BlockPosition, shape: Shape) -> float:
    """A block's LAS score over this is about (signal / critical signal)² - 1."""
    return max(Scorer(shape).log_ways(block), noise_score(shape))


def is_lines(size: Shape, shape: Shape) -> bool:
    """One line, or whole lines. An axis of one or two lines leaves a block no other choice."""
    return any(length > 2 and k in (1, length) for k, length in zip(size, shape, strict=True))


def unless_artefact(
    standard: Floats, optimum: BlockPosition, top_block: BlockPosition
) -> BlockPosition:
    """The top_block, if the optimum is faint whole lines elsewhere, or no higher than the rest."""
    artefact = (
        any(np.equal(optimum.shape, standard.shape))
        and las_score(standard, optimum) < noise_score(standard.shape)
        and 2 * optimum.shared_with(top_block).size < top_block.size
    )
    return top_block if artefact or not rises(standard, optimum) else optimum


def supported(standard: Floats, block: BlockPosition, findings: Findings) -> BlockPosition:
    """The block itself, unless it is not why the test rejected."""
    shape, score = standard.shape, las_score(standard, block)
    inside = np.clip(standard[block.cells], -_CLIP, _CLIP)
    clipped_score = Scorer(shape)(block.sign * np.nansum(inside), *block.shape)
    few_cells = block.size == 1 or clipped_score < score / 2
    if score > 0 and not few_cells and not is_lines(block.shape, shape):
        return block
    rivals = [b for b in findings.blocks(findings.rejected) if rises(standard, b)]
    clipped = _clipped(standard)
    lines = is_lines(block.shape, shape)
    if not lines and score > 0 and any(share_of_sum(standard, block, b) > 1 / 2 for b in rivals):
        return block
    other = _behind_outliers(clipped, findings) if few_cells else None
    if other is None and rivals and (lines or score <= 0):
        top_block = next((b for b in rivals if not is_lines(b.shape, shape)), rivals[0])
        other = _outlined(clipped, top_block)
        other = other if las_score(standard, other) > 0 else top_block
    if other is None or (lines and rivals and _is_outlying(clipped, block, [other, *rivals])):
        return block
    return other


def scored(
    standard: Floats, optimum: BlockPosition, block: BlockPosition, findings: Findings
) -> tuple[BlockPosition, float]:
    """The block to report, and its score. If it is in doubt, 0/1 cells or counts outline it."""
    score, shape = las_score(standard, block), standard.shape
    significant = bool(findings.rejected.any())
    replaced = block is not optimum or (significant and score <= 0)
    in_doubt = replaced or (significant and not findings.trusts_las_score)
    if in_doubt and (model := findings.model()):
        starts = [block]
        if significant:
            starts.append(findings.top_block(standard))
        if model.binary:
            # A fit that has absorbed a block still leaves its shape in the residuals.
            for rows, columns in zip(*corners(standard, (block.sign,)), strict=True):
                starts.append(
                    BlockPosition(np.flatnonzero(rows), np.flatnonzero(columns), block.sign)
                )
        other, other_score = max(map(model.outline, starts), key=lambda outline: outline[1])
        if model.binary and not replaced:
            strays = block.shared_with(other).size < _KEPT * block.size
            replaced = strays and other_score > score + noise_score(shape)
        elif not replaced:
            replaced = not is_lines(block.shape, shape)
        if replaced and other_score > 0 and not is_lines(other.shape, shape):
            return other, other_score
    if significant and score <= 0:
        # Outliers may have swollen the standard deviation.
        score = max(score, las_score(_clipped(standard), block))
    return block, findings.score(block, score)


def _clipped(standard: Floats) -> Floats:
    clipped = np.clip(standard, -_CLIP, _CLIP)
    return standardizer(clipped)(clipped)


def outline_near_the_top_block(
    standard: Floats,
    findings: Findings,
    pool: tuple[float, float],
    limit: tuple[int, int] | None = None,
) -> tuple[BlockPosition, float]:
    """For correlated variables, where the LAS score's own optimum may be a block of chance.

    `pool` is as for `Scorer`. A `limit` gives the axis of the variables, and the most of them. The
    block may then take every sample that was searched.
    """
    top_block, scorer = findings.top_block(standard), Scorer(standard.shape, pool)
    # The scores of a broad difference are nearly level over sizes, so the top one may be small.
    around = [
        block.shape
        for block in findings.blocks(findings.rejected)
        if block.sign == top_block.sign and 2 * block.shared_with(top_block).size > top_block.size
    ]
    most = np.max([_widest(top_block, standard.shape), *around], axis=0)
    if limit:
        axis, lines = limit
        most[axis], most[1 - axis] = min(most[axis], lines), standard.shape[1 - axis]
    least = np.maximum(1, np.array(top_block.shape) // _NET_RATIO)
    outline = best_from(standard, [top_block], (least[0], least[1]), (most[0], most[1]), scorer)
    for block in outline, top_block:
        score = float(scorer(signed_sum(standard, block), *block.shape))
        if score > 0:
            break
    return block, findings.score(block, score)


def _behind_outliers(clipped: Floats, findings: Findings) -> BlockPosition | None:
    """A clear block, if there is one. The outliers may have drawn the scan's climbs away too."""
    starts = (findings.rows, findings.columns), corners(clipped, findings.signs)
    rounded = put_on_a_grid(clipped.copy())
    optima = (locate(rounded, findings.signs, *masks) for masks in starts)
    score, block = max(((las_score(clipped, s), s) for s in optima), key=lambda pair: pair[0])
    clear = score > noise_score(clipped.shape)
    return block if clear and not is_lines(block.shape, clipped.shape) else None


def share_of_sum(values: Floats, block: BlockPosition, top_block: BlockPosition) -> float:
    """Give the share of the top_block's sum that lies in the block's cells."""
    total = signed_sum(values, top_block)
    return signed_sum(values, top_block.shared_with(block)) / total if total > 0 else 0.0


def _is_outlying(clipped: Floats, lines: BlockPosition, rivals: list[BlockPosition]) -> bool:
    """Whether these lines are the finding. The rivals are the outline, then the scan's blocks.

    Lines that are high all along need only explain one of those. Part of a line must explain the
    outline or the top one.
    """
    if las_score(clipped, lines) <= 2 * noise_score(clipped.shape):
        return False
    needed = 1 / 2
    if not _is_even(clipped, lines):
        rivals, needed = rivals[:2] if 1 in lines.shape else [], _CARRIES
    return any(b.sign == lines.sign and share_of_sum(clipped, lines, b) > needed for b in rivals)


def _is_even(clipped: Floats, lines: BlockPosition) -> bool:
    """Whether they are whole lines, and as high at one place as at another."""
    for axis, length in enumerate(clipped.shape):
        if lines.shape[axis] == length > 2:
            inside, count = np.nan_to_num(clipped[lines.cells]), lines.shape[1 - axis]
            means = inside.mean(axis=1 - axis)
            noise = inside.var(axis=1 - axis, ddof=1).mean() / count if count > 1 else 1
            # A block over half the length would make the excess as large as the squared mean.
            return bool(means.var() - noise * (1 + math.sqrt(2 / length)) < means.mean() ** 2 / 8)
    return False


def _widest(top_block: BlockPosition, shape: Shape) -> list[int]:
    """Past half an axis, each further line makes a block cheaper, so only the scan may go there."""
    return [
        max(k, min(_NET_RATIO * k, n // 2)) for k, n in zip(top_block.shape, shape, strict=True)
    ]


def _outlined(clipped: Floats, top_block: BlockPosition) -> BlockPosition:
    """The best block between the top_block's neighbours in the net."""
    least = [max(min(k, 2), k // _NET_RATIO) for k in top_block.shape]
    most = _widest(top_block, clipped.shape)
    return best_from(clipped, [top_block], (least[0], least[1]), (most[0], most[1]))
