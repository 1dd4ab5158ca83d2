"""Keep the reported block to what the scan supports.

The LAS score takes the noise to be normal, and charges nothing for choosing every line. So its
optimum can be a line of noise, or a few outliers, while the test rejected for another reason.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_scan._common import Floats, Mask, Shape
from gpu_scan.inputs.values.transforms import standardizer
from gpu_scan.stats.block import BlockPosition, Scorer, is_raised, las_score, signed_sum
from gpu_scan.stats.likelihood import Model
from gpu_scan.stats.locate import best_from, corners, locate, put_on_a_grid

_CLIP = 3
"""Outliers are clipped at this many SDs. Normal noise passes it in one cell of 370."""
_SHARE_TO_EXPLAIN = 2 / 3
"""The share of a block's sum that part of a line must hold to explain that block."""
_SAME_OUTLINE = 0.9
"""Two outlines that share this fraction of a block's cells count as the same block."""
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
    """Builds the likelihood model, if the cells are 0/1 or counts."""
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
        """Give the scan's most significant block, preferring those with a positive signed sum."""
        return next((b for b in self.blocks() if is_raised(standard, b)), next(self.blocks()))

    def score(self, block: BlockPosition, score: float) -> float:
        """Give minus the log of the chance that noise holds so high a block of this size.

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
    """Give the LAS score that a block of pure noise seldom exceeds."""
    return math.log(shape[0] * shape[1])


def penalty(block: BlockPosition, shape: Shape) -> float:
    """Give the cost of choosing a block. LAS score / cost ≈ (signal / critical signal)² - 1."""
    return max(Scorer(shape).log_ways(block), noise_score(shape))


def is_lines(size: Shape, shape: Shape) -> bool:
    """Say whether a block has one line, or every line, of an axis that has more than two."""
    return any(length > 2 and k in (1, length) for k, length in zip(size, shape, strict=True))


def optimum_or_top_block(
    standard: Floats, optimum: BlockPosition, top_block: BlockPosition
) -> BlockPosition:
    """Give the LAS optimum, or the top block if it is faint whole lines elsewhere or not raised."""
    artefact = (
        any(np.equal(optimum.shape, standard.shape))
        and las_score(standard, optimum) < noise_score(standard.shape)
        and 2 * optimum.shared_with(top_block).size < top_block.size
    )
    return top_block if artefact or not is_raised(standard, optimum) else optimum


def supported(standard: Floats, block: BlockPosition, findings: Findings) -> BlockPosition:
    """Give this block if it explains the rejection, and otherwise one that does, if any."""
    shape, score = standard.shape, las_score(standard, block)
    inside = np.clip(standard[block.cells], -_CLIP, _CLIP)
    clipped_score = Scorer(shape)(block.sign * np.nansum(inside), *block.shape)
    few_cells = block.size == 1 or clipped_score < score / 2
    if score > 0 and not few_cells and not is_lines(block.shape, shape):
        return block
    rivals = [b for b in findings.blocks(findings.rejected) if is_raised(standard, b)]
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
    """Give the final block and its score. In doubt, outline 0/1 cells or counts by likelihood."""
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
                lines = np.flatnonzero(rows), np.flatnonzero(columns)
                starts.append(BlockPosition(*lines, block.sign))
        other, other_score = max(map(model.outline, starts), key=lambda outline: outline[1])
        if model.binary and not replaced:
            differs = block.shared_with(other).size < _SAME_OUTLINE * block.size
            replaced = differs and other_score > score + noise_score(shape)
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
    """Outline near the scan's top block, since with correlation the LAS optimum may be chance.

    `pool` is as for `Scorer`. A `limit` gives the axis of the variables, and the most of them. The
    block may then take every sample that was searched.
    """
    top_block, scorer = findings.top_block(standard), Scorer(standard.shape, pool)
    # The scores of a broad difference are nearly level over sizes, so the top one may be small.
    same_sign = (b for b in findings.blocks(findings.rejected) if b.sign == top_block.sign)
    around = [b.shape for b in same_sign if 2 * b.shared_with(top_block).size > top_block.size]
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
    """Find a clear block in the clipped values, if any. Outliers may have misled the scan too."""
    starts = (findings.rows, findings.columns), corners(clipped, findings.signs)
    rounded = put_on_a_grid(clipped.copy())
    optima = (locate(rounded, findings.signs, *masks) for masks in starts)
    score, block = max(((las_score(clipped, s), s) for s in optima), key=lambda pair: pair[0])
    clear = score > noise_score(clipped.shape)
    return block if clear and not is_lines(block.shape, clipped.shape) else None


def share_of_sum(values: Floats, block: BlockPosition, top_block: BlockPosition) -> float:
    """Give the share of the top block's sum that lies in this block's cells."""
    total = signed_sum(values, top_block)
    return signed_sum(values, top_block.shared_with(block)) / total if total > 0 else 0.0


def _is_outlying(clipped: Floats, lines: BlockPosition, rivals: list[BlockPosition]) -> bool:
    """Say whether these lines explain a rival: the outline, or else one of the scan's blocks.

    Lines that are high all along need only explain one of those. Part of a line must explain the
    outline or the top one.
    """
    if las_score(clipped, lines) <= 2 * noise_score(clipped.shape):
        return False
    needed = 1 / 2
    if not _is_even(clipped, lines):
        rivals, needed = rivals[:2] if 1 in lines.shape else [], _SHARE_TO_EXPLAIN
    return any(b.sign == lines.sign and share_of_sum(clipped, lines, b) > needed for b in rivals)


def _is_even(clipped: Floats, lines: BlockPosition) -> bool:
    """Say whether these are whole lines, raised about equally along their length."""
    for axis, length in enumerate(clipped.shape):
        if lines.shape[axis] == length > 2:
            inside, count = np.nan_to_num(clipped[lines.cells]), lines.shape[1 - axis]
            means = inside.mean(axis=1 - axis)
            noise = inside.var(axis=1 - axis, ddof=1).mean() / count if count > 1 else 1
            # A block over half the length would make the excess as large as the squared mean.
            return bool(means.var() - noise * (1 + math.sqrt(2 / length)) < means.mean() ** 2 / 8)
    return False


def _widest(top_block: BlockPosition, shape: Shape) -> list[int]:
    """Limit an outline's size. Past half an axis, the LAS penalty falls with each added line."""
    lengths = zip(top_block.shape, shape, strict=True)
    return [max(k, min(_NET_RATIO * k, n // 2)) for k, n in lengths]


def _outlined(clipped: Floats, top_block: BlockPosition) -> BlockPosition:
    """Find the best block whose size lies between the top block's neighbours in the net."""
    least = [max(min(k, 2), k // _NET_RATIO) for k in top_block.shape]
    most = _widest(top_block, clipped.shape)
    return best_from(clipped, [top_block], (least[0], least[1]), (most[0], most[1]))
