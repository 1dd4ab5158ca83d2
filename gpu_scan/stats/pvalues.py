"""From counts to p-values."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from gpu_scan._common import Floats, Integers
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Correction, Options
from gpu_scan.search.plan import MAX_RESAMPLES
from gpu_scan.stats.bound import SHARE_OF_THE_LEVEL
from gpu_scan.stats.stopping import pvalues_from
from gpu_scan.stats.tally import NullSample

DEFAULT_RESAMPLES = 999
AUTOMATIC_EXCEEDANCES = 8


def multiplier(correction: Correction, tests: int) -> int:
    return tests if correction == "bonferroni" else 1


def pvalue_floor(correction: Correction, tests: int, n_resamples: int) -> float:
    return min(1.0, multiplier(correction, tests) / (n_resamples + 1))


def resamples_for(floor: float, correction: Correction, tests: int) -> int:
    """Count the fewest permutations whose smallest p-value is at most `floor`."""
    return math.ceil(multiplier(correction, tests) / Fraction(str(floor))) - 1


def choose_resamples(n_resamples: Any, options: Options, tests: int) -> int:
    if n_resamples is None and options.correction == "maxt":
        return DEFAULT_RESAMPLES
    if n_resamples is None:
        n_resamples = resamples_for(options.alpha / 2, options.correction, tests)
    return checks.whole("n_resamples", n_resamples, 1, MAX_RESAMPLES, words="None, 'auto' or ")


def most_automatic_resamples(options: Options) -> int:
    """Count the permutations that can always settle the test, if so many can be numbered."""
    if options.correction == "bonferroni":
        raise ValueError(
            "n_resamples='auto' stops at some exceedances of one statistic, and Bonferroni has one "
            "for each size. Use correction='maxt', or give a number."
        )
    needed = (
        (options.stop_after or AUTOMATIC_EXCEEDANCES) / (1 - SHARE_OF_THE_LEVEL) / options.alpha
    )
    return max(DEFAULT_RESAMPLES, math.ceil(needed) if needed <= MAX_RESAMPLES else 0)


def high_floor(options: Options, tests: int, n_resamples: int, try_auto: bool) -> list[str]:
    """Give a caveat if the test could never reject."""
    correction, alpha = options.correction, options.alpha
    floor = pvalue_floor(correction, tests, n_resamples)
    if floor <= alpha:
        return []
    return [
        f"With {n_resamples:,} permutations the p-value cannot go below {floor:.3g}, so the "
        f"test cannot reject at alpha={alpha:g}. That needs n_resamples of at least "
        f"{resamples_for(alpha, correction, tests)}"
        + (", or correction='maxt'." if correction == "bonferroni" else ".")
        + " For a clear block, n_resamples='auto' needs none." * try_auto
    ]


def high_floor_of_a_list(options: Options, tests: int, others: int) -> list[str]:
    """Give a caveat if it is Bonferroni's factor that puts the level out of reach."""
    floor = pvalue_floor(options.correction, tests, others)
    if not 1 / (others + 1) <= options.alpha < floor:
        return []
    return [
        f"There are only {others + 1:,} choices of the cases, so Bonferroni's p-value cannot go "
        f"below {floor:.3g}. To reject at alpha={options.alpha:g}, use correction='maxt'."
    ]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed sums against a sample of the null. Arrays run over signs, then sizes."""

    sums: Integers
    sample: NullSample

    @property
    def scores(self) -> Floats:
        return self.sample.scale.scores(self.sums)

    def counts(self, correction: Correction) -> Integers:
        """Count the permutations that reached each size's sum or, for max-T, its score at all."""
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
