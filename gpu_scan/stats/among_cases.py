"""Outline a block of cases near the scan's most significant block, which gave the p-value."""

from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan.stats.block import BlockPosition, Scorer, las_score, signed_sum
from gpu_scan.stats.locate import best_from
from gpu_scan.stats.support import Findings, noise_score, outline_near_the_top_block, share_of_sum

_LEAST_SPREAD = 0.1
"""A floor on a variable's residual SD, so that scaling does not magnify a tiny residual."""


def outline_of_cases(
    standard: Floats, findings: Findings, pool: tuple[float, float], variables: int, counts: bool
) -> tuple[BlockPosition, float, BlockPosition]:
    """Give the block, its score, and the scan's block that it outlines.

    `variables` is the variables' axis. In counts, a shift in most of them is sequencing depth.
    """
    half = int(np.nan_to_num(standard).any(axis=1 - variables).sum()) // 2

    def outlined(among: Findings, most: int) -> tuple[BlockPosition, float, BlockPosition]:
        top_block = among.top_block(standard)
        block, score = outline_near_the_top_block(standard, among, pool, (variables, most))
        has_widened = block.shape[variables] > 2 * top_block.shape[variables]
        if has_widened and share_of_sum(standard, block, top_block) < 1 / 2:
            near = variables, 2 * top_block.shape[variables]
            block, score = outline_near_the_top_block(standard, among, pool, near)
        return block, score, top_block

    found = outlined(findings, standard.shape[variables])
    narrow = (findings.rows, findings.columns)[variables].sum(axis=1) <= half
    narrow &= findings.rejected | (not findings.rejected.any())
    if found[0].shape[variables] <= half or not narrow.any():
        return found
    # A block shifts the other variables the opposite way, so that wide set can score highest.
    scores = np.where(narrow, findings.scores, -np.inf)
    other = outlined(replace(findings, scores=scores, rejected=findings.rejected & narrow), half)
    scorer = Scorer(standard.shape, pool)
    wide, close = (scorer(signed_sum(standard, b), *b.shape) for b in (found[0], other[0]))
    return other if counts or close > wide else found


def sharpened(
    plain: Floats, block: BlockPosition, top_block: BlockPosition, variables: int
) -> tuple[BlockPosition, float] | None:
    """Outline a block of pairs again, if that is clearly better with each pair's level removed.

    A strong block is one of the directions that the second view flattens. Among pairs, too little
    of it is then left to tell which cases are in it.
    """
    if not variables:
        found = sharpened(plain.T, block.transposed(), top_block.transposed(), 1)
        return found and (found[0].transposed(), found[1])
    filled, outline = np.nan_to_num(plain), top_block
    most = len(filled), filled.shape[1] // 2
    if max(len(block.columns), len(top_block.columns)) > most[1]:
        return None  # Too few variables are left to tell a pair's level from the block.
    # The level is taken from outside the block, so each round improves the other.
    for _ in range(2):
        others = np.delete(filled, outline.columns, axis=1)
        level = np.median(others, axis=1, keepdims=True)
        values = filled - level * (filled * level).sum(axis=0) / (np.square(level).sum() or 1)
        values /= np.sqrt(np.square(values).mean(axis=0)).clip(_LEAST_SPREAD)
        outline = best_from(values, [block, top_block, outline], (1, 1), most)
    score, kept = las_score(values, outline), outline.shared_with(top_block).columns
    better = score > max(0, las_score(values, block)) + noise_score(values.shape)
    return (outline, score) if better and 2 * len(kept) > len(top_block.columns) else None


def strongest_first(values: Floats, block: BlockPosition) -> tuple[Integers, Integers]:
    """Order the block's rows and its columns by their sums in it."""
    inside = np.rint(np.nan_to_num(values[block.cells]) * (-block.sign * 2**20))
    rows, columns = (np.argsort(inside.sum(axis=axis), kind="stable") for axis in (1, 0))
    return block.rows[rows], block.columns[columns]
