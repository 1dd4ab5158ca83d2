"""A test beside a sample of its null: what it found, and what it could have found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.engine.test import PermutationTest
from gpu_scan.inputs.partition import other_axis
from gpu_scan.inputs.residuals import fitted_counts
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.pearson import Pearson
from gpu_scan.stats.bound import SHARE_OF_THE_LEVEL, Bound, chance_of
from gpu_scan.stats.likelihood import Model
from gpu_scan.stats.pvalues import Comparison, pvalue_floor
from gpu_scan.stats.reach import Hurdles, Reach, reach_of
from gpu_scan.stats.support import Findings
from gpu_scan.stats.tally import NullSample


@dataclass(frozen=True, eq=False)
class Outcome:
    test: PermutationTest
    sample: NullSample | None
    """With none, every p-value comes from the bound, or else is 1."""
    bound: Bound | None = None

    @cached_property
    def comparison(self) -> Comparison:
        sums = self.test.observed.sums
        return Comparison(sums, self.sample or NullSample.empty(sums))

    @property
    def _share_for_the_bound(self) -> float:
        return SHARE_OF_THE_LEVEL if self.bound and self.test.settings.automatic else 0

    @cached_property
    def adjusted_pvalues(self) -> Floats:
        """For each view, sign and size. A level that is shared is split by Bonferroni's rule."""
        pvalues = self.comparison.adjusted_pvalues(self.test.settings.options.correction)
        if self.bound and (share := self._share_for_the_bound):
            return np.minimum(pvalues / (1 - share), self.bound.pvalues(1 / share))
        return pvalues

    @property
    def scores(self) -> Floats:
        return -self.bound.log10s if self.bound and not self.sample else self.comparison.scores

    @property
    def size_pvalues(self) -> Floats:
        if self.bound and not self.sample:
            return self.bound.pvalues(1 / self.test.settings.tests)
        return self.comparison.size_pvalues()

    @property
    def bonferroni_pvalue(self) -> float:
        if self.bound and not self.sample:
            return float(self.bound.pvalues().min())
        return self.comparison.pvalue("bonferroni")

    @property
    def rejects(self) -> bool:
        return bool(self.adjusted_pvalues.min() <= self.test.settings.options.alpha)

    @property
    def floor(self) -> float:
        settings, share = self.test.settings, self._share_for_the_bound
        if share and not self.sample:
            return float(chance_of(-np.inf))
        planned = settings.planned if self.sample else 0
        floor = pvalue_floor(settings.options.correction, settings.tests, planned) / (1 - share)
        if settings.null.listed:
            floor = max(floor, settings.null.least_pvalue)
        return (
            min(floor, float(self.adjusted_pvalues.min()))
            if share or settings.null.listed
            else floor
        )

    @cached_property
    def view(self) -> int:
        """The view with the top score, which gives the block. The plain view is 0."""
        scores = self.scores.reshape(len(self.test.scanned.views), -1)
        return int(scores.max(axis=1).argmax())

    @property
    def scanned(self) -> ScannedValues:
        return self.test.scanned.views[self.view]

    def findings(self, *, later: bool = False) -> Findings:
        """Give the scan's best blocks in the view with the top score, with their evidence."""
        test = self.test
        null, options, values = test.settings.null, test.settings.options, test.matrix.values
        rejected = self.adjusted_pvalues <= options.alpha
        count = len(rejected) // len(test.scanned.views)
        own = slice(self.view * count, (self.view + 1) * count)

        def model() -> Model:
            if null.refits:
                return Model.of_presence(values, test.scanned.values)
            samples = other_axis(null.within)
            return Model.of_counts(values, *fitted_counts(values, null.partition, samples))

        # Once earlier blocks are gone, a fit of the totals can absorb nearly all of the last one.
        blurred = options.transform == "pearson-sparse" or (later and null.refits)
        return Findings(
            options.signs,
            test.observed.rows[own],
            test.observed.columns[own],
            self.scores[own],
            rejected[own],
            self.size_pvalues[own],
            model if null.refits or isinstance(null, Pearson) else None,
            not blurred,
            (self.adjusted_pvalues == self.adjusted_pvalues.min())[own],
        )

    def reach(self) -> list[Reach]:
        """Give the least shifts that would have been found, if the test failed to reject."""
        settings, sample, views = self.test.settings, self.sample, self.test.scanned.views
        null, options, sizes = settings.null, settings.options, settings.plan.sizes
        if sample is None or self.rejects or self.floor > options.alpha:
            return []
        if options.correction == "bonferroni":
            threshold = sample.bonferroni_score(options.alpha, self.test.pilot_sums)
        else:
            threshold = np.quantile(sample.tally.values, 1 - options.alpha, method="higher")
        sums = (sample.scale.centre + threshold * sample.scale.spread).reshape(len(views), -1)
        hurdles = []
        for view, needed in zip(views, sums[:, : len(sizes)], strict=True):
            cells = view.grid.cells
            if spread := cells.std():
                means = (needed / sizes.prod(axis=1) - options.signs[0] * cells.mean()) / spread
                hurdles.append(Hurdles(means, view is views[0] and null.scans_ranks, view.gain))
        rows, columns = (sizes / self.test.matrix.shape).T
        shares = {"all": rows * columns, "columns": rows, "rows": columns}[null.within]
        return reach_of(sizes, settings.plan.shape, shares, hurdles) if hurdles else []
