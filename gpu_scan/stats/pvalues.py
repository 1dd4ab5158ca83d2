"""From counts to p-values."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, warn
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Options
from gpu_scan.stats.tally import MAX_RESAMPLES

DEFAULT_RESAMPLES = 999


def multiplier(correction: str, tests: int) -> int:
    return tests if correction == "bonferroni" else 1


def pvalue_floor(correction: str, tests: int, n_resamples: int) -> float:
    return min(1.0, multiplier(correction, tests) / (n_resamples + 1))


def resamples_for(floor: float, correction: str, tests: int) -> int:
    """The fewest permutations whose smallest p-value is at most `floor`."""
    return math.ceil(multiplier(correction, tests) / Fraction(str(floor))) - 1


def choose_resamples(n_resamples: Any, options: Options, tests: int) -> int:
    """The number of permutations, with a warning if the test could never reject."""
    correction, alpha = options.correction, options.alpha
    if n_resamples is None:
        maxt = correction == "maxt"
        n_resamples = DEFAULT_RESAMPLES if maxt else resamples_for(alpha / 2, correction, tests)
    n_resamples = checks.whole("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    floor = pvalue_floor(correction, tests, n_resamples)
    if floor > alpha:
        warn(
            f"With {n_resamples:,} permutations the p-value cannot go below {floor:.3g}, so the "
            f"test cannot reject at alpha={alpha:g}. That needs n_resamples of at least "
            f"{resamples_for(alpha, correction, tests)}"
            + (", or correction='maxt'." if correction == "bonferroni" else ".")
        )
    return n_resamples


@dataclass(frozen=True, eq=False)
class Evidence:
    """The observed scores against the null. Arrays run over tests: signs, then sizes."""

    scores: Array
    exceedances: Array
    """Permutations whose sum at that size reached the observed one."""
    maxima: Array
    """Each permutation's top score."""
    stopped_early: bool = False

    @cached_property
    def _sorted_maxima(self) -> Array:
        return np.sort(self.maxima)

    def size_pvalues(self) -> Array:
        return (self.exceedances + 1) / (len(self.maxima) + 1)

    def counts(self, correction: str) -> Array:
        if correction == "bonferroni":
            return self.exceedances
        return len(self.maxima) - np.searchsorted(self._sorted_maxima, self.scores)

    def adjusted_pvalues(self, correction: str) -> Array:
        counts, used = self.counts(correction), len(self.maxima)
        if self.stopped_early and correction == "maxt":
            # Besag and Clifford's h / L.
            return counts / used
        return np.minimum(1.0, multiplier(correction, len(counts)) * (counts + 1) / (used + 1))

    def interval(self, correction: str, confidence_level: float) -> tuple[float, float]:
        """Clopper-Pearson limits for the p-value that endless permutations would give."""
        from scipy.special import betaincinv

        count, used = int(self.counts(correction).min()), len(self.maxima)
        factor = multiplier(correction, len(self.scores))
        tail = (1 - confidence_level) / 2
        low = betaincinv(count, used - count + 1, tail) if count else 0.0
        # A run that stops at its h-th exceedance has one free success fewer.
        successes = count + (not self.stopped_early)
        # The least of many counts is biased low, so the upper limit holds for all at once.
        high = betaincinv(successes, used - count, 1 - tail / factor) if count < used else 1.0
        return min(1.0, factor * float(low)), min(1.0, factor * float(high))
