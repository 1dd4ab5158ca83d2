"""Report the whole group of cases if it gave the p-value, less any that plainly lack the shift.

An outline that is free to choose its cases always drops the lowest few, even where all are shifted.
"""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.stats.block import BlockPosition, Scorer, log_ways_to_choose, signed_sum
from gpu_scan.stats.locate import best_from
from gpu_scan.stats.support import Findings

_LOG_RATIO_TO_SPLIT = 3.0
"""The log likelihood ratio needed to conclude that some cases are like the controls."""
_LEAST_SQUARES = 1e-9


class Samples(NamedTuple):
    """The samples of the strata that hold both cases and controls, with one in each row."""

    values: Floats
    is_control: Mask
    strata: Integers

    def lack_the_shift(self, variables: Integers, sign: int) -> Mask:
        """Mark the cases that stand plainly apart from the rest, and nearer to the controls.

        They are the lowest j by their mean in these variables, for the split with the highest
        normal likelihood, after a charge for choosing them.
        """
        means = sign * np.nan_to_num(self.values[:, variables]).mean(axis=1)
        controls = np.bincount(self.strata, self.is_control)
        means -= (np.bincount(self.strata, means * self.is_control) / controls.clip(1))[self.strata]
        cases, free = means[~self.is_control], len(means) - np.count_nonzero(controls)
        rising, low = np.sort(cases), np.arange(len(cases))
        high, above = len(cases) - low, rising[::-1].cumsum()[::-1]
        of_low, of_high = (above[0] - above) / low.clip(1), above / high
        squares = np.square(means).sum() - low * of_low**2 - high * of_high**2
        likelihoods = -free / 2 * np.log(squares.clip(_LEAST_SQUARES))
        likelihoods -= log_ways_to_choose(len(cases))[:-1] + _LOG_RATIO_TO_SPLIT * (low > 0)
        likelihoods[1:][2 * of_low[1:] > of_high[1:]] = -np.inf
        return cases < rising[likelihoods.argmax()]


def with_all_cases(
    samples: Samples, outline: BlockPosition, findings: Findings, pool: float
) -> tuple[BlockPosition, float] | None:
    """Give a better block than this outline, with its score, if the whole group calls for one.

    The rows of the blocks are the cases among `samples`, which were centred over `pool` in all.
    """
    cases = samples.values[~samples.is_control]
    whole = _whole_group(findings, findings.top_block(cases))
    if whole is None or whole.sign != outline.sign or len(outline.rows) == len(cases):
        return None
    scorer, widest = Scorer(cases.shape, (pool, np.inf)), max(whole.shape[1], outline.shape[1])
    most = len(cases), max(widest, min(2 * widest, cases.shape[1] // 2))
    block = best_from(cases, [whole], (len(cases), 1), most, scorer)
    lacking = samples.lack_the_shift(block.columns, block.sign)
    if (lacking := lacking | samples.lack_the_shift(outline.columns, block.sign)).any():
        rows = np.union1d(outline.rows, np.flatnonzero(~lacking))
        if len(rows) == len(outline.rows):
            return None
        block = BlockPosition(rows, outline.columns, outline.sign)
    return block, findings.score(block, float(scorer(signed_sum(cases, block), *block.shape)))


def _whole_group(findings: Findings, top_block: BlockPosition) -> BlockPosition | None:
    """Find the scan's block of all cases that overlaps the top block and has the least p-value."""
    alike = findings.rows.all(axis=1) & (findings.columns.sum(axis=1) == len(top_block.columns))
    for block in findings.blocks(alike & findings.leading):
        if block.sign == top_block.sign and 2 * block.shared_with(top_block).size > top_block.size:
            return block
    return None
