"""The ways to get a p-value. Each owns its p-values, their floor and interval, and its wording.

The wording takes a result's stored fields, so that a loaded result reads as a live one does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._console import power_of_ten
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.prepared import Prepared, prepare
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.stored_null import StoredNull
from gpu_scan.engine.test import PermutationTest
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import Resources, start_run
from gpu_scan.search.plan import MAX_RESAMPLES
from gpu_scan.stats.bound import SHARE_OF_THE_LEVEL, chance_of
from gpu_scan.stats.pvalues import Comparison, multiplier, pvalue_interval, resamples_for
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, AtExceedances, StoppingRule
from gpu_scan.stats.tally import CountBins, CountExceedances, NullSample, Reducer, Scale

DEFAULT_RESAMPLES = 999
_MANY_CELLS = 10**6
_AUTOMATIC_EXCEEDANCES = 8
_SCREEN_PILOT, _SCREEN_LENGTH, _SCREEN_EXCEEDANCES = 24, 32, 6
"""A pilot so short would cost the full test 0.03 of power, but it can tell that p is large."""

Guard = Callable[[PermutationTest, list[str]], None]
"""Is called before the permutations, which may take hours, with any caveat about the floor."""


class Reported(NamedTuple):
    """The fields of a result that describe its p-value."""

    pvalue: float
    pvalue_floor: float
    exceedances: int
    n_resamples: int
    stopped_early: bool
    size_scores: Floats
    null_distribution: Floats
    log10_pvalue_bound: float | None


@dataclass(frozen=True)
class Permutations:
    """Search this many random null matrices, or stop sooner if `stop_after` is given."""

    n_resamples: int

    draws: ClassVar[bool] = True
    has_a_pilot: ClassVar[bool] = True
    source: ClassVar[str] = ""
    """What the methods paragraph puts before the number of null matrices."""

    def run(
        self,
        matrix: Matrix,
        settings: Settings,
        resources: Resources,
        guard: Guard | None = None,
        *,
        earlier: NullSample | None = None,
        reusable: bool = False,
    ) -> Evidence:
        """Test the matrix. Every p-value of the scan comes from here.

        An `earlier` test's sample may shorten the pilot. A `reusable` sample keeps histograms, so
        that other matrices can be compared with it.
        """
        plan, rule = settings.plan, self.rule(settings.options)
        # The bar opens first, since preparing a large matrix takes seconds.
        with Progress(
            resources.progress,
            self.n_resamples + plan.pilot * self.has_a_pilot,
            shortcuts=resources.shortcuts,
            may_stop_early=rule.may_stop_early,
            surely_long=math.prod(plan.shape) >= _MANY_CELLS,
        ) as bar:
            prepared = prepare(matrix, settings)
            if resources.checkpoint:
                resources.checkpoint.claim(self.identity(prepared))
            problem = prepared.problem(with_null=self.draws)
            with start_run(problem, settings.statistic, self.n_resamples, resources, bar) as run:
                test = PermutationTest(prepared, run, earlier)
                ready = self.without_sampling(test) or self.by_a_harder_search(test, resources)
                if guard:
                    caveats = [] if ready and ready.significant else self.floor_caveats(settings)
                    in_full = self.has_a_pilot and not (ready or rule.may_stop_early)
                    with test.beside_the_pilot(start_it=in_full):
                        guard(ready.test if ready else test, caveats)
                return ready or self.compare(test, self.sample(test, reusable))

    @property
    def argument(self) -> int | str:
        """The `n_resamples` that asks for this method again."""
        return self.n_resamples

    def description(self) -> dict[str, Any] | None:
        """Give what a result records of a stored null, if one is used."""
        return None

    def identity(self, prepared: Prepared) -> dict[str, Any]:
        auto = {"use of n_resamples='auto'": True} if self.argument == "auto" else {}
        return prepared.identity() | auto

    def rule(self, options: Options) -> StoppingRule:
        return AtExceedances(options.stop_after) if options.stop_after else ALL_PERMUTATIONS

    def without_sampling(self, test: PermutationTest) -> Evidence | None:
        return None

    def by_a_harder_search(self, test: PermutationTest, resources: Resources) -> Evidence | None:
        return None

    def sample(self, test: PermutationTest, reusable: bool) -> NullSample:
        """Search the pilot, and then permutations until the rule is met or there are none left."""
        run, sums, rule = test.run, test.observed.sums, self.rule(test.settings.options)
        earlier = test.earlier.scale if test.earlier and len(test.earlier.tally) else None
        scale = run.pilot(earlier) if rule.needs_pilot else Scale.centred_on(sums)
        reducer, level = _reducer(test, scale, reusable), scale.scores(sums).max()
        met = run.permute(reducer, self.n_resamples, rule, level)
        return NullSample(scale, run.state.null, rule if met else ALL_PERMUTATIONS)

    def compare(self, test: PermutationTest, sample: NullSample) -> Evidence:
        own, correction = Comparison(test.observed.sums, sample), test.settings.options.correction
        pvalues = own.size_pvalues(), own.adjusted_pvalues(correction), own.pvalue("bonferroni")
        return Evidence(test, own, own.scores, *pvalues, self.floor(test.settings))

    def floor(self, settings: Settings) -> float:
        """Give the least p-value that so many null matrices can give."""
        factor = multiplier(settings.options.correction, settings.tests)
        return min(1.0, factor / (self.n_resamples + 1))

    def floor_caveats(self, settings: Settings) -> list[str]:
        correction, alpha = settings.options.correction, settings.options.alpha
        if (floor := self.floor(settings)) <= alpha:
            return []
        try_auto = settings.null.has_a_bound and self.draws and self.argument != "auto"
        return [
            f"With {self.n_resamples:,} permutations the p-value cannot go below {floor:.3g}, so "
            f"the test cannot reject at alpha={alpha:g}. That needs n_resamples of at least "
            f"{resamples_for(alpha, correction, settings.tests)}"
            + (", or correction='maxt'." if correction == "bonferroni" else ".")
            + " For a clear block, n_resamples='auto' needs none." * try_auto
        ]

    def shortcuts(self, settings: Settings) -> list[str]:
        """Name any other method that would be quicker."""
        options, clear = settings.options, ", or a clear one" * settings.null.has_a_bound
        # A caller who gave stop_after has the early stop, and can still gain the bound.
        helps = options.correction == "maxt" and self.has_a_pilot and self.argument != "auto"
        auto = f"n_resamples='auto' (--n-resamples auto) ends it early if there is no block{clear}"
        return [auto] if helps and (clear or not options.stop_after) else []

    @classmethod
    def interval(cls, result: Reported, factor: int, confidence: float) -> tuple[float, float]:
        counts = result.exceedances, result.n_resamples
        return pvalue_interval(*counts, factor, result.stopped_early, confidence)

    @classmethod
    def pvalue_in_words(cls, result: Reported) -> str:
        return f"{result.pvalue:.3g}"

    @classmethod
    def notes(cls, result: Reported) -> list[tuple[str, str]]:
        """Give the printout's lines on where the p-value came from."""
        notes, log10 = [], result.log10_pvalue_bound
        if result.stopped_early:
            notes.append(("p-value", f"stopped early, at exceedance {result.exceedances}"))
        elif result.pvalue <= result.pvalue_floor:
            notes.append(("p-value", _at_the_floor(result)))
        if log10 is not None and chance_of(log10) < result.pvalue:
            most = power_of_ten(log10)
            notes.append(("bound", f"with all permutations, p would be at most {most}"))
        return notes

    @classmethod
    def sentences(cls, result: Reported) -> list[str]:
        """Give what the methods paragraph says of how the level was spent."""
        return []


class Automatic(Permutations):
    """Try the proven bound first, and otherwise stop early if p is large.

    The bound and the permutations share the level, by Bonferroni's rule.
    """

    argument = "auto"

    def rule(self, options: Options) -> StoppingRule:
        return AtExceedances(options.stop_after or _AUTOMATIC_EXCEEDANCES)

    def without_sampling(self, test: PermutationTest) -> Evidence | None:
        if not (bound := test.bound):
            return None
        evidence = replace(
            self.compare(test, NullSample.empty(test.observed.sums)),
            scores=-bound.log10s,
            size_pvalues=bound.pvalues(1 / test.settings.tests),
            bonferroni_pvalue=float(bound.pvalues().min()),
            floor=float(chance_of(-np.inf)),
        )
        return evidence if evidence.significant else None

    def by_a_harder_search(self, test: PermutationTest, resources: Resources) -> Evidence | None:
        """The bound holds for any search of X, so a deep one may try harder than the null's."""
        if not (test.bound and (plan := test.settings.plan.harder())):
            return None
        return self.without_sampling(test.of_other_values(test.scanned, resources, plan))

    def sample(self, test: PermutationTest, reusable: bool) -> NullSample:
        """Run a rough test inside the pilot first, and give its sample if it stops early.

        Its p-value is then large. Every smaller one comes from the full test, so both stay valid.
        """
        rule = AtExceedances(test.settings.options.stop_after or _SCREEN_EXCEEDANCES)
        end = min(_SCREEN_PILOT + _SCREEN_LENGTH, test.settings.plan.pilot)
        first = min(_SCREEN_PILOT, end // 2)
        scale = Scale.from_pilot(test.run.first_sums(first))
        level = scale.scores(test.observed.sums).max()
        for sums in test.run.growing_pilot(end):
            if needed := rule.needed_of(scale.scores(sums[first:]).max(axis=1) >= level, 0):
                tally = _reducer(test, scale, reusable)(sums[first:][:needed], np, np.asarray)
                return NullSample(scale, tally, rule)
        return super().sample(test, reusable)

    def compare(self, test: PermutationTest, sample: NullSample) -> Evidence:
        sampled, rest = super().compare(test, sample), 1 - SHARE_OF_THE_LEVEL
        if not test.bound:
            return sampled
        by_the_bound = test.bound.pvalues(1 / SHARE_OF_THE_LEVEL)
        adjusted = np.minimum(sampled.adjusted_pvalues / rest, by_the_bound)
        floor = min(sampled.floor / rest, float(adjusted.min()))
        return replace(sampled, adjusted_pvalues=adjusted, floor=floor)

    @staticmethod
    def _log10_by_the_bound(result: Reported) -> float:
        return (result.log10_pvalue_bound or 0) - math.log10(SHARE_OF_THE_LEVEL)

    @classmethod
    def interval(cls, result: Reported, factor: int, confidence: float) -> tuple[float, float]:
        low, high = super().interval(result, factor, confidence)
        if result.log10_pvalue_bound is None:
            return low, high
        most, rest = float(chance_of(cls._log10_by_the_bound(result))), 1 - SHARE_OF_THE_LEVEL
        return min(low / rest, most), min(high / rest, most)

    @classmethod
    def pvalue_in_words(cls, result: Reported) -> str:
        if result.n_resamples:
            return super().pvalue_in_words(result)
        return power_of_ten(cls._log10_by_the_bound(result))

    @classmethod
    def notes(cls, result: Reported) -> list[tuple[str, str]]:
        log10 = cls._log10_by_the_bound(result)
        if log10 >= 0 or not math.isclose(result.pvalue, chance_of(log10)):
            return super().notes(result)
        work = "the permutations gave a larger one"
        work = work if result.n_resamples else "no permutation was needed"
        bound = power_of_ten(result.log10_pvalue_bound or 0)
        return [("p-value", f"100 times a proven bound of {bound}; {work}")]

    @classmethod
    def sentences(cls, result: Reported) -> list[str]:
        return [
            "Of alpha, 1% was spent on an upper bound on the p-value (a union over blocks of "
            "Chernoff's bound, by Hoeffding, 1963), and 99% on sampled permutations; the p-value "
            "is the lesser of 100 times the first and the second over 0.99."
        ] * (result.log10_pvalue_bound is not None)


@dataclass(frozen=True)
class Listing(Permutations):
    """Search every other choice of the cases, so that the p-value has no sampling error."""

    least_pvalue: float
    in_place_of: Permutations
    has_a_pilot = False

    @property
    def argument(self) -> int | str:
        return self.in_place_of.argument

    def rule(self, options: Options) -> StoppingRule:
        return ALL_PERMUTATIONS

    def sample(self, test: PermutationTest, reusable: bool) -> NullSample:
        return NullSample.of_a_list(test.observed.sums, test.run.first_sums(self.n_resamples))

    def compare(self, test: PermutationTest, sample: NullSample) -> Evidence:
        own = super().compare(test, sample)
        return replace(own, floor=min(max(own.floor, self.least_pvalue), own.pvalue))

    def floor_caveats(self, settings: Settings) -> list[str]:
        """The null has its own caveat for too few choices, so this is for Bonferroni's factor."""
        choices, alpha = self.n_resamples + 1, settings.options.alpha
        if not 1 / choices <= alpha < (floor := self.floor(settings)):
            return []
        return [
            f"There are only {choices:,} choices of the cases, so Bonferroni's p-value cannot go "
            f"below {floor:.3g}. To reject at alpha={alpha:g}, use correction='maxt'."
        ]

    @classmethod
    def interval(cls, result: Reported, factor: int, confidence: float) -> tuple[float, float]:
        return result.pvalue, result.pvalue

    @classmethod
    def notes(cls, result: Reported) -> list[tuple[str, str]]:
        share = f"{result.exceedances + 1:,} of all {result.n_resamples + 1:,} choices of the cases"
        return [("p-value", f"{share} did as well, counting the true one")]


@dataclass(frozen=True)
class Calibrated(Permutations):
    """Compare the matrix with a stored sample of the null."""

    stored: StoredNull
    draws = False
    source = "a stored calibration of "

    def description(self) -> dict[str, Any]:
        return self.stored.description()

    def without_sampling(self, test: PermutationTest) -> Evidence:
        return self.compare(test, self.stored.sample)


def method_for(n_resamples: Any, options: Options, tests: int) -> Permutations:
    """Check the argument `n_resamples`. `tests` is the factor that Bonferroni would use."""
    if isinstance(n_resamples, str) and n_resamples == "auto":
        if options.correction == "bonferroni":
            raise ValueError(
                "n_resamples='auto' stops at some exceedances of one statistic, and Bonferroni has "
                "one for each size. Use correction='maxt', or give a number."
            )
        # So many permutations can always settle the test.
        exceedances = options.stop_after or _AUTOMATIC_EXCEEDANCES
        needed = exceedances / (1 - SHARE_OF_THE_LEVEL) / options.alpha
        return Automatic(
            max(DEFAULT_RESAMPLES, math.ceil(needed) if needed <= MAX_RESAMPLES else 0)
        )
    if n_resamples is None and options.correction == "maxt":
        return Permutations(DEFAULT_RESAMPLES)
    if n_resamples is None:
        n_resamples = resamples_for(options.alpha / 2, options.correction, tests)
    words = "None, 'auto' or "
    return Permutations(checks.whole("n_resamples", n_resamples, 1, MAX_RESAMPLES, words=words))


def _reducer(test: PermutationTest, scale: Scale, reusable: bool) -> Reducer:
    return CountBins(scale) if reusable else CountExceedances(test.observed.sums, scale)


def _at_the_floor(result: Reported) -> str:
    text, score = "at its floor; raise n_resamples to go lower", result.size_scores.max()
    if len(result.null_distribution) and (lead := score - result.null_distribution.max()) > 0:
        text += f". The score, {score:.1f}, is {lead:.1f} null SDs beyond the null's largest"
    return text
