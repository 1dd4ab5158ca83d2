"""Outline a block of 0/1 cells or of counts by likelihood, where their residuals blur it.

A cell's log-odds, or the log of its mean, is that of a fit of the totals, corrected for its row and
its column, plus one shift inside the block. Each line in turn joins or leaves, with its own
correction fitted both ways.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Floats, pieces
from gpu_scan.nulls.base import CellFit
from gpu_scan.stats.block import BlockPosition, Scorer

_SUREST = 0.01
"""A fitted chance is kept this far from 0 and 1, so that its log-odds can be corrected."""
_PRIOR = 1 / 4
"""The precision of a correction. It keeps those of empty and full lines finite."""
_SHIFTS = 0.5, 6.0
"""Limits on the shift. A smaller one outlines nothing, and a block of ones would need infinity."""
_NEWTON_STEPS, _SWEEPS = 3, 10
"""Each sweep goes on from the last one's corrections, and the members settle within a few."""


@dataclass(frozen=True, eq=False)
class Model:
    cells: Floats
    weights: Floats
    """0 for a missing cell."""
    fitted: Floats
    """Log-odds, or the logs of the means."""
    binary: bool

    @classmethod
    def of(cls, values: Floats, fit: CellFit) -> "Model":
        from scipy.special import logit

        cells, means = np.nan_to_num(values), fit.means
        if fit.dispersions is None:
            chances = np.nan_to_num(means).clip(_SUREST, 1 - _SUREST)
            return cls(cells, 1.0 * ~np.isnan(values), logit(chances), True)
        # An overdispersed count holds less information than a Poisson count, by this factor.
        weights = (means > 0) / (1 + fit.dispersions * means)
        return cls(cells, weights, np.log(np.where(means > 0, means, 1)), False)

    def outline(self, start: BlockPosition) -> tuple[BlockPosition, float]:
        """Give the block, and its log likelihood ratio less the LAS score's penalty."""
        shape, sign = self.cells.shape, start.sign
        lines = zip(shape, (start.rows, start.columns), strict=True)
        members = [np.isin(np.arange(length), inside) for length, inside in lines]
        corrections = [np.zeros(length) for length in shape]
        shift = sign * (3.5 if self.binary else 1.0)
        transposed = Model(self.cells.T, self.weights.T, self.fitted.T, self.binary)
        for sweep in range(_SWEEPS):
            for axis, model in enumerate((self, transposed)):
                across, own = corrections[1 - axis], corrections[axis]
                outside, without = model._fit(across, own)
                inside, within = model._fit(across + shift * members[1 - axis], own)
                share = min(members[axis].mean(), 1 / 2)
                joined = within - without > np.log((1 - share) / share)
                # The first sweeps only correct the bias that the block gave the fit.
                if sweep > 1 and joined.sum() > 1:
                    members[axis] = joined
                corrections[axis] = np.where(members[axis], inside, outside)
            block = np.ix_(*members)
            both = corrections[0][block[0]] + corrections[1][block[1]]
            flat = (part[block].reshape(1, -1) for part in (self.cells, self.weights, self.fitted))
            one_row = Model(next(flat), next(flat), next(flat), self.binary)
            shift = one_row._fit(both.ravel(), np.array([shift]))[0][0]
            shift = sign * np.clip(sign * shift, *_SHIFTS)
        gain = 0.0
        for rows, part in self._parts():
            both = corrections[0][rows, None] + corrections[1]
            added = both + shift * np.outer(members[0][rows], members[1])
            gain += (part._likelihoods(added) - part._likelihoods(0)).sum()
        gain -= _PRIOR / 2 * sum((each**2).sum() for each in corrections)
        found = BlockPosition(np.flatnonzero(members[0]), np.flatnonzero(members[1]), sign)
        return found, float(gain - Scorer(shape).log_ways(found))

    def _parts(self) -> Iterator[tuple[slice, "Model"]]:
        for rows in pieces(self.cells.shape):
            yield rows, Model(self.cells[rows], self.weights[rows], self.fitted[rows], self.binary)

    def _likelihoods(self, added: Floats | float) -> Floats:
        """Give each row's log likelihood, with this added to the linear predictor."""
        logs = self.fitted + added
        cumulant = np.logaddexp(0, logs) if self.binary else np.exp(logs)
        return (self.weights * (self.cells * logs - cumulant)).sum(axis=1)

    def _fit(self, across: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Fit each row's correction, given the columns', and give its log likelihood too."""
        fits = [part._fit_at_once(across, own[rows]) for rows, part in self._parts()]
        corrections, likelihoods = map(np.concatenate, zip(*fits, strict=True))
        return corrections, likelihoods

    def _fit_at_once(self, across: Floats, own: Floats) -> tuple[Floats, Floats]:
        base = np.exp(self.fitted + across)
        for _ in range(_NEWTON_STEPS):
            means = variances = base * np.exp(own)[:, None]
            if self.binary:
                means = means / (1 + means)
                variances = means * (1 - means)
            slope = (self.weights * (self.cells - means)).sum(axis=1) - _PRIOR * own
            own = own + (slope / ((self.weights * variances).sum(axis=1) + _PRIOR)).clip(-1, 1)
        return own, self._likelihoods(across + own[:, None]) - _PRIOR / 2 * own**2
