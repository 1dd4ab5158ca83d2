"""From counts to p-values."""

import math
from dataclasses import dataclass
from fractions import Fraction

from gpu_scan._common import Floats, Integers
from gpu_scan.inputs.options import Correction
from gpu_scan.stats.stopping import pvalues_from
from gpu_scan.stats.tally import NullSample


def multiplier(correction: Correction, tests: int) -> int:
    return tests if correction == "bonferroni" else 1


def resamples_for(floor: float, correction: Correction, tests: int) -> int:
    """Count the fewest permutations whose smallest p-value is at most `floor`."""
    return math.ceil(multiplier(correction, tests) / Fraction(str(floor))) - 1


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed sums against a sample of the null. Arrays run over signs, then sizes."""

    sums: Integers
    sample: NullSample

    @property
    def scores(self) -> Floats:
        return self.sample.scale.scores(self.sums)

    def counts(self, correction: Correction) -> Integers:
        """Count the permutations that reach each size's sum or, for max-T, its score anywhere."""
        tally = self.sample.tally
        if correction == "bonferroni":
            return tally.exceedances(self.sample.scale, self.sums)
        return self.sample.top_scores_reaching(self.scores)

    def size_pvalues(self) -> Floats:
        return pvalues_from(self.counts("bonferroni"), len(self.sample.tally))

    def adjusted_pvalues(self, correction: Correction) -> Floats:
        if correction == "maxt":
            return self.sample.pvalues_of(self.scores)
        return pvalues_from(self.counts(correction), len(self.sample.tally), len(self.sums))

    def pvalue(self, correction: Correction) -> float:
        return float(self.adjusted_pvalues(correction).min())


def pvalue_interval(
    count: int, used: int, factor: int, stopped_early: bool, confidence_level: float
) -> tuple[float, float]:
    """Give Clopper and Pearson's limits for the p-value that endless permutations would give."""
    from scipy.special import betaincinv

    tail = (1 - confidence_level) / 2
    low = betaincinv(count, used - count + 1, tail) if count else 0.0
    # A run that stops at its h-th exceedance has one free success fewer.
    successes = count + (not stopped_early)
    # The least of many counts is biased low, so the upper limit holds for all at once.
    high = betaincinv(successes, used - count, 1 - tail / factor) if count < used else 1.0
    return min(1.0, factor * float(low)), min(1.0, factor * float(high))
