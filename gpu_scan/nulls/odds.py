"""Each sample's odds of being a case, fitted to covariates, and draws of the cases by those odds.

The number of cases in each stratum is fixed. So a set of cases has a chance in proportion to the
product of their odds, and the fit is a conditional logistic regression.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, Integers, Mask
from gpu_scan.inputs.arrays.device_arrays import sorted_rows
from gpu_scan.search.philox import CELLS, Key, random_order, words

_PRIOR_SPREAD = 5.0
"""The prior SD of a coefficient, in log-odds per SD. It keeps a separated fit finite."""
_LONGEST_STEP, _MOST_STEPS, _CONVERGED = 2.0, 100, 1e-7
_LARGEST_LOG_ODDS = 30
_LARGEST_STRATUM = 1024
"""A stratum's table grows with the square of its size, so a larger one is split at random."""
_BITS = 24
"""The bits used of each random number. A float32 holds that many exactly."""


@dataclass(frozen=True, eq=False)
class CaseOdds:
    is_case: Mask
    strata: list[Integers]
    """The samples of each stratum."""
    odds: Floats

    @classmethod
    def fitted(cls, is_case: Mask, codes: Integers, terms: Floats) -> "CaseOdds":
        """Fit by Newton's method. `codes` give the strata, and each term has variance 1 or less."""
        strata, ridge = _strata_of(codes), np.eye(terms.shape[1]) / _PRIOR_SPREAD**2
        coefficients = np.zeros(terms.shape[1])
        for _ in range(_MOST_STEPS):
            log_odds = (terms @ coefficients).clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
            model = cls(is_case, strata, np.exp(log_odds))
            gradient = terms.T @ (is_case - model.chances) - ridge @ coefficients
            step = np.linalg.solve(model._information(terms) + ridge, gradient)
            if (length := np.abs(step).max()) < _CONVERGED:
                break
            coefficients += step * min(1, _LONGEST_STEP / length)
        return model

    def _information(self, terms: Floats) -> Floats:
        """Approximate the covariance of the terms' sums over the cases (Hájek, 1964)."""
        total = np.zeros((terms.shape[1],) * 2)
        for samples in self.strata:
            weights = self.chances[samples] * (1 - self.chances[samples])
            if len(samples) > 1 and weights.sum() > 0:
                centred = terms[samples] - weights @ terms[samples] / weights.sum()
                total += (centred.T * weights) @ centred * len(samples) / (len(samples) - 1)
        return total

    def _table_of(self, samples: Integers) -> Floats:
        """Give at [i, j] the chance that sample i is a case, if j of those from i on must be."""
        table = np.empty((len(samples), self.is_case[samples].sum() + 1))
        # Entry j is the total odds of the sets of j later samples, over that of the sets of j - 1.
        # The totals themselves would overflow.
        ratios = np.r_[np.inf, np.zeros(table.shape[1] - 1)]
        with np.errstate(divide="ignore", over="ignore"):
            for row, odds in zip(table[::-1], self.odds[samples][::-1], strict=True):
                row[:] = odds / (odds + ratios)
                ratios[1:] = (ratios[1:] + odds) / (1 + odds / ratios[:-1])
        return table

    @cached_property
    def chances(self) -> Floats:
        """For each sample, the share of the draws in which it is a case."""
        chances = np.empty(len(self.odds))
        for samples in self.strata:
            table = self._table_of(samples)
            needed = np.r_[np.zeros(table.shape[1] - 1), 1]
            for sample, row in zip(samples, table, strict=True):
                taken = needed * row
                chances[sample] = taken.sum()
                needed -= taken
                needed[:-1] += taken[1:]
        return chances

    @property
    def cases_replaced(self) -> float:
        """How many of the true cases a draw leaves out, on average."""
        return float((1 - self.chances[self.is_case]).sum())

    def tables(self) -> Arrays:
        """Give the arrays for `draw_cases`. A slot is a sample's place, stratum after stratum."""
        counts = [self.is_case[samples].sum() for samples in self.strata]
        thresholds = np.zeros((len(self.odds), max(counts) + 1), np.float32)
        cases_from_slot, first = np.zeros(len(self.odds), np.int64), 0
        for samples, count in zip(self.strata, counts, strict=True):
            own = np.rint(self._table_of(samples) * 2**_BITS)
            thresholds[first : first + len(samples), : count + 1] = own
            cases_from_slot[first] = count
            first += len(samples)
        return {
            "thresholds": thresholds,
            "cases_from_slot": cases_from_slot,
            "sample_of_slot": np.concatenate(self.strata),
        }


def _strata_of(codes: Integers) -> list[Integers]:
    """List each stratum's samples. Large strata are split at random, which keeps the level."""
    strata = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [
        np.sort(part)
        for samples in strata
        for part in np.array_split(
            samples[random_order(len(samples), (0, 0))], -(-len(samples) // _LARGEST_STRATUM)
        )
    ]


def draw_cases(xp: Any, tables: Arrays, count: int, numbers: Array, key: Key) -> Array:
    """Give the `count` cases of each of these null matrices, in rising order."""
    thresholds, samples = tables["thresholds"], len(tables["thresholds"])
    uniform = (words(xp, samples, 0, numbers, CELLS, key) >> 32 - _BITS).astype(np.float32)
    needed, taken = xp.zeros(len(numbers), np.int64), []
    for slot in range(samples):
        needed = needed + tables["cases_from_slot"][slot : slot + 1]
        taken.append(uniform[:, slot] < thresholds[slot][needed])
        needed = needed - taken[-1]
    chosen = xp.where(xp.stack(taken, axis=1), tables["sample_of_slot"], samples)
    return sorted_rows(xp, chosen)[:, :count]
