"""How sure each line's place in the block is. Nothing here feeds back into the test.

The model is independent normal noise, with one shift added where the block's rows and columns
cross. Each line is in the block with an unknown chance, one for each axis. Gibbs sampling starts
from the block found, and a line's confidence is its mean conditional probability.
"""

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.stats.block import BlockPosition

_CHAINS, _WARM_UP, _SWEEPS = 8, 12, 50
_OUTSIDERS_EXPECTED = 10
"""The chance's prior is Beta(1, this). A flat one lets a faint block melt into half the matrix."""
_GRID = 2.0**12
_LARGEST_SCORE = 1e3
_DIGITS = 4


def confidences(scanned: Floats, block: BlockPosition, seed: int) -> tuple[Floats, Floats]:
    """For each row, and for each column."""
    from scipy.special import betaincinv, expit, logit, ndtr, ndtri

    missing = np.isnan(scanned)
    scores = _in_units_of_the_noise(scanned, block)
    present = (~missing).astype(float) if missing.any() else None
    members = [np.zeros((_CHAINS, length)) for length in scanned.shape]
    members[0][:, block.rows] = members[1][:, block.columns] = 1
    totals = [np.zeros(length) for length in scanned.shape]
    # Only uniform numbers are drawn, because NumPy may change its other streams.
    uniform = np.random.Generator(np.random.PCG64(seed)).random
    for sweep in range(_WARM_UP + _SWEEPS):
        for axis, length in enumerate(scanned.shape):
            own, other = members[axis], members[1 - axis]
            sums = other @ (scores if axis else scores.T)
            if present is None:
                counts = other.sum(axis=1, keepdims=True)
            else:
                counts = other @ (present if axis else present.T)
            for_shift, for_share = 1 - uniform((2, _CHAINS, 1))
            # The shift's prior is the positive half of a normal, whose spread is the noise's.
            root = np.sqrt((own * counts).sum(axis=1, keepdims=True) + 1)
            centre = (own * sums).sum(axis=1, keepdims=True) / root
            shift = (centre - ndtri(for_shift * ndtr(centre)).clip(-9, 9)).clip(0) / root
            inside = own.sum(axis=1, keepdims=True)
            share = betaincinv(1 + inside, _OUTSIDERS_EXPECTED + length - inside, for_share)
            chances = expit(logit(share) + shift * (sums - shift * counts / 2))
            members[axis] = (uniform(chances.shape) < chances).astype(float)
            if sweep >= _WARM_UP:
                totals[axis] += chances.sum(axis=0)
    rows, columns = (np.round(total / (_CHAINS * _SWEEPS), _DIGITS) for total in totals)
    return rows, columns


def _in_units_of_the_noise(scanned: Floats, block: BlockPosition) -> Floats:
    """Gaps are 0. On this grid, sums are exact in any order, so they are the same everywhere."""
    values = scanned / (np.nanmax(np.abs(scanned)) or 1)
    outside = ~np.isnan(values)
    outside[block.cells] = False
    noise = values[outside if outside.any() else ~np.isnan(values)]
    values -= noise.mean()
    spread = max(noise.std(), np.nanmax(np.abs(values)) / _LARGEST_SCORE) or 1
    values *= block.sign * _GRID / spread
    return np.rint(np.nan_to_num(values, copy=False), out=values) / _GRID
